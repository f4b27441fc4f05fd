"""What every message and command rests on: limits, faults, and the roles of tokens."""

import hashlib
from enum import StrEnum

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

WORKER_PORT = 8080
AGENT_METRICS_PORT = 9090
LIFELINE_VARIABLE = "FRESHFRAME_LIFELINE_FD"

MAX_FRAME_SIDE = 8192
MAX_FRAME_PIXELS = 7680 * 4320
MAX_UPLOAD_BYTES = 8 * 2**20
MAX_MODEL_BYTES = 2**30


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
