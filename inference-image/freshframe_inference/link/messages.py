"""What an agent and its worker say over their WebSocket.

Frames are binary messages and all else is JSON text. Times are on the worker's monotonic clock,
which the agent learns from echoes, so the time of day on either side does not matter.

Version 1 sends whole frames. Version 2 adds watching: the agent sends an `Observation` of every
frame, and the worker answers those that hold regions with `Tracks`. Version 3 adds alerts: their
journal, and their pictures and clips. Version 4 adds privacy masks and suspension.
"""

import math
import struct
import zlib
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, TypeAdapter

from freshframe_inference.imaging.geometry import Box, Shift
from freshframe_inference.protocol import (
    MAX_UPLOAD_BYTES,
    REST_SECONDS,
    BadInput,
    Message,
    Polygon,
    SourceInfo,
    State,
    Substreams,
)
from freshframe_inference.protocol.alerts import EvidenceKind, Trigger

VERSION = 4
"""The newest version that this code speaks. The agent names its own as it connects, and the
worker's terms name the lower of the two. A side that names none speaks version 1."""
MASKING_VERSION = 4
LINK_PATH = "/v1/frames"
HEARTBEAT_SECONDS = 1.5
SILENCE_SECONDS = 6.0
"""After this long without a message, either side takes the other for gone."""

DISPLACED = 4000
"""The close code for an agent whose worker has taken another."""
SUSPENDED = 4001
"""The one for an agent that must close its camera, until a worker takes it again."""
MAX_TRACKS = 250
JOURNAL_KIND = 4
"""The first byte of a `Journal` from the agent, which is compressed."""

_HEADER = struct.Struct("<?QdHHH")


@dataclass(frozen=True, slots=True)
class Upload:
    """One frame. `width` and `height` are the source's, or 0 if the JPEG is the source."""

    probe: bool
    number: int
    captured_at: float
    resolution: int
    width: int
    height: int
    jpeg: bytes

    def pack(self) -> bytes:
        sizes = (self.resolution, self.width, self.height)
        return _HEADER.pack(self.probe, self.number, self.captured_at, *sizes) + self.jpeg

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        if len(data) <= _HEADER.size:
            raise BadInput("BadFrame", "the message is too short to hold a frame")
        probe, number, captured_at, resolution, width, height = _HEADER.unpack_from(data)
        if not math.isfinite(captured_at) or not resolution:
            raise BadInput("BadFrame", "the frame has no capture time or no resolution")
        return cls(probe, number, captured_at, resolution, width, height, data[_HEADER.size :])


class Heartbeat(Message):
    """From the agent."""

    type: Literal["heartbeat"] = "heartbeat"
    clock: float
    source: State
    info: SourceInfo | None = None
    skipped: int = 0
    """Frames decoded and not sent, since the last heartbeat."""
    cpu_seconds: float | None = None
    """All that the agent's process has used."""
    memory_bytes: int | None = None
    """What it holds and shares with no other."""
    watching_seconds: float = 0
    """The part of that which is not for receiving and decoding."""
    substreams: Substreams | None = None
    view: State | None = None
    """Whether the camera is neither covered nor turned, if that is known."""


class Echo(Message):
    type: Literal["echo"] = "echo"
    agent_clock: float
    worker_clock: float


class WatchTerms(Message):
    generation: int = 0
    """When it changes, the worker needs the agent's tracks and a look at the whole frame."""
    whole_frames: bool = False
    """Whether the model must see all of a changed frame, and nothing is followed."""
    fixed_size: tuple[PositiveInt, PositiveInt] | None = None
    """The model's, if it takes no other."""
    zones: tuple[Polygon, ...] = ()
    ignore: tuple[Polygon, ...] = ()
    frame_seconds: float = 0
    """The mean time between two observations."""
    rest_seconds: float = REST_SECONDS
    """The same, once nothing has moved for a while."""
    search_resolution: int | None = None
    """The most at which to look for what the terms' own resolution would be too low to show."""
    pictures: bool = False
    """Whether someone wants to see the picture."""
    object_pictures: bool = False
    """Whether to send each object's best picture, for its events."""


class Terms(Message):
    """How to send live frames from now on."""

    type: Literal["terms"] = "terms"
    boot_id: str
    resolution: int
    bandwidth_bps: float
    on_demand: bool
    version: int = 1
    watch: WatchTerms | None = None
    """None asks for whole frames, each to be inferred."""
    view_checks: tuple[Trigger, ...] = ()
    evidence: tuple[EvidenceKind, ...] = ()
    """What alerts may ask for."""
    masks: tuple[Polygon, ...] = ()
    """What no picture or clip may show."""


class ProbeRequest(Message):
    """Send the next live frame once more, at this size."""

    type: Literal["probe"] = "probe"
    resolution: int


class Handover(Message):
    """Find the stream's new worker, and go on sending here until it answers."""

    type: Literal["handover"] = "handover"


class PictureRequest(Message):
    """Send the whole picture with the next observation."""

    type: Literal["picture"] = "picture"


class TrackState(Message):
    """One tracked object: what the agent follows, and all that a new worker needs to go on."""

    key: int = Field(ge=0, lt=2**32)
    """Its name in observations."""
    id: str = Field(max_length=64)
    label: str
    score: float
    box: Box
    velocity: Shift | None = None
    """In frames' widths and heights a second."""
    mean_score: float | None = None
    check_seconds: float | None = None
    """How long it may go without a look. None is until its pixels change."""
    stationary: bool = False
    seen: bool = True
    """Whether the model found it in this frame."""
    lost: bool = False
    shown: bool = True
    reported: bool = True
    """Whether events may tell of it."""
    travelled: bool = False
    hits: int = Field(default=1, ge=1)
    still_seconds: float = 0


class Tracks(Message):
    """All tracked objects, as of a frame that was looked at.

    The agent also opens every link with the last that it has, so ids outlive their worker.
    """

    type: Literal["tracks"] = "tracks"
    frame: int
    tracks: tuple[TrackState, ...] = Field(max_length=MAX_TRACKS)
    aspect: float | None = Field(default=None, gt=0)
    """The frame's width over its height."""


class Demand(Message):
    """Leave to send one frame, no sooner than this."""

    type: Literal["demand"] = "demand"
    after_seconds: float
    urgent_after_seconds: float = 0
    """The same, for a look at something new."""
    most_pixels: int | None = None
    """What the share can pay for in one look, if that is less than a look could be."""
    tracks: Tracks | None = None
    """The answer to the last look."""


class Journal(Message):
    """Events and the state after them, as text that the agent keeps without reading it.

    The worker sends the events that the agent lacks. The agent opens each link with all of them.
    """

    type: Literal["journal"] = "journal"
    of_alerts: bool = False
    """Alerts have a journal of their own."""
    worker: str = ""
    """The boot id of its author."""
    series: str = ""
    sequence: int = Field(default=0, ge=0)
    """Of the last event."""
    events: tuple[str, ...] = ()
    state: str = ""

    def pack(self) -> bytes:
        return bytes([JOURNAL_KIND]) + zlib.compress(self.to_json().encode())

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            text = zlib.decompressobj().decompress(data[1:], MAX_UPLOAD_BYTES)
        except zlib.error:
            raise BadInput("BadMessage", "the journal is malformed") from None
        return cls.model_validate_json(text)


class JournalKept(Message):
    """From the agent: it holds every event up to this one."""

    type: Literal["kept"] = "kept"
    of_alerts: bool = False
    sequence: int = Field(ge=0)


class PictureRecall(Message):
    """Send these objects' best pictures again."""

    type: Literal["recall"] = "recall"
    ids: tuple[Annotated[str, Field(max_length=60)], ...]


class EvidenceRequest(Message):
    """Take an alert's picture or clip now, or unless it is new, send that again."""

    type: Literal["evidence"] = "evidence"
    alert: str = Field(max_length=60)
    kind: EvidenceKind
    is_new: bool
    of_objects: bool
    """Whether the picture must be of the frame that was last reported on."""


ToWorker = Heartbeat | Tracks | JournalKept
TO_WORKER: TypeAdapter[ToWorker] = TypeAdapter(ToWorker)
ToAgent = (
    Echo
    | Terms
    | Demand
    | ProbeRequest
    | Handover
    | PictureRequest
    | Journal
    | PictureRecall
    | EvidenceRequest
)
TO_AGENT: TypeAdapter[ToAgent] = TypeAdapter(Annotated[ToAgent, Field(discriminator="type")])
