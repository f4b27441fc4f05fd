"""The sinks of one stream, kept in step with its configuration."""

import asyncio
import time
from functools import partial
from pathlib import Path

from freshframe_inference.protocol import Basis, Result, State, StreamConfig
from freshframe_inference.sinks.delivery import Delivery, Receiver
from freshframe_inference.sinks.target import Target

CLOSE_SECONDS = 2.0
REPEAT_SECONDS = 5.0
_WITHOUT_LOOK = (Basis.FOLLOWED, Basis.UNCHANGED)


class Sinks:
    """Used from one event loop. No method waits on a receiver but `aclose`, and that briefly."""

    def __init__(self, secrets_dir: Path | None) -> None:
        self._secrets_dir = secrets_dir
        self._running: dict[Target, Delivery] = {}
        self._stopping: list[Delivery] = []
        self._sent: Result | None = None
        self._sent_at = 0.0

    def configure(self, stream: StreamConfig) -> None:
        """Start and stop sinks to match `stream`. Those that have not changed run on."""
        wanted = [Target.of(stream, sink, self._secrets_dir) for sink in stream.sinks]
        self._stop(self._running.keys() - wanted)
        for target in wanted:
            if target not in self._running:
                self._running[target] = Delivery(target.sink, partial(_receiver, target))

    def publish(self, result: Result) -> None:
        """A result that only repeats the last one sent, with no look, goes once in a while."""
        if not self._running:
            return
        now, repeats = time.monotonic(), self._sent and result.objects == self._sent.objects
        if repeats and result.basis in _WITHOUT_LOOK and now < self._sent_at + REPEAT_SECONDS:
            return
        self._sent, self._sent_at = result, now
        for delivery in self._running.values():
            delivery.offer(result)

    @property
    def states(self) -> dict[str, State]:
        return {target.sink.name: delivery.state for target, delivery in self._running.items()}

    @property
    def drops(self) -> dict[str, int]:
        return {target.sink.name: delivery.drops for target, delivery in self._running.items()}

    async def aclose(self) -> None:
        """Let each sink send what it holds and sign off. One that hangs is left behind."""
        self._stop(set(self._running))
        deadline = time.monotonic() + CLOSE_SECONDS
        for delivery in self._stopping:
            await asyncio.to_thread(delivery.join, max(0, deadline - time.monotonic()))

    def _stop(self, targets: set[Target]) -> None:
        self._stopping = [delivery for delivery in self._stopping if delivery.running]
        for target in targets:
            self._stopping.append(self._running.pop(target))
            self._stopping[-1].stop()


def _receiver(target: Target) -> Receiver:
    """Called in the sink's thread, so that the event loop does not wait for these imports."""
    if target.sink.kind == "MQTT":
        from freshframe_inference.sinks.mqtt import Broker

        return Broker(target)
    from freshframe_inference.sinks.webhook import Webhook

    return Webhook(target)
