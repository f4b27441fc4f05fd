"""Where a stream's results and events are sent."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator

from freshframe.resources.base import SET, Part, Reference, ShortName, distinct, rules
from freshframe_inference.protocol import SinkConfig
from freshframe_inference.protocol.events import EventType

_ONE_KIND = "give either mqtt or webhook"


class Mqtt(Part):
    url: Annotated[str, Field(max_length=2048, pattern=r"^mqtts?://[^@/?# ]+/?$")]
    """The broker, as mqtt://host:port or mqtts://host:port, with no credentials."""
    topic_prefix: Annotated[
        str, Field(max_length=128, pattern=r"^[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*$")
    ] = "freshframe"
    """The start of every topic."""
    home_assistant: StrictBool = False
    """Announce the counts to Home Assistant's discovery. With `events`, also occupancy, line
    counters, the last picture and triggers."""


class Webhook(Part):
    url: Annotated[str, Field(max_length=2048, pattern=r"^https?://[^@/?# ]+([/?][^ ]*)?$")]
    """Where CloudEvents are posted, with no credentials."""
    pictures: StrictBool = False
    """Put the object's picture into each event, in base64."""


class Sink(Part):
    """A receiver. A slow one gets the newest result and every event, and delays nothing."""

    model_config = ConfigDict(
        json_schema_extra=rules(("has(self.mqtt) != has(self.webhook)", _ONE_KIND))
    )

    name: ShortName
    """The sink's name in conditions and metrics."""
    mqtt: Mqtt | None = None
    """An MQTT broker."""
    webhook: Webhook | None = None
    """An HTTP receiver."""
    send: Literal["Every", "Changes", "Never"] = "Every"
    """Which results to send: every one, those that change a count by zone and class, or none."""
    events: StrictBool = False
    """Send events too, in order and at least once."""
    event_types: Annotated[
        tuple[EventType, ...], Field(max_length=len(EventType), json_schema_extra=SET), distinct()
    ] = ()
    """The types of event to send. By default all."""
    secret_ref: Reference | None = None
    """A Secret with `username` and `password` for a broker, or a webhook's `signingKey`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.mqtt is None) == (self.webhook is None):
            raise ValueError(_ONE_KIND)
        return self

    @model_validator(mode="after")
    def _events_are_on(self) -> Self:
        pictures = self.webhook and self.webhook.pictures
        if not self.events and (self.event_types or pictures):
            raise ValueError("eventTypes and pictures need events: true")
        if not self.events and self.webhook and self.send == "Never":
            raise ValueError("a webhook with send: Never needs events: true, or it gets nothing")
        return self

    def config(self) -> SinkConfig:
        target = self.mqtt or self.webhook
        assert target is not None
        return SinkConfig(
            name=self.name,
            kind="MQTT" if self.mqtt else "Webhook",
            changes_only=self.send == "Changes",
            results=self.send != "Never",
            events=(self.event_types or tuple(EventType)) if self.events else (),
            secret=self.secret_ref and self.secret_ref.name,
            **dict(target),
        )
