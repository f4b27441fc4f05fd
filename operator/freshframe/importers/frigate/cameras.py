"""Frigate's cameras as VideoStreams."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

from freshframe.importers.draft import Document, Draft, StreamUrl, unused_name
from freshframe.importers.frigate import shapes
from freshframe.importers.frigate.inputs import Inputs
from freshframe.importers.frigate.losses import name_losses
from freshframe.importers.frigate.rules import CameraRules, has_alerts
from freshframe.importers.frigate.settings import FrigateSetting, Variables, inherited, or_left_out
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.address import INSECURE_SUFFIX, Login
from freshframe_inference.protocol.labels import COCO_80

_BROKER_SECRET = "frigate-mqtt"
_WHOLE_PICTURE = [[0, 0], [100, 0], [100, 100], [0, 100]]
_SCORE_KEYS = ("min_score", "threshold")
_DETECTS_ONLY_IF_ASKED = (0, 16)


def convert(
    config: dict[str, Any], environment: Mapping[str, str], restream_host: str | None = None
) -> Draft:
    """`config` has its scalars as text. A camera that cannot be read costs no other."""
    root, draft = FrigateSetting(config), Draft()
    root.check_spaces()
    own = {k: v.text() for k, v in root["environment_vars"].named().items() if "FRIGATE_" in k}
    variables = Variables({**environment, **own})
    draft.passwords |= variables.passwords
    cameras, detects = root["cameras"].named(), _detects_by_default(root["version"])
    alerts = any(map(has_alerts, (root, *cameras.values())))
    sinks: list[Document] = []
    with or_left_out(root["mqtt"]):
        sinks = _sinks(root["mqtt"], variables, draft)
    sinks = [sink | {"alerts": True} for sink in sinks] if alerts else sinks
    inputs = Inputs(root["go2rtc"], variables, restream_host)
    for name, camera in cameras.items():
        with or_left_out(camera):
            _Camera(root, camera, draft, detects, alerts).add(name, inputs, sinks)
    if variables.unset:
        message = f"set these variables as Frigate has them: {', '.join(sorted(variables.unset))}"
        raise BadInput("MissingSetting", message)
    for section in (root, *cameras.values()):
        name_losses(section)
    draft.left_out += root.left_out()
    return draft


def _detects_by_default(version: FrigateSetting) -> bool:
    """Frigate takes a file with no version to be older than 0.14."""
    if not (match := re.match(r"v?(\d{1,4})\.(\d{1,4})", version.text() or "0.13")):
        raise version.error("must be such as 0.16-0")
    return (int(match[1]), int(match[2])) < _DETECTS_ONLY_IF_ASKED


def _sinks(mqtt: FrigateSetting, variables: Variables, draft: Draft) -> list[Document]:
    if mqtt["enabled"].is_off() or not mqtt["host"]:
        return []
    host = variables.fill(mqtt["host"]).strip()
    if not re.fullmatch(r"[\w.-]+|[0-9a-fA-F]*(:[0-9a-fA-F]*){2,}", host):
        raise mqtt["host"].error("must be a name or an address alone")
    port = int(mqtt["port"].number()) if mqtt["port"] else 1883
    scheme = "mqtts" if mqtt["tls_ca_certs"] else "mqtt"
    url = f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
    sink = {"name": "mqtt", "mqtt": {"url": url}, "events": True, "send": "Changes"}
    if host.startswith("127.") or not re.search("[.:]", host):
        draft.notes.append(f"the broker's name {host} may mean something only where Frigate runs")
    if mqtt["user"]:
        login = Login(variables.fill(mqtt["user"]), variables.fill(mqtt["password"]))
        draft.add_login(_BROKER_SECRET, login)
        sink["secretRef"] = {"name": _BROKER_SECRET}
    return [sink]


@dataclass(frozen=True)
class _Camera:
    root: FrigateSetting
    own: FrigateSetting
    draft: Draft
    detects_by_default: bool
    alerts: bool

    def add(self, frigate_name: str, inputs: Inputs, sinks: list[Document]) -> None:
        self._check_is_on()
        name = unused_name(frigate_name, "camera", self.draft.stream_names)
        streams, tracked, zones = inputs.of(self.own), self._classes(), self._zones()
        classes = {label: label for label in tracked} | self._trucks(tracked)
        scores = self._scores(tracked)
        # Our zones hide all that is outside them, and Frigate's do not.
        everything = [{"name": "anywhere", "polygon": _WHOLE_PICTURE}] if zones else []
        spec = {
            "classes": list(classes),
            "classMinScorePercent": {k: scores[v] for k, v in classes.items() if v in scores}
            | scores,
            "zones": [*zones.values(), *everything],
            "ignore": self._ignored(tracked),
            "sinks": sinks,
        }
        rules = self._rules(name, classes, zones) if self.alerts else []
        self.draft.add_stream(name, streams, {k: v for k, v in spec.items() if v}, rules)
        self._note(name, streams)
        for frigate_zone in zones:
            if only := self.own["zones"][frigate_zone]["objects"]:
                only.leave("the zone's events and counts are of every class; alerts keep to it")
        notes = {
            "`truck` was added to `car`, since Frigate calls trucks cars": classes.keys() - tracked,
            "models score differently: lower classMinScorePercent if objects are missed": scores,
            "Frigate's default threshold suits its own models, and is not set": not scores,
            "the zone `anywhere` keeps objects outside your zones, as Frigate does": zones,
            "add `notify` to an AlertRule to be told of its alerts": rules,
            f"{frigate_name} is now {name}": name != frigate_name.replace("_", "-"),
        }
        self.draft.notes += [note for note, applies in notes.items() if applies]

    def _check_is_on(self) -> None:
        if self.own["enabled"].is_off():
            raise self.own.error("it is switched off")
        detection = self._setting("detect", "enabled")
        if detection.is_off():
            raise self.own.error("its detection is switched off")
        if not detection and not self.detects_by_default:
            raise self.own.error("since 0.16, detection is off unless detect.enabled is true")

    def _trucks(self, tracked: list[str]) -> dict[str, str]:
        """Frigate's label files call trucks cars, whatever the model."""
        if "car" not in tracked:
            return {}
        if any(each.value == "truck" for each in self.root.find("model.labelmap.*")):
            self.draft.notes.append("`car` does not bring `truck`, which model.labelmap sets apart")
            return {}
        return {"truck": "car"}

    def _rules(
        self, name: str, classes: dict[str, str], zones: dict[str, Document]
    ) -> list[Document]:
        names = {frigate_name: zone["name"] for frigate_name, zone in zones.items()}
        try:
            rules = CameraRules(self.root, self.own, classes, names).specs()
        except BadInput as error:
            self.draft.left_out.append(f"the alerts of {name}: {error}")
            return []
        alerting = {zone for rule in rules for zone in rule.get("zones", ())}
        for frigate_name, zone in zones.items():
            if "dwell" in zone and zone["name"] in alerting:
                loss = "it gives a Dwelled event, but an alert starts as soon as an object enters"
                self.own["zones"][frigate_name]["loitering_time"].leave(loss)
        return rules

    def _note(self, name: str, streams: list[StreamUrl]) -> None:
        url = streams[0].url
        if url.startswith("/"):
            self.draft.notes.append(f"{name}: its path is one in Frigate's container")
        if re.match(r"\w+s://", url) and not url.endswith(INSECURE_SUFFIX):
            advice = f"if the camera signs its own, end the URL with {INSECURE_SUFFIX}"
            self.draft.notes.append(f"{name}: its certificate is checked; {advice}")

    def _setting(self, *keys: str) -> FrigateSetting:
        return inherited(self.root, self.own, *keys)

    def _classes(self) -> list[str]:
        track = self._setting("objects", "track")
        if track.value is None:
            return ["person"]
        classes = []
        for label in track.listed():
            if (name := label.text().replace("_", " ")) in COCO_80:
                classes.append(name)
            else:
                label.leave(f"the built-in models do not know {label.text()}")
        if not classes:
            raise track.error("names no class that the built-in models know")
        return list(dict.fromkeys(classes))

    def _filter(self, label: str, key: str) -> FrigateSetting:
        spellings = (label, label.replace(" ", "_"))
        first, second = (self._setting("objects", "filters", each, key) for each in spellings)
        return first or second

    def _scores(self, classes: list[str]) -> dict[str, int]:
        """There is one score here, so of `min_score` and `threshold` the higher holds."""
        scores: dict[str, int] = {}
        for label in classes:
            for score in filter(None, (self._filter(label, key) for key in _SCORE_KEYS)):
                with or_left_out(score):
                    if score.number() > 1:
                        raise score.error("must be from 0 to 1")
                    scores[label] = max(round(100 * score.number()), scores.get(label, 1))
        return scores

    def _size(self) -> shapes.Size | None:
        width, height = (self._setting("detect", key) for key in ("width", "height"))
        size = (width.number(), height.number()) if width and height else (0, 0)
        return size if all(size) else None

    def _zones(self) -> dict[str, Document]:
        """By Frigate's names."""
        zones: dict[str, Document] = {}
        for frigate_name, zone in self.own["zones"].named().items():
            with or_left_out(zone):
                if zone["enabled"].is_off():
                    raise zone.error("it is switched off")
                found: Document = {"polygon": shapes.polygon(zone["coordinates"], self._size())}
                if zone["loitering_time"] and (seconds := zone["loitering_time"].number()):
                    found["dwell"] = f"{math.ceil(seconds)}s"
                taken = ["anywhere", *(each["name"] for each in zones.values())]
                zones[frigate_name] = {"name": unused_name(frigate_name, "zone", taken)} | found
        return zones

    def _ignored(self, classes: list[str]) -> list[Document]:
        """An ignored area hides every class, so a class's mask is kept only if all have it."""
        found = self._masks("objects", "mask")
        by_class = [self._masks("objects", "filters", label, "mask") for label in classes]
        for name, polygon, setting in (mask for masks in by_class for mask in masks):
            if all(any(polygon == other for _, other, _ in masks) for masks in by_class):
                found.append((name, polygon, setting))
            else:
                setting.leave("an ignored area hides every class, and this mask is for some")
        areas: dict[str, shapes.Polygon] = {}
        for name, polygon, _ in found:
            if polygon not in areas.values():
                areas[unused_name(name, "mask", areas)] = polygon
        return [{"name": name, "polygon": polygon} for name, polygon in areas.items()]

    def _masks(self, *keys: str) -> list[tuple[str, shapes.Polygon, FrigateSetting]]:
        masks = shapes.masks(self._setting(*keys))
        shared = reduce(getitem, keys, self.root)
        if isinstance(shared.value, dict) and isinstance(self._setting(*keys).value, dict):
            own = self._setting(*keys).value  # named masks are merged by name
            masks += [mask for mask in shapes.masks(shared) if mask[0] not in own]
        found = []
        for name, coordinates in masks:
            with or_left_out(coordinates):
                found.append((name, shapes.polygon(coordinates, self._size()), coordinates))
        return found
