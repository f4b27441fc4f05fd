"""A Frigate camera's alerts as AlertRules."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from freshframe.importers.draft import Document
from freshframe.importers.frigate.settings import FrigateSetting, inherited

_USUAL_LABELS = ("person", "car")
_LONGEST_QUIET_SECONDS = 24 * 3600
_SIGNS_OF_ALERTS = ("review.alerts", "record.events.required_zones", "record.events.objects")


def has_alerts(section: FrigateSetting) -> bool:
    """Whether the file, or one camera, says what to alert on or asks to be told."""
    narrowed = any(each for sign in _SIGNS_OF_ALERTS for each in section.find(sign))
    return narrowed or any(each.is_on() for each in section.find("notifications.enabled"))


@dataclass(frozen=True)
class CameraRules:
    root: FrigateSetting
    camera: FrigateSetting
    classes: Mapping[str, str]
    """The stream's classes, each with Frigate's label for it."""
    zones: Mapping[str, str]
    """The stream's zones, by Frigate's names."""

    def specs(self) -> list[Document]:
        """One for each group of classes that alert in the same zones. Raises BadInput if none."""
        labels, required = self._alerts("labels", "objects"), self._alerts("required_zones")
        wanted = _USUAL_LABELS if labels.value is None else _labels(labels)
        groups: dict[tuple[str, ...], list[str]] = {}
        for name, label in self.classes.items():
            zones = self._zones_for(label, required.names())
            if (label in wanted or name in wanted) and (zones or not required.names()):
                groups.setdefault(zones, []).append(name)
        if not groups:
            raise self.camera.error("none of its imported classes and zones alerts")
        if any(zone not in self.zones for zone in required.names()):
            required.leave("those of its zones that were not imported raise no alert")
        shared = self._shared()
        return [
            {"classes": classes} | ({"zones": list(zones)} if zones else {}) | shared
            for zones, classes in groups.items()
        ]

    def _alerts(self, key: str, older_key: str | None = None) -> FrigateSetting:
        """Before 0.14, the events that were recorded stood for alerts."""
        setting = inherited(self.root, self.camera, "review", "alerts", key)
        if setting.value is None:
            return inherited(self.root, self.camera, "record", "events", older_key or key)
        return setting

    def _zones_for(self, label: str, required: Sequence[str]) -> tuple[str, ...]:
        """Those of the required zones that an object with that label can be in."""
        known = (zone for zone in dict.fromkeys(required) if zone in self.zones)
        admitted = {zone: _labels(self.camera["zones"][zone]["objects"]) for zone in known}
        return tuple(self.zones[z] for z, only in admitted.items() if not only or label in only)

    def _shared(self) -> Document:
        spec: Document = {}
        if cutoff := self._alerts("cutoff_time"):
            seconds = min(max(math.ceil(cutoff.number()), 1), _LONGEST_QUIET_SECONDS)
            spec["quietPeriod"] = f"{seconds}s"
        if self._alerts("enabled").is_off():
            spec["armed"] = False
        return spec


def _labels(setting: FrigateSetting) -> list[str]:
    return [name.replace("_", " ") for name in setting.names()]
