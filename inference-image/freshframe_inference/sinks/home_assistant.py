"""Home Assistant's MQTT discovery: a device for the stream, with a sensor for each count
and a switch that suspends it.

A sink that takes events adds occupancy, line counters, the last picture and an event entity.
One that takes alerts adds the same two for them, and a switch for each rule.
"""

import json
import re
from collections.abc import Iterator

from freshframe_inference.protocol import token_digest
from freshframe_inference.protocol.events import Counts
from freshframe_inference.sinks.counts import WAYS
from freshframe_inference.sinks.mqtt_switches import state_topic, suspension_topic
from freshframe_inference.sinks.target import Target

MAX_SENSORS = 256
_EVENT_TEMPLATE = (
    "{{ {'event_type': value_json.type, 'event_id': value_json.id, 'time': value_json.time,"
    " 'object_id': value_json.object.id, 'label': value_json.object.label,"
    " 'score': value_json.object.score, 'zone': value_json.get('zone'),"
    " 'line': value_json.get('line'), 'direction': value_json.get('direction'),"
    " 'seconds': value_json.get('seconds')} | tojson }}"
)
_ALERT_TEMPLATE = (
    "{{ {'event_type': value_json.state, 'alert_id': value_json.id, 'rule': value_json.rule,"
    " 'trigger': value_json.trigger, 'message': value_json.message} | tojson }}"
)

_Announcement = tuple[str, str]
"""A topic and its payload."""


class Discovery:
    """Announces the classes that the stream lists at once, and any other when it is first seen."""

    def __init__(self, target: Target, base_topic: str) -> None:
        self._target = target
        self._base_topic = base_topic
        self._device = f"freshframe_{target.namespace}_{target.stream}"
        self._announced: set[tuple[str | None, str | None]] = set()
        self._fixed = dict([self._switch("suspended", "suspended", suspension_topic(target))])
        self._fixed |= self._event_entities() if target.sink.events else ()
        self._fixed |= self._alert_entities() if target.sink.alerts else ()
        self.topic_filter = self._topic("+", "+")

    def announcements(self, counts: Counts | None) -> Iterator[_Announcement]:
        """Those of each entity that is new."""
        if not self._announced:
            yield from self._fixed.items()
        for label in (None, *(self._target.classes or (counts.classes if counts else ()))):
            for zone in (None, *self._target.zones):
                if (zone, label) not in self._announced and len(self._announced) < MAX_SENSORS:
                    self._announced.add((zone, label))
                    yield from self._count_entities(zone, label)

    def is_obsolete(self, topic: str) -> bool:
        """Whether an entity found on the broker is of something that the stream has lost."""
        _, component, _, entity, _ = topic.split("/")
        if topic in self._fixed:
            return False
        if component != "sensor" and not self._target.sink.events:
            return True
        place, _, kind = entity.partition("_")
        places = {_sensor_id(zone, None) for zone in (None, *self._target.zones)}
        kinds = {_slug(label) for label in self._target.classes}
        return place not in places or bool(kind and kinds and kind not in kinds)

    def _count_entities(self, zone: str | None, label: str | None) -> Iterator[_Announcement]:
        value = "value_json" if zone is None else f"value_json.zones[{_literal(zone)}]"
        value += ".total" if label is None else f".classes.get({_literal(label)}, 0)"
        entity, place = _sensor_id(zone, label), f" in {zone}" if zone else ""
        name = (label or "objects") + place
        yield self._reading("sensor", entity, name, value, state_class="measurement")
        if self._target.sink.events:
            name = (f"{label} occupancy" if label else "occupancy") + place
            value = f"'ON' if {value} else 'OFF'"
            yield self._reading("binary_sensor", entity, name, value, device_class="occupancy")

    def _event_entities(self) -> Iterator[_Announcement]:
        for line in self._target.lines:
            for way in WAYS:
                value = f"value_json.lines[{_literal(line)}].{way}"
                names = f"line-{line}_{way}", f"{line} {way}"
                yield self._reading("sensor", *names, value, state_class="total_increasing")
        if self._target.pictures:
            topic = f"{self._base_topic}/picture"
            yield self._entity(
                "image", "picture", "last picture", image_topic=topic, content_type="image/jpeg"
            )
        # It has no availability, since coming back would trigger automations on its last event.
        yield self._entity(
            "event",
            "event",
            "event",
            state_topic=f"{self._base_topic}/event",
            value_template=_EVENT_TEMPLATE,
            event_types=self._target.sink.events,
            qos=1,
        )

    def _alert_entities(self) -> Iterator[_Announcement]:
        topic = f"{self._base_topic}/alert"
        for rule in self._target.rules:
            entity = f"rule-{token_digest(rule)[:8]}"
            yield self._switch(entity, f"{rule} armed", state_topic(self._target, rule))
        yield self._entity(
            "image",
            "alert",
            "last alert",
            image_topic=f"{topic}/picture",
            content_type="image/jpeg",
        )
        yield self._entity(
            "event",
            "alert",
            "alert",
            state_topic=topic,
            value_template=_ALERT_TEMPLATE,
            event_types=("Started", "Ended"),
            qos=1,
        )

    def _switch(self, entity: str, name: str, state: str) -> _Announcement:
        topics = {"state_topic": state, "command_topic": f"{state}/set"}
        return self._entity("switch", entity, name, **topics, retain=True)

    def _reading(
        self, component: str, entity: str, name: str, value: str, **settings: object
    ) -> _Announcement:
        return self._entity(
            component,
            entity,
            name,
            state_topic=f"{self._base_topic}/counts",
            value_template=f"{{{{ {value} }}}}",
            availability_topic=f"{self._base_topic}/availability",
            **settings,
        )

    def _entity(self, component: str, entity: str, name: str, **settings: object) -> _Announcement:
        device = {
            "identifiers": [self._device],
            "name": self._target.stream,
            "manufacturer": "FreshFrame",
        }
        config = {"name": name, "unique_id": f"{self._device}_{entity}", **settings}
        config |= {"device": device, "origin": {"name": "FreshFrame"}}
        return self._topic(component, entity), json.dumps(config)

    def _topic(self, component: str, entity: str) -> str:
        return f"homeassistant/{component}/{self._device}/{entity}/config"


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
