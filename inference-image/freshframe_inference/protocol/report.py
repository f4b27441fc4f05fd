"""The worker's word to the controller."""

from typing import Self

from pydantic import Field

from freshframe_inference.protocol.alerts import RuleReport
from freshframe_inference.protocol.assignment import Polygon, Profile, Setting
from freshframe_inference.protocol.base import Message, State


class SourceInfo(Message):
    codec: str
    width: int
    height: int
    fps: float | None = None


class Substreams(Message):
    """A camera's smaller streams, each named by the highest resolution that it can give."""

    state: State
    """Which stream is open, or why one that is wanted cannot be."""
    resolutions: tuple[int, ...] = ()
    """Of those that work, in rising order."""
    in_use: int | None = None
    """None while the main stream is."""


class Totals(Message):
    """Counters since the worker started. Readers take differences, so reading changes nothing."""

    seconds: float = 0
    cpu_seconds: float = 0
    profiling_cpu_seconds: float = 0
    device_seconds: float = 0
    """The time for which it has held its pool's accelerator, probes included."""
    bytes: int = 0
    frames: int = 0
    results: int = 0
    results_with_objects: int = 0
    drops: dict[str, int] = Field(default={})
    upload_seconds: float = 0
    """The sum over frames of the time from capture to arrival."""
    latency_seconds: float = 0
    """The sum over results of the time from capture to result."""
    aged_seconds: float = 0
    """The time for which there has been a result to age."""
    age_integral: float = 0
    """The age of the newest result, integrated over `aged_seconds`."""
    looks: int = 0
    """The frames of which the model saw some part."""
    audits: int = 0
    """Only those in which either side saw something."""
    audits_correct: int = 0
    agent_cpu_seconds: float = 0
    """All that the agent's process used in `agent_seconds`, decoding included."""
    agent_seconds: float = 0
    """The time for which an agent has told of its CPU. Older agents do not."""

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
    substreams: Substreams | None = None
    needed_resolution: int | None = None
    """The least at which most objects of late are large enough for a model."""
    sinks: dict[str, State] = Field(default={})
    totals: Totals = Totals()
    memory_bytes: int | None = None
    """What the worker holds now, and shares with no other process."""
    agent_memory_bytes: int | None = None
    age_seconds: float | None = None
    accuracy: float | None = None
    """The share of recent audits of the served results that agreed with the reference.

    Empty frames count for nothing, and with no other it is None.
    """
    expected_accuracy: float | None = None
    """Of a stream that follows objects: from their sizes, from its looks and from those audits."""
    wants_audits: bool = False
    """Whether `accuracy` is in doubt, so that spare capacity would go to more audits."""
    profile: Profile | None = None
    objects: State | None = None
    """Whether the models find anything, and under a wanted name. None while it is too early."""
    last_event: str | None = None
    """The id of the newest event."""
    alerts: str | None = None
    """Changes whenever `/v1/alerts/page` has news."""
    rules: dict[str, RuleReport] = Field(default={})
    view: State | None = None
    """Whether the camera is neither covered nor turned, if that is known."""
    lost_events: dict[str, int] = Field(default={})
    """By sink: those that its full queue has dropped."""
    masks: tuple[Polygon, ...] | None = None
    """The privacy masks in force. None from an older worker, which knows of none."""
    refusal: State | None = None
    """Why it takes no frames, if it takes none."""
    switched_off: bool = False
    """Whether a broker has suspended the stream."""
