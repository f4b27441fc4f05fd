"""Home Assistant's MQTT discovery: a device for the stream, with a sensor for each count."""

import json
import re
from collections.abc import Iterator

from freshframe_inference.protocol import token_digest
from freshframe_inference.sinks.counts import Counts
from freshframe_inference.sinks.target import Target

MAX_SENSORS = 256


class Discovery:
    """Announces the classes that the stream lists at once, and any other when it is first seen."""

    def __init__(self, target: Target, base_topic: str) -> None:
        self._target = target
        self._base_topic = base_topic
        self._device = f"freshframe_{target.namespace}_{target.stream}"
        self._announced: set[tuple[str | None, str | None]] = set()
        self.topic_filter = self._topic("+")

    def announcements(self, counts: Counts | None) -> Iterator[tuple[str, str]]:
        """The (topic, payload) of each sensor that is new."""
        for label in (None, *(self._target.classes or (counts.classes if counts else ()))):
            for zone in (None, *self._target.zones):
                if (zone, label) not in self._announced and len(self._announced) < MAX_SENSORS:
                    self._announced.add((zone, label))
                    yield self._topic(_sensor_id(zone, label)), self._sensor(zone, label)

    def is_obsolete(self, topic: str) -> bool:
        """Whether a sensor found on the broker is of a zone or class that the stream has lost."""
        place, _, kind = topic.split("/")[-2].partition("_")
        places = {_sensor_id(zone, None) for zone in (None, *self._target.zones)}
        kinds = {_slug(label) for label in self._target.classes}
        return place not in places or bool(kind and kinds and kind not in kinds)

    def _topic(self, sensor_id: str) -> str:
        return f"homeassistant/sensor/{self._device}/{sensor_id}/config"

    def _sensor(self, zone: str | None, label: str | None) -> str:
        value = "value_json" if zone is None else f"value_json.zones[{_literal(zone)}]"
        value += ".total" if label is None else f".classes.get({_literal(label)}, 0)"
        return json.dumps(
            {
                "name": (label or "objects") + (f" in {zone}" if zone else ""),
                "unique_id": f"{self._device}_{_sensor_id(zone, label)}",
                "state_topic": f"{self._base_topic}/counts",
                "value_template": f"{{{{ {value} }}}}",
                "state_class": "measurement",
                "availability_topic": f"{self._base_topic}/availability",
                "device": {
                    "identifiers": [self._device],
                    "name": self._target.stream,
                    "manufacturer": "FreshFrame",
                },
                "origin": {"name": "FreshFrame"},
            }
        )


def _sensor_id(zone: str | None, label: str | None) -> str:
    place = "frame" if zone is None else f"zone-{zone}"
    return place if label is None else f"{place}_{_slug(label)}"


def _slug(label: str) -> str:
    """A form of the label that is safe in a topic, and that no other label has."""
    plain = re.sub("[^a-z0-9]", "-", label.lower())[:40]
    return label if plain == label else f"{plain}_{token_digest(label)[:8]}"


def _literal(text: str) -> str:
    """A Jinja string. A label is a user's text, and must not become template code."""
    return '"' + re.sub(r"[^ A-Za-z0-9_-]", lambda odd: f"\\U{ord(odd[0]):08x}", text) + '"'
