"""A clip through the product's own watcher and tracker, on a virtual clock and with no probes.

Looks cost what their pixels would, so a replay gives the same figures on any machine.
"""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

from freshframe_inference.camera import Frame
from freshframe_inference.imaging.regions import CALL_PIXELS, Framing
from freshframe_inference.link.budget import Budget
from freshframe_inference.link.messages import HEARTBEAT_SECONDS, Demand, WatchTerms
from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Model, Selector
from freshframe_inference.protocol import (
    WATCH_SAVING_SECONDS,
    FoundObject,
    Result,
    StreamConfig,
    Task,
)
from freshframe_inference.watching.scheduler import Allowance, Watcher
from freshframe_inference.worker.budget.costs import Average
from freshframe_inference.worker.budget.pacing import LookCost, Pace, Savings
from freshframe_inference.worker.serving.watching import Answer, Watching, look

UNIT_SECONDS = 0.007
_PIXEL_SECONDS = UNIT_SECONDS / (320 * 320 + CALL_PIXELS)
_DELAY_SECONDS = 0.003


@dataclass
class Replay:
    """`units` is the share for looks, and may be changed between frames."""

    model: Model
    stream: StreamConfig
    units: float = 5
    resolution: int = 3840
    spent_units: float = 0
    """In all, not for each second."""
    looks: int = 0
    entered: list[FoundObject] = field(default_factory=list)
    left: list[FoundObject] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.watcher, self._selector = (
            Watcher(),
            Selector(self.stream.interest, self.stream.agreement),
        )
        self._budget, self._look_seconds = Budget(self.units * UNIT_SECONDS, 0), Average(0, 30)
        self._budget.start_saving(WATCH_SAVING_SECONDS, 0)
        self.move("a")

    def move(self, worker: str, now: float = 0) -> None:
        """Go on with a new worker of this name."""
        self.watching = Watching(worker)
        self.watching.configure(self.stream, self._selector)
        self.watching.resume(self.watcher.relink(), now)
        self._looking: tuple[float, Observation] | None = None
        self._pace, self._most_pixels = Pace(), math.inf
        self._due_at = self._urgent_at = self._heartbeat_at = 0.0

    def play(self, frames: Iterable[Frame], fps: float) -> Iterator[Result]:
        interest = self.stream.interest
        terms = WatchTerms(
            whole_frames=self.stream.task is Task.SEMANTIC_SEGMENTATION,
            fixed_size=self.model.fixed_size,
            zones=tuple(interest.zones.values()),
            ignore=interest.ignore,
        )
        watched_at = -math.inf
        for frame in frames:
            now, seconds = frame.number / fps, 0.0
            self._budget.set_rate(self.units * UNIT_SECONDS, now)
            if self._looking and self._looking[0] <= now:
                (done_at, looked), self._looking = self._looking, None
                found = look(self.model, looked, self._selector.min_score)
                tracks, answer = self.watching.looked(looked, found)
                self.watcher.hear(tracks)
                self._heed(self._pace.after_look(*self._means(now), done_at), done_at)
                yield from self._results(answer, done_at)
            if now >= self._heartbeat_at and not self._looking:
                self._heartbeat_at = now + HEARTBEAT_SECONDS
                self._heed(self._pace.revised(*self._means(now), now), now)
            if now < watched_at + self.watcher.rest_seconds:
                continue
            idle, watched_at = self._looking is None, now
            allowance = Allowance(
                idle and now >= self._due_at, idle and now >= self._urgent_at, self._most_pixels
            )
            sent = self.watcher.observe(
                replace(frame, captured_at=now), self.resolution, terms, allowance
            )
            if sent is None:
                continue
            observation = Observation.unpack(sent.pack())
            if observation.regions:
                framing = Framing(frame.display_size, sent.resolution, self.model.fixed_size)
                seconds = _PIXEL_SECONDS * sum(framing.cost(r) for r, _ in sent.regions)
                self._budget.spend(seconds, now)
                self._look_seconds.add(seconds)
                self.looks, self.spent_units = (
                    self.looks + 1,
                    self.spent_units + seconds / UNIT_SECONDS,
                )
                self._looking = (now + _DELAY_SECONDS + seconds, observation)
            yield from self._results(
                self.watching.observe(observation, seconds), now + _DELAY_SECONDS
            )

    def _means(self, now: float) -> tuple[Savings, LookCost]:
        savings = Savings(self._budget.rate, self._budget.level(now), WATCH_SAVING_SECONDS)
        return savings, LookCost(self._look_seconds.mean, _PIXEL_SECONDS)

    def _heed(self, demand: Demand | None, now: float) -> None:
        if demand:
            self._due_at = now + demand.after_seconds
            self._urgent_at = now + demand.urgent_after_seconds
            self._most_pixels = demand.most_pixels or math.inf

    def _results(self, answer: Answer | None, now: float) -> Iterator[Result]:
        if answer:
            self.entered += answer.scene.entered
            self.left += answer.scene.left
            yield Result(
                stream=self.stream.name,
                frame=answer.observation.number,
                captured_at="",
                age_seconds=now - answer.observation.captured_at,
                model=self.model.name,
                resolution=answer.observation.resolution,
                objects=answer.scene.objects,
                width=answer.observation.size[0],
                height=answer.observation.size[1],
                basis=answer.basis,
                inferred_frame=answer.inferred_frame,
                regions=answer.regions,
            )
