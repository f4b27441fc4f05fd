"""What a stream is and what it was given: the controller's word to a worker."""

from enum import StrEnum
from typing import Annotated

from pydantic import Field

from freshframe_inference.protocol.base import Message, token_digest
from freshframe_inference.protocol.models import ModelConfig, Task
from freshframe_inference.protocol.sinks import SinkConfig

DEFAULT_MIN_SCORE = 0.3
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


class Agreement(Message):
    """When a frame counts as correct against the reference."""

    min_f1: float = 0.6
    match_iou: float = 0.5
    min_mean_iou: float = 0.6
    score_margin: float = 0.1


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
