"""A clip through the product's own watcher and tracker, on a virtual clock and with no probes.

Looks cost what their pixels would, so a replay gives the same figures on any machine.
"""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

from freshframe_inference.agent.watcher import Allowance, Watcher
from freshframe_inference.budget import Budget
from freshframe_inference.camera import Frame
from freshframe_inference.link import WatchTerms
from freshframe_inference.models import Model, Selector
from freshframe_inference.observation import Observation
from freshframe_inference.protocol import (
    WATCH_SAVING_SECONDS,
    FoundObject,
    Result,
    StreamConfig,
    Task,
)
from freshframe_inference.regions import CALL_PIXELS, Framing
from freshframe_inference.worker.costs import Average
from freshframe_inference.worker.watching import Answer, Watching, look, look_waits

UNIT_SECONDS = 0.007
_PIXEL_SECONDS = UNIT_SECONDS / (320 * 320 + CALL_PIXELS)
_DELAY_SECONDS = 0.003


@dataclass
class Replay:
    """`units` is the share for looks."""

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
        self.move("a")

    def move(self, worker: str, now: float = 0) -> None:
        """Go on with a new worker of this name."""
        self.watching = Watching(worker)
        self.watching.configure(self.stream, self._selector)
        self.watching.resume(self.watcher.relink(), now)
        self._looking: tuple[float, Observation] | None = None
        self._due_at = self._urgent_at = 0.0

    def play(self, frames: Iterable[Frame], fps: float) -> Iterator[Result]:
        interest, cores = self.stream.interest, self.units * UNIT_SECONDS
        terms = WatchTerms(
            whole_frames=self.stream.task is Task.SEMANTIC_SEGMENTATION,
            fixed_size=self.model.fixed_size,
            zones=tuple(interest.zones.values()),
            ignore=interest.ignore,
        )
        budget, mean = Budget(cores, 0), Average(0, 30)
        budget.start_saving(WATCH_SAVING_SECONDS, 0)
        watched_at = -math.inf
        for frame in frames:
            now, seconds = frame.number / fps, 0.0
            if self._looking and self._looking[0] <= now:
                (done_at, looked), self._looking = self._looking, None
                found = look(self.model, looked, self._selector.min_score)
                tracks, answer = self.watching.looked(looked, found)
                self.watcher.hear(tracks)
                waits = look_waits(mean.mean, cores, budget.level(done_at), WATCH_SAVING_SECONDS)
                self._due_at, self._urgent_at = (done_at + wait for wait in waits)
                yield from self._results(answer, done_at)
            if now < watched_at + self.watcher.rest_seconds:
                continue
            idle, watched_at = self._looking is None, now
            allowance = Allowance(idle and now >= self._due_at, idle and now >= self._urgent_at)
            sent = self.watcher.observe(
                replace(frame, captured_at=now), self.resolution, terms, allowance
            )
            if sent is None:
                continue
            observation = Observation.unpack(sent.pack())
            if observation.regions:
                framing = Framing(frame.display_size, self.resolution, self.model.fixed_size)
                seconds = _PIXEL_SECONDS * sum(framing.cost(r) for r, _ in sent.regions)
                budget.spend(seconds, now)
                mean.add(seconds)
                self.looks, self.spent_units = (
                    self.looks + 1,
                    self.spent_units + seconds / UNIT_SECONDS,
                )
                self._looking = (now + _DELAY_SECONDS + seconds, observation)
            yield from self._results(
                self.watching.observe(observation, seconds), now + _DELAY_SECONDS
            )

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
                resolution=self.resolution,
                objects=answer.scene.objects,
                width=answer.observation.size[0],
                height=answer.observation.size[1],
                basis=answer.basis,
                inferred_frame=answer.inferred_frame,
                regions=answer.regions,
            )
