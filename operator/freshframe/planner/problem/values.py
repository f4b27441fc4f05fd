"""One slot's question and its answer, as frozen values that are checked when they are made.

A problem without optional fields is exactly the paper's model: the upload rate λ is
bandwidth / bits, the inference rate μ is compute / work, both delays are exponential, and the units
are any that agree. A stream with a `frame_rate` is *paced*, as live ones are: compute is then in
cores, work in CPU-seconds on a node of speed 1, and bandwidth in bit/s.

Making a value that breaks a rule raises `ValueError`. The JSON form has camelCase keys.
"""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.alias_generators import to_camel
from pydantic.dataclasses import dataclass

from freshframe_inference.protocol import Policy

MAX_STREAMS = 10_000
MAX_NODES = 1_000
MAX_OPTIONS = 128
"""For each stream."""


class PlanningError(ValueError):
    """The problem cannot be read, or cannot be given to the solver that was asked for."""


def _not_vanishing(value: float) -> float:
    if value < 1e-12:
        raise ValueError("must be at least 1e-12")
    return value


Amount = Annotated[float, Field(ge=0, le=1e24)]
Positive = Annotated[float, Field(gt=0, le=1e24), AfterValidator(_not_vanishing)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1e6)]
Threads = Annotated[int, Field(ge=1, le=64)]
Name = Annotated[str, Field(min_length=1, max_length=512)]

_CONFIG = ConfigDict(
    alias_generator=to_camel, validate_by_name=True, extra="forbid", allow_inf_nan=False
)


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Node:
    name: Name
    bandwidth: Amount
    compute: Amount
    speed: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0
    """A frame costs work / speed here."""
    memory: Amount | None = None
    """What workers may take, in the unit of `Stream.memory`. None is no limit."""
    slots: Annotated[int, Field(ge=0, le=10**9)] | None = None
    """How many streams may run here. None is no limit."""
    quota_period_seconds: Annotated[float, Field(gt=0, le=1)] | None = None
    """The period of the cgroup quota that holds a paced worker to its share, if there is one."""


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Option:
    """One model at one resolution, on one stream's scene."""

    model: Name
    resolution: Annotated[int, Field(gt=0, le=10**6)]
    accuracy: Fraction
    """The share of frames recognised correctly, p."""
    bits: Positive
    work: Positive
    variation: Annotated[float, Field(ge=0, le=100)] = 1.0
    """The coefficient of variation of the work, and of an unpaced upload. Held to 0.05 to 1."""
    error_run_seconds: Seconds = 0.0
    """The mean length of a run of errors. 0 makes frames independent."""


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Placement:
    """Where and how one stream runs. The shares include overhead and headroom."""

    node: Name
    model: Name
    resolution: int
    policy: Policy
    bandwidth: Amount
    compute: Amount
    threads: Threads = 1


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Activity:
    """What a stream that watches has measured. Its options' bits and work are then a look's."""

    share: Fraction
    """The part of the time in which something moves."""
    drift_rate: Annotated[float, Field(ge=0, le=1e3)]
    """How often followed results go wrong, for each second since a look."""
    frame_work: Amount = 0.0
    """What a frame costs without a look."""
    extra_headroom: Annotated[float, Field(ge=1, le=100)] = 1.0
    """A factor on the spare capacity that it is handed."""
    agent_frame_work: Amount = 0.0
    """What following a frame costs its agent. That is no part of the share, but is not free."""
    audit_compute: Amount = 0.0
    """What its audits could use of the node's idle time."""


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Stream:
    name: Name
    options: Annotated[tuple[Option, ...], Field(max_length=MAX_OPTIONS)]
    policies: Annotated[tuple[Policy, ...], Field(min_length=1)] = (Policy.FCFS, Policy.LCFSP)
    weight: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0
    """How much this stream's age counts. When not all streams fit, the lowest weights wait."""
    min_accuracy: Fraction | None = None
    """Options below this are not used. If all are, the most accurate one is."""
    frame_rate: Annotated[float, Field(ge=1e-3, le=1e4)] | None = None
    """The camera's frames a second. Giving it makes the stream paced."""
    fixed_delay_seconds: Seconds = 0.0
    """What each result takes besides inference: encoding, the wire, decoding."""
    compute_overhead: Amount = 0.0
    """The compute that the worker burns when idle. It comes out of the share."""
    min_compute: Amount = 0.0
    """The smallest share that it may be given."""
    max_compute: Positive | None = None
    """The largest share. A paced stream never uses more cores than its `parallelism`."""
    max_threads: Threads = 1
    """The most that a paced stream may be given, where its jobs are long and cores are idle."""
    parallelism: Annotated[float, Field(ge=1, le=64)] = 1.0
    """The cores that one of a paced stream's jobs keeps busy, so it lasts work / parallelism."""
    memory: Amount = 0.0
    allowed_nodes: tuple[str, ...] | None = None
    """None allows all. Names that are not in the problem are ignored."""
    previous: Placement | None = None
    """How it runs now. Its node or option may be gone."""
    static_model: str | None = None
    """The model that the solver `static` uses. By default, that of the costliest option."""
    static_resolution: int | None = None
    """`static` uses the resolution nearest to this. By default, the highest."""
    activity: Activity | None = None
    """Giving it, with `frame_rate`, makes the stream one that watches."""
    agent_node: Name | None = None
    """Where a paced stream's frames come from. On that node they use none of its bandwidth."""

    def __post_init__(self) -> None:
        if self.activity and not self.frame_rate:
            raise ValueError("a stream with an activity needs a frame rate")
        if max(self.max_threads, self.parallelism) > 1 and not self.frame_rate:
            raise ValueError("a stream with several threads needs a frame rate")
        if self.agent_node and not self.frame_rate:
            raise ValueError("a stream with an agent node needs a frame rate")


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Problem:
    """Minimise v · mean(weight · AoPI) / mean(weight) − queue · mean(accuracy)."""

    nodes: Annotated[tuple[Node, ...], Field(max_length=MAX_NODES)]
    streams: Annotated[tuple[Stream, ...], Field(max_length=MAX_STREAMS)]
    v: Annotated[float, Field(ge=1e-6, le=1e9)] = 10.0
    """The weight of freshness, V."""
    queue: Annotated[float, Field(ge=0, le=1e15)] = 0.0
    """The virtual queue q, which is the weight of accuracy."""
    compute_grain: Amount = 0.0
    """Compute shares are whole multiples of this. 0 is no grain."""
    headroom: Annotated[float, Field(ge=1, le=100)] = 1.0
    """Spare capacity is handed out up to this multiple of what a paced stream can use."""
    bandwidth_headroom: Annotated[float, Field(ge=1, le=100)] | None = None
    """Replaces `headroom` for bandwidth."""
    move_cost: Annotated[float, Field(ge=0, le=100)] = 0.3
    """A stream leaves its previous node only to gain this multiple of a mean stream's AoPI."""
    resize_cost: Fraction = 0.15
    """The same, for a larger compute share; a smaller costs thrice. Free in the paper's model."""
    thrift: Fraction = 0.0
    """The most, in the same unit, that a paced stream gives up for an option that uses less."""

    def __post_init__(self) -> None:
        _refuse_twins("node", (node.name for node in self.nodes))
        _refuse_twins("stream", (stream.name for stream in self.streams))

    def to_json(self) -> dict[str, Any]:
        """The problem as plain data, ready for `json.dumps`."""
        data: dict[str, Any] = _adapter(Problem).dump_python(
            self, mode="json", by_alias=True, exclude_none=True
        )
        return data

    @staticmethod
    def from_json(data: object) -> "Problem":
        """The inverse of `to_json`. A `PlanningError` names the first field at fault."""
        try:
            problem: Problem = _adapter(Problem).validate_python(data)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            path = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
            raise PlanningError(f"{path.lstrip('.') or 'problem'}: {first['msg']}") from None
        return problem


@dataclass(frozen=True, slots=True, config=_CONFIG)
class Pace:
    """How a stream that watches runs while something moves."""

    frame_seconds: float
    """Between the frames that are followed."""
    look_seconds: float
    borrowed_compute: float
    """The node's idle time that it may then use, besides its share."""
    audit_compute: float
    """That which its audits may use at any time."""


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Placed(Placement):
    """A stream that runs. It serves as the next problem's `Stream.previous` as it is."""

    name: str
    aopi: float
    """The predicted mean age of the newest correct result, in seconds."""
    accuracy: float
    frame_rate: float
    """The predicted results a second."""
    aopi_on_twice_the_compute: float | None = None
    """With the same option and bandwidth. None if its policy would not hold there."""
    pace: Pace | None = None


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Unplaced:
    """A stream that waits, with the limit that it hit."""

    name: str
    reason: str
    """NoNodes, NoAllowedNode, NoUsableOption, InsufficientCompute, InsufficientBandwidth,
    InsufficientMemory or TooManyStreams."""
    message: str


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Plan:
    """The means are over the placed streams, and 0 when there are none."""

    objective: float
    lower_bound: float
    """No plan for the same placed streams has a lower objective."""
    gap: float
    """objective − lower_bound, as a fraction of the objective's AoPI term."""
    mean_aopi: float
    mean_accuracy: float
    streams: tuple[Placed, ...]
    unplaced: tuple[Unplaced, ...] = ()

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = _adapter(Plan).dump_python(self, mode="json", by_alias=True)
        return data


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _refuse_twins(kind: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"the {kind} name {name!r} is used {count} times")
