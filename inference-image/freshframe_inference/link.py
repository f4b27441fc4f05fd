"""What an agent and its worker say over their WebSocket.

Frames are binary messages and all else is JSON text. Times are on the worker's monotonic clock,
which the agent learns from echoes, so the time of day on either side does not matter.
"""

import math
import struct
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, TypeAdapter

from freshframe_inference.protocol import BadInput, Message, SourceInfo, State

VERSION = 2
"""The newest version that this code speaks. The agent names its own as it connects, and the
worker's terms name the lower of the two. A side that names none speaks version 1."""
LINK_PATH = "/v1/frames"
HEARTBEAT_SECONDS = 1.5
SILENCE_SECONDS = 6.0
"""After this long without a message, either side takes the other for gone."""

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

    clock: float
    source: State
    info: SourceInfo | None = None
    skipped: int = 0
    """Frames decoded and not sent, since the last heartbeat."""


class Echo(Message):
    type: Literal["echo"] = "echo"
    agent_clock: float
    worker_clock: float


class Terms(Message):
    """How to send live frames from now on."""

    type: Literal["terms"] = "terms"
    boot_id: str
    resolution: int
    bandwidth_bps: float
    on_demand: bool
    version: int = 1


class Demand(Message):
    """Leave to send one frame, no sooner than this."""

    type: Literal["demand"] = "demand"
    after_seconds: float


class ProbeRequest(Message):
    """Send the next live frame once more, at this size."""

    type: Literal["probe"] = "probe"
    resolution: int


class Handover(Message):
    """Find the stream's new worker, and go on sending here until it answers."""

    type: Literal["handover"] = "handover"


ToAgent = Echo | Terms | Demand | ProbeRequest | Handover
TO_AGENT: TypeAdapter[ToAgent] = TypeAdapter(Annotated[ToAgent, Field(discriminator="type")])
