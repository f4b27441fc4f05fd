"""Turns what the agent observes, and what the model finds, into each frame's objects. Pure."""

from typing import NamedTuple

from freshframe_inference.imaging.geometry import in_pixels, iou
from freshframe_inference.link.messages import Tracks
from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Abort, Findings, Model, Selector, decode_image
from freshframe_inference.protocol import MOST_WAIT_FRAMES, Basis, FoundObject, StreamConfig, Task
from freshframe_inference.watching.detections import Detection, detect
from freshframe_inference.watching.tracker import Scene, Tracker
from freshframe_inference.worker.profiling.activity import ActivityMeter


class Answer(NamedTuple):
    """All of a frame's result that watching decides."""

    observation: Observation
    scene: Scene
    basis: Basis
    inferred_frame: int
    regions: tuple[tuple[int, int, int, int], ...] | None


def look(
    model: Model, observation: Observation, min_score: float, abort: Abort | None = None
) -> list[Detection] | Findings:
    """Runs the model on each region. A semantic model has one, which is the whole frame."""
    if model.task is Task.SEMANTIC_SEGMENTATION:
        return model.infer(decode_image(observation.regions[0][1]), min_score, abort)
    return [
        each
        for region, jpeg in observation.regions
        for each in detect(model, region.box, decode_image(jpeg), min_score, abort)
    ]


class Watching:
    """Each frame gets at most one answer, and answers come in the frames' order."""

    def __init__(self, id_prefix: str) -> None:
        self.tracker = Tracker(id_prefix)
        self.activity = ActivityMeter()
        self.wait_seconds = 0.0
        """For how long after its capture the newest frame with regions may wait for its look."""
        self._newest: Observation | None = None
        self._waiting = False
        """Whether the newest frame has had no answer."""
        self._inferred_frame: int | None = None
        self._untold_look: Observation | None = None
        self._classes: tuple[FoundObject, ...] | None = None
        """A semantic stream's objects, for as long as the picture stays the same."""

    def configure(self, stream: StreamConfig, selector: Selector) -> None:
        """Objects that are still wanted keep their ids. Answers go on after the next look."""
        self._stream, self._selector = stream, selector
        self._inferred_frame = self._classes = None
        self.tracker.keep_only(selector, stream.task is not Task.SEMANTIC_SEGMENTATION)

    def resume(self, tracks: Tracks, now: float) -> None:
        self.tracker.resume(tracks, now)
        self.tracker.keep_only(self._selector, self._stream.task is not Task.SEMANTIC_SEGMENTATION)
        self._newest = self._classes = None
        # Masks are not handed over, so those streams wait for a look.
        known = tracks.tracks and self._stream.task is Task.DETECTION
        self._inferred_frame = tracks.frame if known else None

    def observe(self, observation: Observation, look_seconds: float) -> Answer | None:
        earlier, self._newest, self._waiting = self._newest, observation, True
        now = observation.captured_at
        self.activity.observe(observation.active, now)
        if self._stream.task is Task.SEMANTIC_SEGMENTATION:
            if observation.changed or observation.regions:
                self._classes = None
            if self._classes is None:
                return None
            return self._answer(observation, Basis.UNCHANGED, Scene(self._classes))
        moved = self.tracker.follow(observation)
        if self._inferred_frame is None:
            return None
        if observation.regions:
            self.wait_seconds = MOST_WAIT_FRAMES * (now - earlier.captured_at) if earlier else 0
            if look_seconds < self.wait_seconds or not self.tracker.tracks:
                return None
        followed = moved or observation.active or self._untold_look
        return self._answer(observation, Basis.FOLLOWED if followed else Basis.UNCHANGED)

    def stop_waiting(self, observation: Observation) -> Answer | None:
        """The frame's look is taking too long, so it gets its answer by following."""
        if (
            self._newest is observation
            and self._waiting
            and self.tracker.tracks
            and self._inferred_frame is not None
        ):
            return self._answer(observation, Basis.FOLLOWED)
        return None

    def looked(
        self, observation: Observation, found: list[Detection] | Findings
    ) -> tuple[Tracks, Answer | None]:
        """What the agent must be told, and the frame's answer unless it has had one."""
        self._inferred_frame, self._untold_look = observation.number, observation
        if isinstance(found, Findings):
            scene = Scene(self._selector.objects(found, *observation.size))
            newest = self._newest or observation
            if newest is observation or not (newest.changed or newest.regions):
                self._classes = scene.objects
            told = Tracks(frame=observation.number, tracks=())
            return told, self._answer(observation, Basis.INFERRED, scene)
        before = self.tracker.shown(observation)
        self.tracker.update(observation, found, self._selector)
        after = self.tracker.shown(observation)
        if before or after:
            agreement = self._stream.agreement
            hits = sum(
                iou(before[t], after[t]) >= agreement.match_iou for t in before.keys() & after
            )
            self.activity.checked(2 * hits / (len(before) + len(after)) >= agreement.min_f1)
        else:
            self.activity.found_nothing()
        answer = None
        if self._waiting and self._newest:
            basis = Basis.INFERRED if self._newest is observation else Basis.FOLLOWED
            answer = self._answer(self._newest, basis)
        return self.tracker.states(observation), answer

    def _answer(self, observation: Observation, basis: Basis, scene: Scene | None = None) -> Answer:
        assert self._inferred_frame is not None
        masks = self._stream.task is Task.INSTANCE_SEGMENTATION
        scene = scene or self.tracker.scene(observation, self._selector, masks)
        regions = None
        if told := self._untold_look:
            regions = tuple(in_pixels(region.box, told.size) for region, _ in told.regions)
        self._untold_look, self._waiting = None, False
        return Answer(observation, scene, basis, self._inferred_frame, regions)
