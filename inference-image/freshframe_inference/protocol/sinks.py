"""Where a stream's results and events are sent."""

from typing import Literal

from freshframe_inference.protocol.base import Message
from freshframe_inference.protocol.events import EventType


class SinkConfig(Message):
    name: str
    kind: Literal["MQTT", "Webhook"]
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
