"""The bodies of the HTTP API. None holds a camera's or a sink's address, which may be secret."""

from enum import StrEnum
from typing import Self

from pydantic import ConfigDict, Field

from freshframe.history.counts import CountPage
from freshframe.history.values import StoredAlert, StoredEvent
from freshframe.resources import AlertRuleStatus, EdgePoolStatus, VideoStreamStatus
from freshframe.resources.stream import Line, Region, Zone
from freshframe_inference.protocol import Message, Polygon, SourceInfo, State, Task


class Body(Message):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Phase(StrEnum):
    LIVE = "Live"
    STARTING = "Starting"
    WAITING = "Waiting"
    CAMERA_DOWN = "CameraDown"
    BLIND = "Blind"
    STALE = "Stale"
    FAILING = "Failing"
    SUSPENDED = "Suspended"


class Site(Body):
    started: bool
    """False until the controller has first looked. No stream is listed before."""
    is_local: bool
    """Whether this is `freshframe run`, and no cluster."""
    fault: str | None = None
    """Why a local run has not taken up the last change of its files."""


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
    display_names: dict[str, str] = Field(default={})
    """Of the zones and lines that have one, by `zones/NAME` or `lines/NAME`."""


class OptionReason(StrEnum):
    """Why an option was chosen, or passed over."""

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
    verdict: OptionReason


class Why(Body):
    reference_model: str | None = None
    options: tuple[WeighedOption, ...]
    """Cheapest first."""


class Geometry(Body):
    """These fields of the stream's spec, as they stand there."""

    zones: tuple[Zone, ...]
    lines: tuple[Line, ...]
    ignore: tuple[Region, ...]
    privacy_masks: tuple[Region, ...] = ()


class GeometryChange(Body):
    model_config = ConfigDict(defer_build=False)  # FastAPI warns of a body that is built late

    base: Geometry
    """The stream's `geometry` from which the change was made."""
    wanted: Geometry


class StreamDetail(StreamSummary):
    source: SourceInfo | None = None
    zones: dict[str, Polygon]
    ignore: tuple[Polygon, ...]
    geometry: Geometry
    tracks_objects: bool
    """Whether its mode and task give ids, and so events."""
    file: str | None = None
    """On a local run, the name of the manifest that defines it."""
    can_be_saved: bool = False
    """Whether this API can write its shapes into that file."""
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


class Limit(StrEnum):
    CPU = "Cpu"
    BANDWIDTH = "Bandwidth"
    MEMORY = "Memory"
    DEVICE = "Device"
    WORKERS = "Workers"
    MACHINE = "Machine"
    """The CPU of a local run's whole machine, on which agents decode outside any node's budget."""


class NodeRoom(Body):
    """By the last slot's figures. What has not been measured is absent."""

    name: str
    used_cpu_millis: int | None = None
    used_bandwidth_bps: int | None = None
    agent_cpu_millis: int | None = None
    """What the agents of its streams use besides, wherever they run."""
    more_cameras: int | None = None
    """How many of the pool's mean serving camera would fit into what is unused."""
    limit: Limit | None = None
    """What would run out first."""


class PoolSummary(Body):
    name: str
    min_accuracy: float
    """The floor under the long-term accuracy."""
    slot_seconds: float
    status: EdgePoolStatus
    room: tuple[NodeRoom, ...]
    history: tuple[SlotPoint, ...]
    """The last slots, oldest first."""


class EventList(Body):
    events: list[StoredEvent]
    older: str | None = None
    """Give it as `before` for the next page. Absent on the last."""
    last_event_id: str
    """Give it to `/events/live`, to go on from the moment of this page."""


class AlertList(Body):
    alerts: list[StoredAlert]
    older: str | None = None
    """Give it as `before` for the next page. Absent on the last."""


class RuleSummary(Body):
    namespace: str
    name: str
    armed: bool
    """By its spec. The status says on how many streams it is."""
    can_be_set: bool
    """Whether this API may change `armed`, as a local run's does."""
    status: AlertRuleStatus


class HistorySummary(Body):
    state: State
    """Whether events are being stored, and if not, why."""
    size_bytes: int
    max_bytes: int
    max_age_seconds: float
    missed_events: int
    """Those that workers had dropped before they were fetched, since this process began."""
    damaged_files: list[str]
    """Those that this process has set aside, in the history's folder."""
    streams: list[str]
    classes: list[str]
    zones: list[str]
    lines: list[str]


class CountRow(Body):
    start: str
    """Of the hour or day, with the time zone's offset."""
    namespace: str
    stream: str
    line: str
    direction: str
    label: str = Field(alias="class")
    count: int


class CountList(Body):
    counts: list[CountRow]
    """Oldest first. Nothing is listed for a period with no crossing."""
    later: str | None = None
    """Give it as `since` for the next page. Absent on the last."""

    @classmethod
    def of(cls, page: CountPage) -> Self:
        names = tuple(CountRow.model_fields)
        rows = [
            dict(zip(names, (start, *key.stream.split("/"), *key[1:], count), strict=True))
            for moment, sums in page.periods
            for start in [moment.isoformat()]
            for key, count in sums.items()
        ]
        return cls.model_validate({"counts": rows, "later": page.later and page.later.isoformat()})
