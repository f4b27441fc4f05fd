"""The live path: wait for the CPU share, take a frame or a look, infer, publish."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from freshframe_inference.imaging.pictures import shrink
from freshframe_inference.link.messages import Demand, Tracks, Upload
from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Abort, Aborted, Findings, decode_image
from freshframe_inference.protocol import (
    WATCH_SAVING_SECONDS,
    Basis,
    Fault,
    FoundObject,
    Policy,
    Result,
    State,
)
from freshframe_inference.worker.budget.costs import Average
from freshframe_inference.worker.budget.meter import Meter
from freshframe_inference.worker.budget.pacing import Pace
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.model_set import ModelSet
from freshframe_inference.worker.profiling.evidence import Variant
from freshframe_inference.worker.serving.inbox import Inbox
from freshframe_inference.worker.serving.results import as_findings, timing
from freshframe_inference.worker.serving.watching import Answer, Watching, look
from freshframe_inference.worker.upstream import Upstream

_DEMANDED_SLACK_SECONDS = 0.25
_FAILURES_TO_REPORT = 5
_RESULTS_KEPT_FOR_AUDITS = 32
_PUSH_MARGIN = 1.5
"""Looks that are sent unasked come this many of their own lengths apart, so that each can end."""
_log = logging.getLogger(__name__)


class Served(NamedTuple):
    """A result, and the tracked objects that came and went with it."""

    result: Result
    jpeg: bytes
    """The whole frame, or nothing if it was not sent."""
    entered: tuple[FoundObject, ...] = ()
    left: tuple[FoundObject, ...] = ()


class Server:
    def __init__(
        self,
        upstream: Upstream,
        shares: Shares,
        meter: Meter,
        watching: Watching,
        publish: Callable[[Served], None],
    ) -> None:
        self.model_set: ModelSet | None = None
        self.variant: Variant | None = None
        self.inbox = Inbox(meter.drops)
        self.failure: State | None = None
        """Why the last several frames all gave no result."""
        self.active = asyncio.Event()
        """Set while something moves in a scene that is watched."""
        self._upstream = upstream
        self._shares = shares
        self._meter = meter
        self._watching = watching
        self._publish = publish
        self._upload_seconds = Average(0, 20)
        self._overhead_seen = 0.0
        self._failures = 0
        self.pace = Pace()
        self._links = 0
        self._deadline: asyncio.TimerHandle | None = None
        self._last: tuple[int, Variant, Findings] | None = None
        self._recent: deque[Result] = deque(maxlen=_RESULTS_KEPT_FOR_AUDITS)
        self._working = asyncio.Lock()

    def receive(self, frame: Upload) -> None:
        now = time.monotonic()
        self._meter.arrived(frame.captured_at, now)
        self._upload_seconds.add(now - frame.captured_at)
        self.inbox.put(frame)

    def observe(self, observation: Observation) -> None:
        assert self.model_set and self.variant
        self._meter.arrived(observation.captured_at, time.monotonic())
        self.active.set() if observation.active else self.active.clear()
        look_seconds = 0.0
        if observation.regions:
            self.inbox.put(observation)
            look_seconds = self.model_set.look_costs.cpu_seconds(self.variant, observation)
            look_seconds /= self._shares.serving.parallelism
        # Without a model that works, following would only repeat old boxes.
        if (answer := self._watching.observe(observation, look_seconds)) and not self.failure:
            self._answer(answer)
        elif observation.regions and not self.failure:
            deadline = observation.captured_at + self._watching.wait_seconds
            self._deadline = asyncio.get_running_loop().call_at(
                deadline, self._stop_waiting, observation
            )

    def _stop_waiting(self, observation: Observation) -> None:
        if answer := self._watching.stop_waiting(observation):
            self._answer(answer)

    def resume(self, tracks: Tracks) -> None:
        """An agent that watches has linked. Looks from before then speak of other motions."""
        self._links += 1
        self.inbox.clear()
        self._recent.clear()
        self._watching.resume(tracks, time.monotonic())

    def findings_of(self, frame_number: int) -> Findings | None:
        """What was served for this frame, if it was lately, and under the variant now in force."""
        if self.model_set and self.model_set.watching:
            result = next((r for r in reversed(self._recent) if r.frame <= frame_number), None)
            return as_findings(result, self.model_set.stream.task) if result else None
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
            if self.inbox:
                async with self._working:
                    await self._serve(*self.inbox.take())
                self._shares.pay_for_serving()

    def _wait_seconds(self) -> float:
        wait = self._shares.live_wait_seconds()
        if self.model_set and self.model_set.watching:
            # A look that waited would be answered too late for its objects to be found again.
            return wait - WATCH_SAVING_SECONDS
        if self.inbox.policy is Policy.ON_DEMAND:
            # The demand has done the waiting. What its estimate missed delays the next one.
            return wait - _DEMANDED_SLACK_SECONDS
        return wait

    async def _serve(self, frame: Upload | Observation, abort: Abort | None) -> None:
        assert self.model_set and self.variant
        model_set = self.model_set
        variant = model_set.nearest(self.variant.model, frame.resolution)
        tracks = None
        try:
            if isinstance(frame, Upload):
                await self._infer(model_set, variant, frame, abort)
            else:
                tracks = await self._look(model_set, variant, frame, abort)
        except Aborted:
            self._meter.drops["Preempted"] += 1
        except Fault as fault:
            self._failed(fault)
        if isinstance(frame, Observation):
            self.demand_look(tracks)

    def demand_look(self, tracks: Tracks | None = None) -> None:
        assert self.model_set and self.variant
        cost = self.model_set.look_costs.usual(self.variant)
        self._send(self.pace.after_look(self._shares.savings(), cost, time.monotonic()), tracks)

    def revise_demand(self) -> None:
        assert self.model_set and self.variant
        if not (self.inbox or self._working.locked()):
            cost = self.model_set.look_costs.usual(self.variant)
            if demand := self.pace.revised(self._shares.savings(), cost, time.monotonic()):
                self._send(demand)

    def _send(self, demand: Demand, tracks: Tracks | None = None) -> None:
        assert self.model_set and self.variant
        pushed = self.inbox.policy is not Policy.ON_DEMAND
        least = pushed * _PUSH_MARGIN * self.model_set.look_costs.cpu_seconds(self.variant)
        self._upstream.send(
            Demand(
                after_seconds=max(demand.after_seconds, least),
                urgent_after_seconds=max(demand.urgent_after_seconds, least),
                most_pixels=demand.most_pixels,
                tracks=tracks,
            )
        )

    async def _look(
        self, model_set: ModelSet, variant: Variant, observation: Observation, abort: Abort | None
    ) -> Tracks | None:
        costs, links, before = (
            model_set.look_costs,
            self._links,
            self._shares.serving.compute_seconds,
        )
        model, min_score = model_set.live[variant.model], model_set.selector.min_score
        found = await self._shares.serving.run(look, model, observation, min_score, abort)
        if links != self._links or model_set is not self.model_set:
            return None
        self._succeeded()
        tracks, answer = self._watching.looked(observation, found)
        if answer:
            self._answer(answer)
            if self._deadline:
                self._deadline.cancel()
        scores = found.scores.tolist() if isinstance(found, Findings) else [d.score for d in found]
        model_set.heard(scores, observation.changed)
        cpu_seconds = self._shares.serving.compute_seconds - before
        # Shares are planned for looks at objects, not for those at leaves and clocks.
        if not model_set.follows or any(t.shown and not t.stationary for t in tracks.tracks):
            costs.looked(variant, observation, cpu_seconds)
        return tracks

    def _answer(self, answer: Answer) -> None:
        assert self.model_set and self.variant
        observation, scene = answer.observation, answer.scene
        captured_at, age_seconds = timing(observation.captured_at)
        result = Result(
            stream=self.model_set.stream.name,
            frame=observation.number,
            captured_at=captured_at,
            age_seconds=age_seconds,
            model=self.variant.model,
            resolution=min(observation.resolution, max(observation.display_size)),
            objects=scene.objects,
            width=observation.size[0],
            height=observation.size[1],
            basis=answer.basis,
            inferred_frame=answer.inferred_frame,
            regions=answer.regions,
        )
        self._recent.append(result)
        self._meter.answered(observation.captured_at, time.monotonic(), bool(result.objects))
        self._publish(Served(result, observation.picture, scene.entered, scene.left))

    async def _infer(
        self, model_set: ModelSet, variant: Variant, frame: Upload, abort: Abort | None
    ) -> None:
        costs, before = model_set.costs, self._shares.serving.compute_seconds
        if self.inbox.policy is Policy.ON_DEMAND:
            self._demand_frame(costs.cpu_seconds(variant))
        findings, result = await self._shares.serving.run(_infer, model_set, variant, frame, abort)
        self._succeeded()
        self._meter.answered(frame.captured_at, time.monotonic(), bool(result.objects))
        self._publish(Served(result, frame.jpeg, left=self._watching.tracker.clear()))
        self._last = (frame.number, variant, findings)
        changed = model_set.silence.has_changed(time.monotonic(), frame.jpeg)
        model_set.heard(findings.scores.tolist(), changed)
        overhead = self._shares.overhead_cpu_seconds
        costs.served(
            variant,
            cpu_seconds=self._shares.serving.compute_seconds - before,
            overhead=overhead - self._overhead_seen,
            bits=8 * len(frame.jpeg),
        )
        self._overhead_seen = overhead

    def _demand_frame(self, cpu_seconds: float) -> None:
        """Ask for the next frame so that it arrives as this one is done and paid for."""
        seconds = cpu_seconds / self._shares.serving.parallelism
        free_in = max(seconds, self._shares.live_wait_seconds(after_spending=cpu_seconds))
        self._upstream.send(Demand(after_seconds=max(0, free_in - self._upload_seconds.mean)))

    def _succeeded(self) -> None:
        self._failures, self.failure = 0, None
        self._meter.looked()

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
    image = shrink(image, min(variant.resolution, max(model_set.stream.resolutions)))
    findings = model_set.live[variant.model].infer(image, model_set.selector.min_score, abort)
    objects = model_set.selector.objects(findings, width, height)
    captured_at, age_seconds = timing(frame.captured_at)
    return findings, Result(
        stream=model_set.stream.name,
        frame=frame.number,
        captured_at=captured_at,
        age_seconds=age_seconds,
        model=variant.model,
        resolution=max(image.shape[:2]),
        objects=objects,
        width=width,
        height=height,
        basis=Basis.INFERRED,
        inferred_frame=frame.number,
    )
