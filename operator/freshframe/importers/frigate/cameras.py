"""Frigate's cameras as VideoStreams. A camera's own setting wins over the global one."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

from freshframe.importers.draft import Document, Draft, StreamUrl, unused_name
from freshframe.importers.frigate import shapes
from freshframe.importers.frigate.inputs import Inputs
from freshframe.importers.frigate.settings import FrigateSetting, Variables
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.address import INSECURE_SUFFIX, Login
from freshframe_inference.protocol.labels import COCO_80

_BROKER_SECRET = "frigate-mqtt"
_WHOLE_PICTURE = [[0, 0], [100, 0], [100, 100], [0, 100]]
_REASONS = {
    ("record",): "FreshFrame records no video",
    ("detectors",): "streams use yolox-nano unless you add an InferenceModel",
    ("model",): "streams use yolox-nano unless you add an InferenceModel",
    ("motion", "mask"): "restless areas are learned; `ignore` would hide the objects there too",
    ("detect", "fps"): "the plan sets the pace",
    ("mqtt", "topic_prefix"): "topics start with freshframe, since their payloads differ",
    ("mqtt", "tls_ca_certs"): "the broker's certificate is checked against SSL_CERT_FILE",
}


def convert(
    config: dict[str, Any], environment: Mapping[str, str], restream_host: str | None = None
) -> Draft:
    """`config` has its scalars as text. A camera that cannot be read costs no other."""
    root, draft = FrigateSetting(config), Draft()
    own = {k: v.text() for k, v in root["environment_vars"].named().items() if "FRIGATE_" in k}
    variables = Variables({**environment, **own})
    draft.passwords |= variables.passwords
    root["version"].take()
    sinks: list[Document] = []
    with _or_left_out(root["mqtt"]):
        sinks = _sinks(root["mqtt"], variables, draft)
    inputs = Inputs(root["go2rtc"], variables, restream_host)
    for name, camera in root["cameras"].named().items():
        with _or_left_out(camera):
            _Camera(root, camera, draft).add(name, inputs, sinks)
    if variables.unset:
        message = f"set these variables as Frigate has them: {', '.join(sorted(variables.unset))}"
        raise BadInput("MissingSetting", message)
    for section in (root, *root["cameras"].named().values()):
        for keys, reason in _REASONS.items():
            with contextlib.suppress(BadInput):
                reduce(getitem, keys, section).leave(reason)
    draft.left_out += root.left_out()
    return draft


@contextlib.contextmanager
def _or_left_out(setting: FrigateSetting) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        setting.leave(re.sub(rf"^{re.escape(str(setting))}(\.|: )", "", str(error)))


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

    def add(self, frigate_name: str, inputs: Inputs, sinks: list[Document]) -> None:
        if self.own["enabled"].is_off():
            raise self.own.error("it is switched off")
        if self._setting("detect", "enabled").is_off():
            raise self.own.error("its detection is switched off")
        name = unused_name(frigate_name, "camera", self.draft.stream_names)
        streams, classes = inputs.of(self.own), self._classes()
        scores = self._scores(classes)
        with_trucks = "car" in classes and "truck" not in classes and not self.root["model"]
        spec = {
            "classes": [*classes, "truck"] if with_trucks else classes,
            "classMinScorePercent": scores
            | ({"truck": scores["car"]} if with_trucks and "car" in scores else {}),
            "zones": self._zones(),
            "ignore": self._ignored(classes),
            "sinks": sinks,
        }
        self.draft.add_stream(name, streams, {key: value for key, value in spec.items() if value})
        self._note(name, streams)
        notes = {
            "`truck` was added to `car`, since Frigate calls trucks cars": with_trucks,
            "models score differently: lower classMinScorePercent if objects are missed": scores,
            "the zone `anywhere` keeps objects outside your zones, as Frigate does": spec["zones"],
            f"{frigate_name} is now {name}": name != frigate_name.replace("_", "-"),
        }
        self.draft.notes += [note for note, applies in notes.items() if applies]

    def _note(self, name: str, streams: list[StreamUrl]) -> None:
        url = streams[0].url
        if url.startswith("/"):
            self.draft.notes.append(f"{name}: its path is one in Frigate's container")
        if re.match(r"\w+s://", url) and not url.endswith(INSECURE_SUFFIX):
            advice = f"if the camera signs its own, end the URL with {INSECURE_SUFFIX}"
            self.draft.notes.append(f"{name}: its certificate is checked; {advice}")

    def _setting(self, *keys: str) -> FrigateSetting:
        own, shared = (reduce(getitem, keys, section) for section in (self.own, self.root))
        if own.value is None:
            return shared
        shared.take()
        return own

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
        scores = {}
        for label in classes:
            if score := self._filter(label, "min_score"):
                with _or_left_out(score):
                    if score.number() > 1:
                        raise score.error("must be from 0 to 1")
                    scores[label] = max(round(100 * score.number()), 1)
        return scores

    def _size(self) -> shapes.Size | None:
        width, height = (self._setting("detect", key) for key in ("width", "height"))
        size = (width.number(), height.number()) if width and height else (0, 0)
        return size if all(size) else None

    def _zones(self) -> list[Document]:
        zones: dict[str, Document] = {}
        for frigate_name, zone in self.own["zones"].named().items():
            with _or_left_out(zone):
                if zone["enabled"].is_off():
                    raise zone.error("it is switched off")
                found: Document = {"polygon": shapes.polygon(zone["coordinates"], self._size())}
                if zone["loitering_time"] and (seconds := zone["loitering_time"].number()):
                    found["dwell"] = f"{math.ceil(seconds)}s"
                zones[unused_name(frigate_name, "zone", [*zones, "anywhere"])] = found
        # Our zones hide all that is outside them, and Frigate's do not.
        everything = {"anywhere": {"polygon": _WHOLE_PICTURE}} if zones else {}
        return [{"name": name, **zone} for name, zone in (zones | everything).items()]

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
            with _or_left_out(coordinates):
                found.append((name, shapes.polygon(coordinates, self._size()), coordinates))
        return found
