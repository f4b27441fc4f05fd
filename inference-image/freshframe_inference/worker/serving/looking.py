"""The two ways of looking: at whole frames, or at regions with a tracker between looks. Pure.

Either gives each frame at most one answer, and gives answers in the frames' order.
"""

from typing import NamedTuple, Protocol

from freshframe_inference.imaging.geometry import in_pixels, iou
from freshframe_inference.imaging.pictures import shrink
from freshframe_inference.link.messages import Tracks
from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Abort, Findings, Model, Selector, decode_image
from freshframe_inference.protocol import MOST_WAIT_FRAMES, Basis, FoundObject, StreamConfig, Task
from freshframe_inference.watching.detections import Detection, detect
from freshframe_inference.watching.tracker import Scene, Tracker
from freshframe_inference.worker.profiling.activity import ActivityMeter


class Answer(NamedTuple):
    """All of a frame's result that the way of looking decides."""

    observation: Observation
    scene: Scene
    basis: Basis
    inferred_frame: int
    regions: tuple[tuple[int, int, int, int], ...] | None = None


class Sight(NamedTuple):
    """What the model made of one look."""

    observation: Observation
    detections: list[Detection]
    """With no masks, if `findings` has them."""
    findings: Findings | None = None
    """Of a whole frame."""


class Looking(Protocol):
    wait_seconds: float
    """For how long after its capture the newest frame with regions may wait for its look."""

    def observe(self, observation: Observation, look_seconds: float) -> Answer | None:
        """Take a frame as it arrives. `look_seconds` is what its regions should take."""

    def stop_waiting(self, observation: Observation) -> Answer | None:
        """The frame's look is taking too long."""

    def look(self, model: Model, observation: Observation, abort: Abort | None) -> Sight:
        """This blocks, and changes nothing."""

    def looked(self, sight: Sight) -> tuple[Tracks, Answer | None]:
        """What the agent must be told, and the frame's answer unless it has had one."""


class WholeFrames:
    """What the model finds in a frame is its answer, and holds until the picture changes."""

    wait_seconds = 0.0

    def __init__(self, stream: StreamConfig, selector: Selector) -> None:
        self._longest_side, self._selector = max(stream.resolutions), selector
        self._changed: Observation | None = None
        """The newest frame that the last answer may not hold for."""
        self._standing: Answer | None = None

    def observe(self, observation: Observation, look_seconds: float) -> Answer | None:
        if observation.changed or observation.regions:
            self._changed, self._standing = observation, None
        if not (standing := self._standing):
            return None
        return Answer(observation, standing.scene, Basis.UNCHANGED, standing.inferred_frame)

    def stop_waiting(self, observation: Observation) -> Answer | None:
        return None

    def look(self, model: Model, observation: Observation, abort: Abort | None) -> Sight:
        image = decode_image(observation.regions[0][1])
        if not all(observation.size):  # a posted picture is its own source
            observation.size = observation.display_size = image.shape[1], image.shape[0]
        image = shrink(image, min(observation.resolution, self._longest_side))
        observation.resolution = max(image.shape[:2])
        findings = model.infer(image, self._selector.min_score, abort)
        rows = (each.tolist() for each in (findings.labels, findings.scores, findings.boxes))
        return Sight(observation, [Detection(*row) for row in zip(*rows, strict=True)], findings)

    def looked(self, sight: Sight) -> tuple[Tracks, Answer | None]:
        observation = sight.observation
        assert sight.findings is not None
        objects: tuple[FoundObject, ...] = self._selector.objects(sight.findings, *observation.size)
        regions = None if observation.unwatched else ((0, 0, *observation.size),)
        answer = Answer(observation, Scene(objects), Basis.INFERRED, observation.number, regions)
        if self._changed is observation:
            self._standing = answer
        return Tracks(frame=observation.number, tracks=()), answer


class TrackedRegions:
    """Every frame is answered by the tracker, which looks at regions correct."""

    def __init__(
        self, stream: StreamConfig, selector: Selector, tracker: Tracker, activity: ActivityMeter
    ) -> None:
        self.wait_seconds = 0.0
        self._stream, self._selector = stream, selector
        self._tracker, self._activity = tracker, activity
        self._newest: Observation | None = None
        self._waiting = False
        """Whether the newest frame has had no answer."""
        self._inferred_frame: int | None = None
        self._untold_look: Observation | None = None

    def resume(self, tracks: Tracks) -> None:
        """Answer from the agent's tracks at once. Masks are not among them, and need a look."""
        if tracks.tracks and self._stream.task is Task.DETECTION:
            self._inferred_frame = tracks.frame

    def observe(self, observation: Observation, look_seconds: float) -> Answer | None:
        earlier, self._newest, self._waiting = self._newest, observation, True
        moved = self._tracker.follow(observation)
        if self._inferred_frame is None:
            return None
        if observation.regions:
            frame_seconds = observation.captured_at - earlier.captured_at if earlier else 0
            self.wait_seconds = MOST_WAIT_FRAMES * frame_seconds
            if look_seconds < self.wait_seconds or not self._tracker.tracks:
                return None
        followed = moved or observation.active or self._untold_look
        return self._answer(observation, Basis.FOLLOWED if followed else Basis.UNCHANGED)

    def stop_waiting(self, observation: Observation) -> Answer | None:
        waits = self._newest is observation and self._waiting
        if waits and self._tracker.tracks and self._inferred_frame is not None:
            return self._answer(observation, Basis.FOLLOWED)
        return None

    def look(self, model: Model, observation: Observation, abort: Abort | None) -> Sight:
        min_score = self._selector.min_score
        detections = [
            each
            for region, jpeg in observation.regions
            for each in detect(model, region.box, decode_image(jpeg), min_score, abort)
        ]
        return Sight(observation, detections)

    def looked(self, sight: Sight) -> tuple[Tracks, Answer | None]:
        observation, tracker = sight.observation, self._tracker
        self._inferred_frame, self._untold_look = observation.number, observation
        before = tracker.shown(observation)
        tracker.update(observation, sight.detections, self._selector)
        after = tracker.shown(observation)
        if before or after:
            agreement = self._stream.agreement
            hits = sum(
                iou(before[t], after[t]) >= agreement.match_iou for t in before.keys() & after
            )
            self._activity.checked(2 * hits / (len(before) + len(after)) >= agreement.min_f1)
        else:
            self._activity.found_nothing()
        answer = None
        if self._waiting and self._newest:
            basis = Basis.INFERRED if self._newest is observation else Basis.FOLLOWED
            answer = self._answer(self._newest, basis)
        return tracker.states(observation), answer

    def _answer(self, observation: Observation, basis: Basis) -> Answer:
        assert self._inferred_frame is not None
        masks = self._stream.task is Task.INSTANCE_SEGMENTATION
        scene, regions = self._tracker.scene(observation, self._selector, masks), None
        if told := self._untold_look:
            regions = tuple(in_pixels(region.box, told.size) for region, _ in told.regions)
        self._untold_look, self._waiting = None, False
        return Answer(observation, scene, basis, self._inferred_frame, regions)
