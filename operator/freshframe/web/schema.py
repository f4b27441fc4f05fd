"""The bodies of the HTTP API. None holds a camera's or a sink's address, which may be secret."""

from enum import StrEnum

from pydantic import ConfigDict

from freshframe.resources import EdgePoolStatus, VideoStreamStatus
from freshframe_inference.protocol import Message, Polygon, SourceInfo, Task


class Body(Message):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Phase(StrEnum):
    LIVE = "Live"
    STARTING = "Starting"
    WAITING = "Waiting"
    CAMERA_DOWN = "CameraDown"
    STALE = "Stale"
    FAILING = "Failing"


class Health(Body):
    phase: Phase
    reason: str = ""
    """The reason of the condition that keeps the stream from being live."""
    message: str = ""


class Share(Body):
    cpu_millis: int
    bandwidth_bps: int


class Reading(Body):
    """How a stream fared over the last few seconds."""

    age_seconds: float | None = None
    """The mean age of the newest result. It keeps rising while none comes."""
    accuracy: float | None = None
    """The share of recent audits that agreed with the reference. This is not ground truth."""
    fps: float | None = None


class StreamSummary(Body):
    namespace: str
    name: str
    pool: str
    task: Task
    health: Health
    now: Reading
    share: Share | None = None
    """The assignment's CPU and bandwidth, as numbers."""
    status: VideoStreamStatus
    """The resource's status, without its profile."""


class Verdict(StrEnum):
    CHOSEN = "Chosen"
    BELOW_FLOOR = "BelowFloor"
    TOO_COSTLY = "TooCostly"
    STALER = "Staler"
    LESS_ACCURATE = "LessAccurate"
    CLOSE = "Close"


class WeighedOption(Body):
    model: str
    resolution: int
    accuracy: float
    evidence: float
    """The faded number of probe frames behind `accuracy`. With none it is a guess."""
    cpu_seconds: float
    bits: float
    aopi_seconds: float | None = None
    """Predicted on the stream's present share, under the best policy. Absent if it would starve."""
    verdict: Verdict


class Why(Body):
    reference_model: str | None = None
    options: tuple[WeighedOption, ...]
    """Cheapest first."""


class StreamDetail(StreamSummary):
    source: SourceInfo | None = None
    zones: dict[str, Polygon]
    ignore: tuple[Polygon, ...]
    min_accuracy: float | None = None
    """The stream's own floor."""
    why: Why | None = None
    """The options that the last plan weighed. Absent while the stream has no node."""


class Series(Body):
    """Readings as parallel lists, oldest first, with null where nothing was known."""

    seconds_ago: list[float]
    age_seconds: list[float | None]
    accuracy: list[float | None]


class SlotPoint(Body):
    index: int
    long_term_accuracy: float | None = None
    predicted_aopi_seconds: float | None = None
    bound_gap_percent: float | None = None


class PoolSummary(Body):
    name: str
    min_accuracy: float
    """The floor under the long-term accuracy."""
    slot_seconds: float
    status: EdgePoolStatus
    history: tuple[SlotPoint, ...]
    """The last slots, oldest first."""
