"""Where a stream's results and events are sent."""

from typing import Literal

from pydantic import Field

from freshframe_inference.protocol.base import Message
from freshframe_inference.protocol.events import EventType


class SinkConfig(Message):
    name: str
    kind: Literal["MQTT", "Webhook", "Apprise"]
    url: str
    changes_only: bool = False
    secret: str | None = None
    """A folder under the worker's FRESHFRAME_SECRETS_DIR, with one file for each key."""
    topic_prefix: str = "freshframe"
    home_assistant: bool = False
    results: bool = True
    events: tuple[EventType, ...] = ()
    """The types of event to send."""
    pictures: bool = False
    """Whether a webhook's events carry their picture."""
    alerts: bool = Field(default=False, exclude_if=lambda wanted: not wanted)
    headers: tuple[tuple[str, str], ...] = Field(default=(), exclude_if=lambda headers: not headers)
    """Each one's name, and the key of the Secret that has its value."""
