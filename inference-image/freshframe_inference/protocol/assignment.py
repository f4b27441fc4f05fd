"""What a stream is and what it was given: the controller's word to a worker."""

from enum import StrEnum
from typing import Annotated

from pydantic import Field

from freshframe_inference.protocol.alerts import VIEW_CHECKS, RuleConfig, Trigger
from freshframe_inference.protocol.base import Message, token_digest
from freshframe_inference.protocol.events import EventConfig, LineTotals
from freshframe_inference.protocol.models import ModelConfig, Task
from freshframe_inference.protocol.sinks import SinkConfig

DEFAULT_MIN_SCORE = 0.3
DEFAULT_MIN_STILL_SCORE = 0.6
FRAME_SAVING_SECONDS = 0.25
"""How much unused share a frame-by-frame stream saves; a frame period if that is longer."""
WATCH_SAVING_SECONDS = 10.0
"""How much a stream that watches saves, to spend at once when something comes."""
CHECK_SECONDS = 0.45
"""The usual time between two looks at objects that are being followed."""
REST_SECONDS = 0.3
"""The time between the frames that are watched, once nothing has moved for a while."""
LEAST_REST_SECONDS = 0.1
"""The least that a plan makes of that."""
AUDIT_SHARE = 0.02
"""What the audits of a stream that watches may always take of its share."""
MOST_WAIT_FRAMES = 0.4
"""A frame's result waits for its look only if that should take less than this part of a frame."""
FRAME_SHARE = 0.7
"""The most of its CPU that such a stream spends on frames with no look. Then it skips some."""
PROBE_SHARE = 0.1
"""The most of a stream's CPU and bandwidth that profiling may take from its live frames."""
FIRM_PROBE_SHARE = 0.025
"""What it takes from a busy stream once its estimates are firm."""


class Policy(StrEnum):
    FCFS = "FCFS"
    LCFSP = "LCFSP"
    ON_DEMAND = "OnDemand"


Polygon = tuple[tuple[float, float], ...]
"""Corners as (x, y), in fractions of the upright frame."""


class Interest(Message):
    """What the user asked to find. Results and the accuracy audit count nothing else."""

    classes: tuple[str, ...] = ()
    min_score: float = DEFAULT_MIN_SCORE
    class_min_scores: dict[str, float] = Field(default={})
    zones: dict[str, Polygon] = Field(default={})
    ignore: tuple[Polygon, ...] = ()
    min_still_score: float = DEFAULT_MIN_STILL_SCORE
    """What an object needs that has never been seen to move."""
    min_size: tuple[float, float] = (0, 0)
    """Width and height, in fractions of the frame."""
    max_size: tuple[float, float] = (1, 1)
    class_aliases: dict[str, str] = Field(default={}, exclude_if=lambda aliases: not aliases)
    """The stream's name for a model's. Left out if empty, so that older workers' digests match."""


class Agreement(Message):
    """When a frame counts as correct against the reference."""

    min_f1: float = 0.6
    match_iou: float = 0.5
    min_mean_iou: float = 0.6
    score_margin: float = 0.1


class Watch(Message):
    """Look only where the picture changes, and follow objects in between."""

    resolutions: tuple[int, ...] = ()
    """Offered besides the stream's own, since regions make them affordable."""


class StreamConfig(Message):
    name: str
    namespace: str = "default"
    task: Task = Task.DETECTION
    models: tuple[ModelConfig, ...]
    resolutions: tuple[int, ...]
    interest: Interest = Interest()
    agreement: Agreement = Agreement()
    sinks: tuple[SinkConfig, ...] = ()
    watch: Watch | None = None
    """None infers frame by frame."""
    events: EventConfig = EventConfig()
    audits: bool = True
    """Whether probes are taken."""
    on_device: bool = False
    """Whether its share, and every cost in its profile, is an accelerator's time and not CPU."""
    rules: tuple[RuleConfig, ...] = Field(default=(), exclude_if=lambda rules: not rules)
    view_checks: tuple[Trigger, ...] = Field(default=VIEW_CHECKS, exclude_if=VIEW_CHECKS.__eq__)
    """The faults of the view to look for."""
    masks: tuple[Polygon, ...] = Field(default=(), exclude_if=lambda masks: not masks)
    """What its agent must hide."""

    @property
    def basis(self) -> object:
        """If this changes, all that was learned of the stream is void."""
        asked = self.task, self.resolutions, self.interest, self.agreement, self.watch
        return asked, self.models, self.on_device


class Pace(Message):
    """How a stream that watches is to spend its share."""

    frame_seconds: Annotated[float, Field(ge=0, le=10)] = 0
    """Between the frames that are followed while something moves. 0 is every frame."""
    rest_seconds: Annotated[float, Field(ge=0, le=10)] = REST_SECONDS
    """The same, once nothing has moved for a while."""
    borrowed_millis: Annotated[int, Field(ge=0)] = 0
    """The node's idle time that it may use besides its share, while something moves."""
    audit_millis: Annotated[int, Field(ge=0)] = 0
    """That which its audits may use."""
    search_resolution: Annotated[int, Field(gt=0)] | None = None
    """The most at which it looks for what the setting's resolution would be too low to show."""


class Setting(Message):
    """The plan's choice for one stream."""

    model: str
    resolution: Annotated[int, Field(gt=0)]
    policy: Policy
    cpu_millis: Annotated[int, Field(gt=0)]
    bandwidth_bps: Annotated[int, Field(gt=0)]
    cpu_limit_millis: Annotated[int, Field(gt=0)] | None = None
    """The ceiling for bursts, where `cpu_millis` is a mean. None is `cpu_millis`."""
    threads: Annotated[int, Field(gt=0, le=64)] = 1
    """Those on which live frames may run."""
    device_millis: Annotated[int, Field(gt=0)] | None = None
    """On an accelerator, its thousandths of the device's time. The CPU is then not rationed."""
    pace: Pace | None = Field(default=None, exclude_if=lambda pace: pace is None)
    """For a stream that watches. Left out if None, so that older workers' digests match."""

    @property
    def compute(self) -> float:
        """The share that the worker holds itself to: of a core, or of its device."""
        return (self.device_millis or self.cpu_millis) / 1000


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
    look_cpu_seconds: float | None = None
    """Of a mean look, for a stream that watches. `cpu_seconds` and `bits` are a whole frame's."""
    look_bits: float | None = None


class Activity(Message):
    """What watching has shown of a scene."""

    share: float
    """The part of recent time in which something moved."""
    drift_rate: float
    """How often followed results go wrong, for each second since a look."""
    frame_cpu_seconds: float
    """What a frame costs the worker without a look."""
    agent_frame_cpu_seconds: float | None = None
    """What following it costs the agent."""


class Threading(Message):
    """What a worker that can use several cores has measured of them."""

    cores: int
    """Those that its process may run on."""
    parallelism: float = 1
    """Those that a live frame keeps busy. It is done in its CPU time divided by this."""
    speedup: float | None = None
    """Of the model in use over itself on one thread, while it has several."""


class Profile(Message):
    reference_model: str
    frame_rate: float | None = None
    options: tuple[OptionProfile, ...]
    activity: Activity | None = None
    threading: Threading | None = None


class Assignment(Message):
    """The body of `PUT /v1/assignment`."""

    stream: StreamConfig
    setting: Setting
    prior: Profile | None = None
    """What earlier workers learned; used only by one that knows nothing yet."""
    line_totals: dict[str, LineTotals] = Field(default={})
    """What the history has counted, for a new worker to go on from."""
    switched_off: bool = False
    """Whether a broker has suspended the stream, for a new worker to start from."""

    @property
    def digest(self) -> str:
        return token_digest(self.model_dump_json(exclude={"prior", "line_totals", "switched_off"}))[
            :16
        ]
