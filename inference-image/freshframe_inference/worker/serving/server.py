"""The live path: take a frame, wait for the share, look at it, publish."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from freshframe_inference.imaging.geometry import Box
from freshframe_inference.link.messages import Tracks
from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Abort, Aborted, Findings
from freshframe_inference.process import clock
from freshframe_inference.protocol import Fault, Result, State
from freshframe_inference.watching.tracker import Scene, Tracker
from freshframe_inference.worker.budget.demand import BurstDemands, Demands, SteadyDemands
from freshframe_inference.worker.budget.meter import Meter
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.model_set import ModelSet
from freshframe_inference.worker.profiling.activity import ActivityMeter
from freshframe_inference.worker.profiling.evidence import Variant
from freshframe_inference.worker.serving.inbox import Inbox
from freshframe_inference.worker.serving.looking import (
    Answer,
    Looking,
    TrackedRegions,
    WholeFrames,
)
from freshframe_inference.worker.serving.results import as_findings, timestamp
from freshframe_inference.worker.upstream import Upstream

_FAILURES_TO_REPORT = 5
_RESULTS_KEPT_FOR_AUDITS = 32
_log = logging.getLogger(__name__)


class Served(NamedTuple):
    result: Result
    jpeg: bytes
    """The whole frame, or nothing if it was not sent."""
    scene: Scene
    captured_at: float


class Server:
    def __init__(
        self, upstream: Upstream, shares: Shares, meter: Meter, publish: Callable[[Served], None]
    ) -> None:
        self.model_set: ModelSet | None = None
        self.variant: Variant | None = None
        self.inbox = Inbox(meter.drops)
        self.tracker = Tracker(shares.host.boot_id)
        self.activity = ActivityMeter()
        self.failure: State | None = None
        """Why the last several frames all gave no result."""
        self.active = asyncio.Event()
        """Set while anything calls for looks."""
        self._upstream, self._shares, self._meter, self._publish = upstream, shares, meter, publish
        self._looking: Looking
        self._demands: Demands
        self._failures = 0
        self._last: tuple[int, Variant, Findings] | None = None
        self._recent: deque[Result] = deque(maxlen=_RESULTS_KEPT_FOR_AUDITS)
        self._working = asyncio.Lock()

    def use(self, model_set: ModelSet) -> None:
        """Serve with these models, in the way that they are fitted for. Wanted objects stay."""
        self.model_set = model_set
        demands = BurstDemands if model_set.watching else SteadyDemands
        self._demands = demands(self._upstream, self._shares, model_set)
        self._start_looking(model_set)

    def resume(self, tracks: Tracks) -> None:
        """An agent that watches has linked. Looks from before then speak of other motions."""
        assert self.model_set
        self.inbox.clear()
        self.tracker.resume(tracks, clock.now())
        self._start_looking(self.model_set)
        if isinstance(self._looking, TrackedRegions):
            self._looking.resume(tracks)

    def observe(self, observation: Observation) -> None:
        assert self.model_set and self.variant
        if observation.unwatched == self.model_set.watching:
            return  # it was on its way while the mode changed
        self._meter.arrived(observation.captured_at, clock.now())
        moving_seconds = self.activity.observe(observation.active, observation.captured_at)
        self._shares.moved(moving_seconds, self.activity.share)
        self.active.set() if observation.active else self.active.clear()
        look_seconds, looking = 0.0, self._looking
        if observation.regions:
            self.inbox.put(observation)
            look_seconds = self._demands.arrived(observation, self.variant)
        answer = looking.observe(observation, look_seconds)
        if self.failure:  # with no model that works, following would only repeat old boxes
            return
        if answer:
            self._answer(answer, self.variant.model)
        elif observation.regions and looking.wait_seconds:
            deadline = observation.captured_at + looking.wait_seconds
            asyncio.get_running_loop().call_at(deadline, self._stop_waiting, observation)

    def findings_of(self, frame_number: int) -> Findings | None:
        """What was served for this frame, if it was lately, and under the variant now in force."""
        assert self.model_set
        if self._last and self._last[:2] == (frame_number, self.variant):
            return self._last[2]
        held = (result for result in reversed(self._recent) if result.frame <= frame_number)
        result = next(held, None) if self.model_set.watching else None
        return as_findings(result, self.model_set.stream.task) if result else None

    def demand_look(self, tracks: Tracks | None = None) -> None:
        assert self.variant
        self._demands.finished(self.variant, self.inbox.policy, tracks)

    def revise_demand(self) -> None:
        if self.variant and not (self.inbox or self._working.locked()):
            self._demands.revise(self.variant, self.inbox.policy)

    async def finish_current(self) -> None:
        await asyncio.sleep(0)
        async with self._working:
            pass

    async def run(self) -> None:
        while True:
            await self.inbox.filled()
            while (wait := self._demands.wait_seconds(self.inbox.policy)) > 0:
                await asyncio.sleep(min(wait, 0.5))
            if self.inbox:
                async with self._working:
                    await self._serve(*self.inbox.take())
                self._shares.pay_for_serving()

    def _start_looking(self, model_set: ModelSet) -> None:
        stream, selector = model_set.stream, model_set.selector
        self._recent.clear()
        self.tracker.keep_only(selector, model_set.follows)
        if model_set.follows:
            self._looking = TrackedRegions(stream, selector, self.tracker, self.activity)
        else:
            self._looking = WholeFrames(stream, selector)

    def _stop_waiting(self, observation: Observation) -> None:
        if self.variant and (answer := self._looking.stop_waiting(observation)):
            self._answer(answer, self.variant.model)

    async def _serve(self, observation: Observation, abort: Abort | None) -> None:
        tracks = None
        try:
            tracks = await self._look(observation, abort)
        except Aborted:
            self._meter.drops["Preempted"] += 1
        except Fault as fault:
            self._meter.drops[fault.state.reason] += 1
            self._failures += 1
            if self._failures == _FAILURES_TO_REPORT:
                _log.error("no frame gives a result: %s", fault)
                self.failure = fault.state
        self.demand_look(tracks)

    async def _look(self, observation: Observation, abort: Abort | None) -> Tracks | None:
        assert self.model_set and self.variant
        model_set, looking, thread = self.model_set, self._looking, self._shares.serving
        if observation.unwatched == model_set.watching:
            return None  # it waited while the mode changed
        variant = model_set.nearest(self.variant.model, observation.resolution)
        self._demands.starting(variant, self.inbox.policy)
        before = thread.compute_seconds
        sight = await thread.run(looking.look, model_set.live[variant.model], observation, abort)
        if looking is not self._looking:
            return None
        self._failures, self.failure = 0, None
        self._meter.looked()
        tracks, answer = looking.looked(sight)
        if answer:
            self._answer(answer, variant.model)
        if sight.findings is not None:
            self._last = (observation.number, variant, sight.findings)
        model_set.heard(observation, sight.detections)
        model_set.sizes.see(_moving(tracks, answer), observation.display_size, clock.now())
        # Shares are planned for looks at objects, not for those at leaves and clocks.
        if not model_set.follows or any(t.shown and not t.stationary for t in tracks.tracks):
            self._demands.measured(observation, variant, thread.compute_seconds - before)
        return tracks

    def _answer(self, answer: Answer, model: str) -> None:
        assert self.model_set
        observation, now = answer.observation, clock.now()
        result = Result(
            stream=self.model_set.stream.name,
            frame=observation.number,
            captured_at=timestamp(self._shares.host.time_of_day(observation.captured_at)),
            age_seconds=round(now - observation.captured_at, 4),
            model=model,
            resolution=min(observation.resolution, max(observation.display_size)),
            objects=answer.scene.objects,
            width=observation.size[0],
            height=observation.size[1],
            basis=answer.basis,
            inferred_frame=answer.inferred_frame,
            regions=answer.regions,
        )
        self._recent.append(result)
        self._meter.answered(observation.captured_at, now, bool(result.objects))
        self._publish(Served(result, observation.picture, answer.scene, observation.captured_at))


def _moving(tracks: Tracks, answer: Answer | None) -> Iterator[Box]:
    """What a look has found. A parked car is left out, or it would outvote all who pass."""
    yield from (t.box for t in tracks.tracks if t.seen and t.shown and not t.stationary)
    if answer and answer.scene.announced is None:
        width, height = answer.observation.size
        for left, top, right, bottom in (found.box for found in answer.scene.objects):
            yield left / width, top / height, right / width, bottom / height
