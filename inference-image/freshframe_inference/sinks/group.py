"""The sinks of one stream, kept in step with its configuration."""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from freshframe_inference.protocol import Basis, Result, State, StreamConfig
from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import Counts, Event
from freshframe_inference.sinks.alerts import AlertQueue, Switches
from freshframe_inference.sinks.counts import counts_of
from freshframe_inference.sinks.delivery import Delivery, PictureSource, Receiver
from freshframe_inference.sinks.queue import EventQueue, Progress
from freshframe_inference.sinks.target import Target

CLOSE_SECONDS = 2.0
REPEAT_SECONDS = 5.0
_WITHOUT_LOOK = (Basis.FOLLOWED, Basis.UNCHANGED)


class Sinks:
    """Used from one event loop. No method waits on a receiver but `aclose`, and that briefly."""

    def __init__(
        self,
        secrets_dir: Path | None,
        pictures: PictureSource = lambda _: None,
        alert_pictures: PictureSource = lambda _: None,
    ) -> None:
        self.switches = Switches()
        self.owner = ""
        """The same for all workers of this stream, and for no other run's or cluster's."""
        self._secrets_dir, self._pictures = secrets_dir, pictures
        self._alert_pictures = alert_pictures
        self._alert_queues: dict[str, AlertQueue] = {}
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
        wanted += Target.notified(stream, self._secrets_dir)
        self.switches.configure(stream.rules)
        self.switches.masks = stream.masks
        self.switches.switched_off &= any(sink.home_assistant for sink in stream.sinks)
        self._alert_queues = {
            name: self._alert_queues.get(name, AlertQueue(name.rpartition("/")[0] or None))
            for name in (target.sink.name for target in wanted if target.sink.alerts)
        }
        for target in self._running.keys() - wanted:
            self._stop(target, withdraw=not any(other.succeeds(target) for other in wanted))
        earlier, self._queues = self._queues, {}
        for target in wanted:
            sink, queue = target.sink, EventQueue(target.sink.events, self._sequence)
            if sink.events:
                queue = self._queues[sink.name] = earlier.get(sink.name, queue)
                queue.types = sink.events
            if target not in self._running:
                receiver = partial(_receiver, target, self.switches, self.owner)
                alerts = self._alert_queues.get(sink.name, AlertQueue())
                self._running[target] = Delivery(
                    sink, receiver, queue, alerts, self._pictures, self._alert_pictures
                )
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

    def raise_alerts(self, alerts: Sequence[Alert]) -> None:
        for queue in self._alert_queues.values():
            queue.put(alerts)
        self._wake()

    def resume_alerts(
        self,
        held: Sequence[Alert],
        owed: Mapping[str, Sequence[str]],
        for_all: Sequence[Alert],
        own: Sequence[Alert],
    ) -> None:
        """Go on from an earlier worker, which `held` these. Of this one's, only `own` stay owed."""
        for name, queue in self._alert_queues.items():
            theirs = [alert for alert in held if alert.key in owed.get(name, ())]
            queue.put([*theirs, *for_all, *(a for a in queue.owed if a in own)], replace=True)

    def hold_alerts(self, held: bool) -> bool:
        """Send none for now, or go on. Returns whether one is being sent."""
        sending = [queue.hold(held) for queue in self._alert_queues.values()]
        self._wake()
        return any(sending)

    @property
    def alerts_owed(self) -> dict[str, tuple[str, ...]]:
        return {
            name: tuple(a.key for a in queue.owed) for name, queue in self._alert_queues.items()
        }

    def destinations_of(self, rule: str) -> dict[str, State]:
        return {
            target.sink.name.removeprefix(f"{rule}/"): delivery.state
            for target, delivery in self._running.items()
            if target.sink.name.startswith(f"{rule}/")
        }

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
        return any(self._queues.values()) or any(self.alerts_owed.values())

    @property
    def retains(self) -> bool:
        """Whether a broker holds topics that must be withdrawn if the stream is deleted."""
        return any(target.sink.kind == "MQTT" for target in self._running)

    @property
    def states(self) -> dict[str, State]:
        return {name: delivery.state for name, delivery in self._named.items()}

    @property
    def drops(self) -> dict[str, int]:
        return {name: delivery.drops for name, delivery in self._named.items()}

    @property
    def _named(self) -> dict[str, Delivery]:
        """The stream's own, and not its rules' destinations."""
        return {t.sink.name: each for t, each in self._running.items() if t.sink.kind != "Apprise"}

    @property
    def lost_events(self) -> dict[str, int]:
        return {name: queue.lost for name, queue in self._queues.items()}

    async def aclose(self, withdraw: bool = False, patience_seconds: float | None = None) -> None:
        """Let each sink send what it holds and sign off. One that hangs is left behind."""
        for target in list(self._running):
            self._stop(target, withdraw)
        deadline = time.monotonic() + (patience_seconds or CLOSE_SECONDS)
        for delivery in self._stopping:
            await asyncio.to_thread(delivery.join, max(0, deadline - time.monotonic()))

    def _wake(self) -> None:
        for target, delivery in self._running.items():
            if target.sink.events or target.sink.alerts:
                delivery.wake()

    def _stop(self, target: Target, withdraw: bool) -> None:
        self._stopping = [delivery for delivery in self._stopping if delivery.running]
        self._stopping.append(self._running.pop(target))
        self._stopping[-1].stop(withdraw)


def _receiver(target: Target, switches: Switches, owner: str) -> Receiver:
    """Called in the sink's thread, so that the event loop does not wait for these imports."""
    if target.sink.kind == "MQTT":
        from freshframe_inference.sinks.mqtt import Broker

        return Broker(target, switches, owner)
    if target.sink.kind == "Apprise":
        from freshframe_inference.sinks.notify import Notifier

        return Notifier(target)
    from freshframe_inference.sinks.webhook import WebhookReceiver

    return WebhookReceiver(target)
