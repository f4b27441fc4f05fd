"""The sinks of one stream, kept in step with its configuration."""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from freshframe_inference.protocol import Basis, Result, State, StreamConfig
from freshframe_inference.protocol.events import Counts, Event
from freshframe_inference.sinks.counts import counts_of
from freshframe_inference.sinks.delivery import Delivery, PictureSource, Receiver
from freshframe_inference.sinks.queue import EventQueue, Progress
from freshframe_inference.sinks.target import Target

CLOSE_SECONDS = 2.0
REPEAT_SECONDS = 5.0
_WITHOUT_LOOK = (Basis.FOLLOWED, Basis.UNCHANGED)


class Sinks:
    """Used from one event loop. No method waits on a receiver but `aclose`, and that briefly."""

    def __init__(self, secrets_dir: Path | None, pictures: PictureSource = lambda _: None) -> None:
        self._secrets_dir, self._pictures = secrets_dir, pictures
        self._running: dict[Target, Delivery] = {}
        self._stopping: list[Delivery] = []
        self._queues: dict[str, EventQueue] = {}
        """By name, so that a sink whose URL is mended still gets what it is owed."""
        self._sequence = 0
        self._steady_counts: Counts | None = None
        self._sent: Result | None = None
        self._sent_at = 0.0

    def configure(self, stream: StreamConfig) -> None:
        """Start and stop sinks to match `stream`. Those that have not changed run on."""
        wanted = [Target.of(stream, sink, self._secrets_dir) for sink in stream.sinks]
        for target in self._running.keys() - wanted:
            self._stop(target, withdraw=not any(other.succeeds(target) for other in wanted))
        earlier, self._queues = self._queues, {}
        for target in wanted:
            sink, queue = target.sink, EventQueue(target.sink.events, self._sequence)
            if sink.events:
                queue = self._queues[sink.name] = earlier.get(sink.name, queue)
                queue.types = sink.events
            if target not in self._running:
                receiver = partial(_receiver, target, self._pictures)
                self._running[target] = Delivery(sink, receiver, queue)
        self.count(self._steady_counts)

    def publish(self, result: Result) -> None:
        """A result that only repeats the last one sent, with no look, goes once in a while."""
        if not self._running:
            return
        now, repeats = time.monotonic(), self._sent and result.objects == self._sent.objects
        if repeats and result.basis in _WITHOUT_LOOK and now < self._sent_at + REPEAT_SECONDS:
            return
        self._sent, self._sent_at = result, now
        for target, delivery in self._running.items():
            if target.sink.kind == "MQTT" and not self._steady_counts:
                delivery.count(counts_of(result, target.zones))
            delivery.offer(result)

    def count(self, counts: Counts | None) -> None:
        """The steady counts of tracked objects. With None, each result's own are sent."""
        self._steady_counts = counts
        for target, delivery in self._running.items():
            if target.sink.kind == "MQTT" and counts:
                delivery.count(counts)

    def announce(self, events: Sequence[Event]) -> None:
        self._sequence = events[-1].sequence
        for queue in self._queues.values():
            queue.put(events)
        self._wake()

    def resume(self, events: Sequence[Event], progress: Mapping[str, Progress]) -> None:
        """Go on from an earlier worker. A sink that it did not have is owed nothing."""
        self._sequence = events[-1].sequence if events else 0
        for name, queue in self._queues.items():
            queue.resume(events, progress.get(name, Progress(self._sequence)))
        self._wake()

    def pictures_owed(
        self, events: Sequence[Event], progress: Mapping[str, Progress]
    ) -> Iterator[str]:
        """The objects whose pictures will be needed after `resume`."""
        for sink in (target.sink for target in self._running):
            if sink.name in progress and (sink.pictures or sink.kind == "MQTT"):
                owed = (e for e in events if e.sequence > progress[sink.name].sequence)
                yield from (e.object.id for e in owed if e.picture and e.object.id)

    @property
    def progress(self) -> dict[str, Progress]:
        return {name: queue.progress for name, queue in self._queues.items()}

    @property
    def owes_events(self) -> bool:
        return any(self._queues.values())

    @property
    def retains(self) -> bool:
        """Whether a broker holds topics that must be withdrawn if the stream is deleted."""
        return any(target.sink.kind == "MQTT" for target in self._running)

    @property
    def states(self) -> dict[str, State]:
        return {target.sink.name: delivery.state for target, delivery in self._running.items()}

    @property
    def drops(self) -> dict[str, int]:
        return {target.sink.name: delivery.drops for target, delivery in self._running.items()}

    @property
    def lost_events(self) -> dict[str, int]:
        return {name: queue.lost for name, queue in self._queues.items()}

    async def aclose(self, withdraw: bool = False) -> None:
        """Let each sink send what it holds and sign off. One that hangs is left behind."""
        for target in list(self._running):
            self._stop(target, withdraw)
        deadline = time.monotonic() + CLOSE_SECONDS
        for delivery in self._stopping:
            await asyncio.to_thread(delivery.join, max(0, deadline - time.monotonic()))

    def _wake(self) -> None:
        for target, delivery in self._running.items():
            if target.sink.events:
                delivery.wake()

    def _stop(self, target: Target, withdraw: bool) -> None:
        self._stopping = [delivery for delivery in self._stopping if delivery.running]
        self._stopping.append(self._running.pop(target))
        self._stopping[-1].stop(withdraw)


def _receiver(target: Target, pictures: PictureSource) -> Receiver:
    """Called in the sink's thread, so that the event loop does not wait for these imports."""
    if target.sink.kind == "MQTT":
        from freshframe_inference.sinks.mqtt import Broker

        return Broker(target, pictures)
    from freshframe_inference.sinks.webhook import WebhookReceiver

    return WebhookReceiver(target, pictures)
