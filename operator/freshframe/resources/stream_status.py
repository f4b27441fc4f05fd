"""What a VideoStream was given, how it fares, and what has been learned of it."""

from typing import Annotated

from pydantic import AfterValidator, Field

from freshframe.resources.base import Part, Status
from freshframe.resources.units import parse_quantity
from freshframe_inference.protocol import Policy

STARTING_REASONS = frozenset({"Starting", "Unassigned", "Downloading", "Loading", "Connecting"})
"""Of a condition that is false only because its stream is on its way to serving."""


def _readable(quantity: str) -> str:
    parse_quantity(quantity)
    return quantity


_Amount = Annotated[str, AfterValidator(_readable)]
"""A controller starts from the status, so one that it could not read must not load."""


class AssignmentStatus(Part):
    node: str
    """The worker's node."""
    model: str
    """The model."""
    resolution: int
    """The long side of the frames sent, in pixels."""
    policy: Policy
    """The queue policy."""
    cpu: _Amount
    """The worker's CPU share."""
    cpu_limit: _Amount | None = None
    """In Watch mode, the ceiling for bursts. The share is then a mean."""
    threads: int | None = None
    """The threads on which its models may run, if more than one."""
    device_millis: int | None = None
    """On an accelerator, its share of the device's time, in thousandths. `cpu` is then fixed."""
    bandwidth: _Amount
    """The agent's bit/s."""
    followed_fps: float | None = None
    """In Watch mode, the frames that are followed each second while something moves."""
    looks_per_second: float | None = None
    """The looks that the share then pays for."""
    borrowed_cpu: str | None = None
    """The node's idle time that the worker may then use, besides its share."""
    aopi_on_twice_the_cpu_seconds: float | None = None
    """What the plan would expect of twice the share. If it is no lower, CPU is not what lacks."""
    predicted_aopi_seconds: float | None = None
    """The AoPI that the plan expects."""


class AgentStatus(Part):
    node: str | None = None
    """The agent's node."""
    cpu: _Amount | None = None
    """What it costs, as measured. Its request follows this, and a stream that waits keeps it."""
    on_trial: bool = False
    """Whether it has yet to show that it fits. If it does not, the stream waits."""


class MemoryStatus(Part):
    worker: _Amount
    """What is set aside for the worker. Its request follows this."""
    agent: _Amount | None = None
    """The same for the agent."""


class Measured(Part):
    upload_fps: float
    """Frames that reach the worker each second."""
    fps: float
    """Results each second."""
    looks_per_second: float | None = None
    """Frames each second of which the model saw some part."""
    cpu_millis: int
    """The CPU that the worker used."""
    device_millis: int | None = None
    """On an accelerator, the thousandths of the device's time that it used."""
    agent_cpu_millis: int | None = None
    """The CPU that the agent used."""
    memory_bytes: int | None = None
    """The memory that the worker has lately held, on average, and shared with no other."""
    agent_memory_bytes: int | None = None
    """The same for the agent."""
    bandwidth_bps: int
    """The bit/s that the worker received."""
    accuracy: float | None = None
    """The share of recent audits that agreed with the reference. This is not ground truth.
    Empty frames count for nothing, and with no other it is absent."""
    age_seconds: float | None = None
    """The mean age of the newest result."""
    aopi_seconds: float | None = None
    """An estimate of the mean age of the newest correct result, from that age and the audits."""
    drops: dict[str, int] = Field(default={})
    """Frames that gave no result, by reason."""


class LearnedOption(Part):
    model: str
    """The model."""
    resolution: int
    """The long side, in pixels."""
    accuracy: float
    """The estimated agreement with the reference."""
    evidence: float
    """The faded number of probe frames behind that."""
    error_run_seconds: float
    """The mean length of a run of errors."""
    cpu_seconds: float
    """The CPU that one frame costs; on an accelerator, the device's time."""
    cpu_variation: float
    """That cost's coefficient of variation."""
    bits: float
    """The size of one frame."""
    look_cpu_seconds: float | None = None
    """In Watch mode, the CPU that a mean look costs."""
    look_bits: float | None = None
    """In Watch mode, the size of a mean look's regions."""


class LearnedActivity(Part):
    share: float
    """The part of recent time in which something moved."""
    drift_rate: float
    """How often followed results go wrong, for each second since a look."""
    frame_cpu_seconds: float
    """The CPU that a frame costs the worker without a look."""
    agent_frame_cpu_seconds: float | None = None
    """What following it costs the agent."""


class LearnedThreading(Part):
    cores: int
    """The cores that the worker may run on."""
    parallelism: float = 1
    """The cores that one frame keeps busy."""
    speedup: float | None = None
    """How many times as fast the model in use runs on its threads as on one."""


class Learned(Part):
    reference_model: str
    """The model that the others are held against."""
    frame_rate: float | None = None
    """The camera's measured frames a second."""
    options: tuple[LearnedOption, ...]
    """Each model at each resolution."""
    activity: LearnedActivity | None = None
    """In Watch mode, what the scene is like."""
    threading: LearnedThreading | None = None
    """What several cores gain, where there are several."""


class VideoStreamStatus(Status):
    assignment: AssignmentStatus | None = None
    """The plan's choice."""
    agent: AgentStatus | None = None
    """On Kubernetes, the agent's place in the plan."""
    memory: MemoryStatus | None = None
    """Its memory in the plan, as measured and with a margin. A stream that waits keeps it."""
    measured: Measured | None = None
    """Figures of the last slot."""
    profile: Learned | None = None
    """What has been learned. A new worker or operator starts from it."""
    switched_off: bool | None = None
    """Whether its switch in Home Assistant has suspended it."""
