"""Everything that crosses a process boundary between controller, worker, agent and user.

Messages are JSON with camelCase keys. Unknown keys are ignored, so that a controller can drive
workers of the release before it while they are replaced.
"""

import hashlib
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

WORKER_PORT = 8080
AGENT_METRICS_PORT = 9090
LIFELINE_VARIABLE = "FRESHFRAME_LIFELINE_FD"

MAX_FRAME_SIDE = 8192
MAX_FRAME_PIXELS = 7680 * 4320
MAX_UPLOAD_BYTES = 8 * 2**20
MAX_MODEL_BYTES = 2**30

DEFAULT_MIN_SCORE = 0.3
PROBE_SHARE = 0.1
"""The most of a stream's CPU and bandwidth that profiling may take from its live frames."""
FIRM_PROBE_SHARE = 0.025
"""What it takes from a busy stream once its estimates are firm."""


class Message(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel,
        validate_by_name=True,
        serialize_by_alias=True,
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)


class State(Message):
    """Whether something works, with a CamelCase reason and a sentence that name the cause."""

    ok: bool
    reason: str
    message: str = ""


class Fault(Exception):
    """A failure that a user can mend. Its message never holds a credential."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.state = State(ok=False, reason=reason, message=message)


class BadInput(Fault):
    """A fault in what the user gave. A command exits with 2 on it, and with 1 on any other."""


class Role(StrEnum):
    """What the bearer of a token may do at a worker. Every role may also read."""

    CONTROL = "control"
    AGENT = "agent"
    READ = "read"

    @property
    def digest_variable(self) -> str:
        """The environment variable that gives a worker the digest of this role's token."""
        return f"FRESHFRAME_{self.name}_TOKEN_SHA256"


def token_digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def may_hold_password(source_url: str) -> bool:
    """Cameras take passwords in the user part, in the query, and as `key=value` in the path."""
    return not source_url.startswith("demo://") and any(mark in source_url for mark in "@?=")


# What a stream is: the controller's word to a worker.


class Task(StrEnum):
    DETECTION = "Detection"
    SEMANTIC_SEGMENTATION = "SemanticSegmentation"
    INSTANCE_SEGMENTATION = "InstanceSegmentation"


class Policy(StrEnum):
    FCFS = "FCFS"
    LCFSP = "LCFSP"
    ON_DEMAND = "OnDemand"


class ModelFormat(StrEnum):
    YOLOX = "YOLOX"
    YOLOV5 = "YOLOv5"
    YOLOV8 = "YOLOv8"
    YOLOV10 = "YOLOv10"
    DETR = "DETR"
    MASK_RCNN = "MaskRCNN"
    YOLACT = "YOLACT"
    SEMANTIC = "Semantic"


Layout = Literal["NCHW", "NHWC"]
ColorOrder = Literal["RGB", "BGR"]
Scaling = Literal["None", "Unit", "ImageNet"]
Fit = Literal["Pad", "Letterbox", "Stretch"]
Triple = tuple[float, float, float]


class ModelConfig(Message):
    """Where a model's file is and how to feed it. None means: as the file or its family says."""

    name: str
    task: Task | None = None
    format: ModelFormat | None = None
    path: str | None = None
    url: str | None = None
    sha256: str | None = None
    layout: Layout | None = None
    color_order: ColorOrder | None = None
    scaling: Scaling | None = None
    mean: Triple | None = None
    deviation: Triple | None = None
    fit: Fit | None = None
    labels: tuple[str, ...] | None = None
    provider: str = "CPUExecutionProvider"
    strength: int = 0


Polygon = tuple[tuple[float, float], ...]
"""Corners as (x, y), in fractions of the upright frame."""


class Interest(Message):
    """What the user asked to find. Results and the accuracy audit count nothing else."""

    classes: tuple[str, ...] = ()
    min_score: float = DEFAULT_MIN_SCORE
    class_min_scores: dict[str, float] = {}
    zones: dict[str, Polygon] = {}
    ignore: tuple[Polygon, ...] = ()


class Agreement(Message):
    """When a frame counts as correct against the reference."""

    min_f1: float = 0.6
    match_iou: float = 0.5
    min_mean_iou: float = 0.6
    score_margin: float = 0.1


class SinkConfig(Message):
    name: str
    kind: Literal["MQTT", "Webhook"]
    url: str
    changes_only: bool = False
    secret: str | None = None
    """A folder under the worker's FRESHFRAME_SECRETS_DIR, with one file for each key."""
    topic_prefix: str = "freshframe"
    home_assistant: bool = False


class StreamConfig(Message):
    name: str
    namespace: str = "default"
    task: Task = Task.DETECTION
    models: tuple[ModelConfig, ...]
    resolutions: tuple[int, ...]
    interest: Interest = Interest()
    agreement: Agreement = Agreement()
    sinks: tuple[SinkConfig, ...] = ()

    @property
    def basis(self) -> object:
        """If this changes, all that was learned of the stream is void."""
        return self.task, self.models, self.resolutions, self.interest, self.agreement


class Setting(Message):
    """The plan's choice for one stream."""

    model: str
    resolution: Annotated[int, Field(gt=0)]
    policy: Policy
    cpu_millis: Annotated[int, Field(gt=0)]
    bandwidth_bps: Annotated[int, Field(gt=0)]


class OptionProfile(Message):
    """What is known of one model at one resolution, on this stream's scene and node."""

    model: str
    resolution: int
    accuracy: float
    evidence: float
    """The faded number of informative probe frames behind `accuracy`."""
    error_run_seconds: float
    cpu_seconds: float
    cpu_variation: float
    bits: float


class Profile(Message):
    reference_model: str
    frame_rate: float | None = None
    options: tuple[OptionProfile, ...]


class Assignment(Message):
    """The body of `PUT /v1/assignment`."""

    stream: StreamConfig
    setting: Setting
    prior: Profile | None = None
    """What earlier workers learned; used only by one that knows nothing yet."""

    @property
    def digest(self) -> str:
        return token_digest(self.model_dump_json(exclude={"prior"}))[:16]


# What comes out.


class Mask(Message):
    """COCO run-length encoding. `size` is (height, width) of a grid over the whole frame."""

    size: tuple[int, int]
    counts: str


class FoundObject(Message):
    label: str
    score: float
    box: tuple[int, int, int, int]
    mask: Mask | None = None
    zones: tuple[str, ...] | None = None


class Result(Message):
    """One frame's answer. Boxes are corners in source pixels.

    A semantic model gives one object for each class that it sees.
    """

    stream: str
    frame: int
    captured_at: str
    age_seconds: float
    model: str
    resolution: int
    objects: tuple[FoundObject, ...]
    width: int
    height: int


# The worker's word to the controller.


class SourceInfo(Message):
    codec: str
    width: int
    height: int
    fps: float | None = None


class Totals(Message):
    """Counters since the worker started. Readers take differences, so reading changes nothing."""

    seconds: float = 0
    cpu_seconds: float = 0
    profiling_cpu_seconds: float = 0
    bytes: int = 0
    frames: int = 0
    results: int = 0
    drops: dict[str, int] = {}
    upload_seconds: float = 0
    """The sum over frames of the time from capture to arrival."""
    latency_seconds: float = 0
    """The sum over results of the time from capture to result."""
    aged_seconds: float = 0
    """The time for which there has been a result to age."""
    age_integral: float = 0
    """The age of the newest result, integrated over `aged_seconds`."""
    audits: int = 0
    audits_correct: int = 0

    def since(self, earlier: Self) -> Self:
        return self.plus(earlier, times=-1)

    def plus(self, other: Self, times: int = 1) -> Self:
        numbers = {k: v + times * getattr(other, k) for k, v in self if k != "drops"}
        drops = self.drops | {k: self.drops.get(k, 0) + times * v for k, v in other.drops.items()}
        return self.model_copy(update={**numbers, "drops": drops})


class Report(Message):
    """The answer to `GET /v1/report`."""

    boot_id: str
    assignment_digest: str | None = None
    setting: Setting | None = None
    """The setting in force, which is the nearest that the worker can serve to the one assigned."""
    models: State
    agent_connected: bool = False
    source: State | None = None
    source_info: SourceInfo | None = None
    sinks: dict[str, State] = {}
    totals: Totals = Totals()
    age_seconds: float | None = None
    accuracy: float | None = None
    """The share of recent audits of the served results that agreed with the reference."""
    profile: Profile | None = None
