"""Where a stream's results are sent."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator

from freshframe.resources.base import Part, Reference, ShortName, rules
from freshframe_inference.protocol import SinkConfig

_ONE_KIND = "give either mqtt or webhook"


class Mqtt(Part):
    url: Annotated[str, Field(max_length=2048, pattern=r"^mqtts?://[^@/?# ]+/?$")]
    """The broker, as mqtt://host:port or mqtts://host:port, with no credentials."""
    topic_prefix: Annotated[
        str, Field(max_length=128, pattern=r"^[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*$")
    ] = "freshframe"
    """The start of every topic."""
    home_assistant: StrictBool = False
    """Announce the counts to Home Assistant's discovery."""


class Webhook(Part):
    url: Annotated[str, Field(max_length=2048, pattern=r"^https?://[^@/?# ]+([/?][^ ]*)?$")]
    """Where CloudEvents are posted, with no credentials."""


class Sink(Part):
    """A receiver of results. A slow one gets the newest, and never delays inference."""

    model_config = ConfigDict(
        json_schema_extra=rules(("has(self.mqtt) != has(self.webhook)", _ONE_KIND))
    )

    name: ShortName
    """The sink's name in conditions and metrics."""
    mqtt: Mqtt | None = None
    """An MQTT broker."""
    webhook: Webhook | None = None
    """An HTTP receiver."""
    send: Literal["Every", "Changes"] = "Every"
    """Every result, or those that change a count by zone and class."""
    secret_ref: Reference | None = None
    """A Secret with `username` and `password` for a broker, or a webhook's `signingKey`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.mqtt is None) == (self.webhook is None):
            raise ValueError(_ONE_KIND)
        return self

    def config(self) -> SinkConfig:
        target = self.mqtt or self.webhook
        assert target is not None
        return SinkConfig(
            name=self.name,
            kind="MQTT" if self.mqtt else "Webhook",
            changes_only=self.send == "Changes",
            secret=self.secret_ref and self.secret_ref.name,
            **dict(target),
        )
