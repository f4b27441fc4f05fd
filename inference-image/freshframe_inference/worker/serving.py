"""The live path: wait for the CPU share, take a frame, infer, publish."""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from freshframe_inference.link import Demand, Upload
from freshframe_inference.models import Abort, Aborted, Findings, decode_image
from freshframe_inference.protocol import Fault, Policy, Result, State
from freshframe_inference.worker.costs import Average
from freshframe_inference.worker.evidence import Variant
from freshframe_inference.worker.inbox import Inbox
from freshframe_inference.worker.meter import Meter
from freshframe_inference.worker.model_set import ModelSet, shrink
from freshframe_inference.worker.shares import Shares
from freshframe_inference.worker.upstream import Upstream

_DEMANDED_SLACK_SECONDS = 0.25
_FAILURES_TO_REPORT = 5
_log = logging.getLogger(__name__)


class Server:
    def __init__(
        self,
        upstream: Upstream,
        shares: Shares,
        meter: Meter,
        publish: Callable[[Result, bytes], None],
    ) -> None:
        self.model_set: ModelSet | None = None
        self.variant: Variant | None = None
        self.inbox = Inbox(meter.drops)
        self.failure: State | None = None
        """Why the last several frames all gave no result."""
        self._upstream = upstream
        self._shares = shares
        self._meter = meter
        self._publish = publish
        self._upload_seconds = Average(0, 20)
        self._overhead_seen = 0.0
        self._failures = 0
        self._last: tuple[int, Variant, Findings] | None = None
        self._working = asyncio.Lock()

    def receive(self, frame: Upload) -> None:
        now = time.monotonic()
        self._meter.arrived(frame.captured_at, now)
        self._upload_seconds.add(now - frame.captured_at)
        self.inbox.put(frame)

    def findings_of(self, frame_number: int) -> Findings | None:
        """What the variant now in force found in this frame, if that was the last one served."""
        return (
            self._last[2] if self._last and self._last[:2] == (frame_number, self.variant) else None
        )

    async def finish_current(self) -> None:
        await asyncio.sleep(0)
        async with self._working:
            pass

    async def run(self) -> None:
        while True:
            await self.inbox.filled()
            while (wait := self._wait_seconds()) > 0:
                await asyncio.sleep(min(wait, 0.5))
            async with self._working:
                await self._serve(*self.inbox.take())
            self._shares.pay_for_serving()

    def _wait_seconds(self) -> float:
        wait = self._shares.live_wait_seconds()
        if self.inbox.policy is Policy.ON_DEMAND:
            # The demand has done the waiting. What its estimate missed delays the next one.
            return wait - _DEMANDED_SLACK_SECONDS
        return wait

    async def _serve(self, frame: Upload, abort: Abort | None) -> None:
        model_set = self.model_set
        assert model_set and self.variant
        variant = model_set.nearest(self.variant.model, frame.resolution)
        costs, before = model_set.costs, self._shares.serving.cpu_seconds
        if self.inbox.policy is Policy.ON_DEMAND:
            self._demand_next(costs.cpu_seconds(variant))
        try:
            findings, result = await self._shares.serving.run(
                _infer, model_set, variant, frame, abort
            )
        except Aborted:
            self._meter.drops["Preempted"] += 1
            return
        except Fault as fault:
            self._failed(fault)
            return
        self._meter.answered(frame.captured_at, time.monotonic())
        self._publish(result, frame.jpeg)
        self._last, self._failures, self.failure = (frame.number, variant, findings), 0, None
        overhead = self._shares.overhead_cpu_seconds
        costs.served(
            variant,
            cpu_seconds=self._shares.serving.cpu_seconds - before,
            overhead=overhead - self._overhead_seen,
            bits=8 * len(frame.jpeg),
        )
        self._overhead_seen = overhead

    def _demand_next(self, cpu_seconds: float) -> None:
        """Ask for the next frame so that it arrives as this one is done and paid for."""
        free_in = max(cpu_seconds, self._shares.live_wait_seconds(after_spending=cpu_seconds))
        self._upstream.send(Demand(after_seconds=max(0, free_in - self._upload_seconds.mean)))

    def _failed(self, fault: Fault) -> None:
        self._meter.drops[fault.state.reason] += 1
        self._failures += 1
        if self._failures == _FAILURES_TO_REPORT:
            _log.error("no frame gives a result: %s", fault)
            self.failure = fault.state


def _infer(
    model_set: ModelSet, variant: Variant, frame: Upload, abort: Abort | None
) -> tuple[Findings, Result]:
    image = decode_image(frame.jpeg)
    width, height = frame.width or image.shape[1], frame.height or image.shape[0]
    image = shrink(image, variant.resolution)
    findings = model_set.models[variant.model].infer(image, model_set.selector.min_score, abort)
    objects = model_set.selector.objects(findings, width, height)
    age_seconds = time.monotonic() - frame.captured_at
    captured_at = datetime.fromtimestamp(time.time() - age_seconds, UTC)
    return findings, Result(
        stream=model_set.stream.name,
        frame=frame.number,
        captured_at=captured_at.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        age_seconds=round(age_seconds, 4),
        model=variant.model,
        resolution=max(image.shape[:2]),
        objects=objects,
        width=width,
        height=height,
    )
