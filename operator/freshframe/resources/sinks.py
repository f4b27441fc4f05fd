"""Where a stream's results and events are sent."""

import re
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, StrictBool, field_validator, model_validator

from freshframe.resources.base import SET, Part, Reference, ShortName, distinct, rules
from freshframe.resources.secret import SecretKey
from freshframe_inference.protocol import SinkConfig
from freshframe_inference.protocol.events import EventType

_ONE_KIND = "give either mqtt or webhook"
_OUR_HEADERS = r"(?i)content-|webhook-|(host|connection|transfer-encoding)$"


class Mqtt(Part):
    url: Annotated[str, Field(max_length=2048, pattern=r"^mqtts?://[^@/?# ]+/?$")]
    """The broker, as mqtt://host:port or mqtts://host:port, with no credentials."""
    topic_prefix: Annotated[
        str, Field(max_length=128, pattern=r"^[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*$")
    ] = "freshframe"
    """The start of every topic."""
    home_assistant: StrictBool = False
    """Announce the counts to Home Assistant's discovery, with a switch by which the broker can
    suspend the stream. With `events`, also occupancy, line
    counters, the last picture and triggers."""


class Webhook(Part):
    url: Annotated[str, Field(max_length=2048, pattern=r"^https?://[^@/?# ]+([/?][^ ]*)?$")]
    """Where CloudEvents are posted, with no credentials."""
    pictures: StrictBool = False
    """Put the picture into each event and alert, in base64."""
    headers: Annotated[dict[str, SecretKey], Field(max_length=16)] = Field({})
    """Headers to send, each with the key of the sink's Secret that holds its value, such as
    {Authorization: token}."""

    @field_validator("headers")
    @classmethod
    def _are_free_names(cls, headers: dict[str, str]) -> dict[str, str]:
        for name in headers:
            if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name) or re.match(_OUR_HEADERS, name):
                raise ValueError(
                    "names must be letters, digits and dashes, and none that is set already"
                )
        return headers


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
    alerts: StrictBool = False
    """Send the start and end of each alert too. A broker may then also arm and disarm rules."""
    secret_ref: Reference | None = None
    """A Secret with `username` and `password` for a broker, or a webhook's `signingKey` and
    the values of its headers."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.mqtt is None) == (self.webhook is None):
            raise ValueError(_ONE_KIND)
        return self

    @model_validator(mode="after")
    def _events_are_on(self) -> Self:
        pictures = self.webhook and self.webhook.pictures
        if not self.events and (self.event_types or (pictures and not self.alerts)):
            raise ValueError("eventTypes and pictures need events: true")
        if self.webhook and self.webhook.headers and not self.secret_ref:
            raise ValueError("headers need a secretRef")
        if not (self.events or self.alerts) and self.webhook and self.send == "Never":
            raise ValueError("a webhook with send: Never needs events: true or alerts: true")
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
            alerts=self.alerts,
            headers=tuple(self.webhook.headers.items()) if self.webhook else (),
            **target.model_dump(by_alias=False, exclude={"headers"}),
        )
