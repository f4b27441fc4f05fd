"""Turns manifest files into resources, or into errors that name file, document and field."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from freshframe.resources.base import NAME_PATTERN, SHORT_NAME_PATTERN
from freshframe.resources.documents import read_documents, shown_key
from freshframe.resources.model import InferenceModel
from freshframe.resources.outline import NO_SPACE, outlined
from freshframe.resources.pool import EdgePool
from freshframe.resources.preset import StreamPreset, overruled, with_presets
from freshframe.resources.rule import AlertRule
from freshframe.resources.secret import Secret
from freshframe.resources.stream import VideoStream
from freshframe.resources.units import DURATION_PATTERN
from freshframe_inference.protocol import BadInput

Object = VideoStream | InferenceModel | EdgePool | AlertRule | StreamPreset | Secret
Identity = tuple[str, str]
"""A kind, and NAMESPACE/NAME."""
_KINDS: dict[str, type[Object]] = {kind.__name__: kind for kind in get_args(Object)}
_CLUSTER_ONLY_KINDS = ("Namespace", "PersistentVolume", "PersistentVolumeClaim")
_SUFFIXES = (".yaml", ".yml", ".json")
_MAX_ERRORS = 20
_PLAIN_WORDS = {
    "extra_forbidden": "unknown field",
    "missing": "required",
    "tuple_type": "must be a list",
    "model_type": "must be a mapping",
    "dict_type": "must be a mapping",
    "string_type": "must be text; put it in quotes",
    NAME_PATTERN: "must be lower-case letters a to z and digits, with dashes or dots between",
    SHORT_NAME_PATTERN: "must be lower-case letters a to z and digits, with dashes between",
    DURATION_PATTERN: "must be a duration such as 30s or 1m30s",
}
"""By the type of an error, or by the pattern that was not matched."""


@dataclass(frozen=True)
class Manifests:
    objects: tuple[Object, ...] = ()
    """Each stream has what its presets give it."""
    origins: Mapping[Identity, Path] = field(default_factory=dict)
    """The file of each object that came from one."""

    @property
    def streams(self) -> list[VideoStream]:
        return [o for o in self.objects if isinstance(o, VideoStream)]

    @property
    def models(self) -> list[InferenceModel]:
        return [o for o in self.objects if isinstance(o, InferenceModel)]

    @property
    def pools(self) -> list[EdgePool]:
        return [o for o in self.objects if isinstance(o, EdgePool)]

    @property
    def rules(self) -> list[AlertRule]:
        return [o for o in self.objects if isinstance(o, AlertRule)]

    @property
    def presets(self) -> list[StreamPreset]:
        return [o for o in self.objects if isinstance(o, StreamPreset)]

    @property
    def secrets(self) -> list[Secret]:
        return [o for o in self.objects if isinstance(o, Secret)]


def identity_of(thing: Object) -> Identity:
    scoped = not isinstance(thing, EdgePool | InferenceModel)
    return thing.kind, f"{(scoped and thing.metadata.namespace) or 'default'}/{thing.metadata.name}"


def explain(error: ValidationError) -> list[str]:
    """One line for each wrong field. The values are left out, since one may be a password."""
    details = error.errors(include_input=False)
    holders = {detail["loc"][:depth] for detail in details for depth in range(len(detail["loc"]))}
    lines = []
    for detail in details:
        place = detail["loc"]
        if detail["type"] == "too_short" and place in holders:
            continue  # the list is short only because its wrong items were left out
        steps = (f"[{p}]" if isinstance(p, int) else f".{shown_key(p)}" for p in place)
        field = "".join(steps).lstrip(".")
        words = detail["msg"].removeprefix("Value error, ").replace("Tuple", "List")
        words = _PLAIN_WORDS.get(detail.get("ctx", {}).get("pattern", detail["type"]), words)
        if detail["type"] == "extra_forbidden" and place[-1] in _spec_fields(error.title):
            words += "; it belongs directly under spec, so check its indentation"
        elif field.endswith("***"):
            words += f"; {NO_SPACE}" if field.endswith(":***") else "; check the quotes before it"
        lines.append(f"{field}: {words}")
    return lines


def _spec_fields(kind: str) -> set[str | None]:
    spec = _KINDS[kind].model_fields.get("spec") if kind in _KINDS else None
    fields = getattr(spec and spec.annotation, "model_fields", {})
    return {field.alias for field in fields.values()}


def load_manifests(paths: Iterable[Path]) -> Manifests:
    """Read files and folders. Raises BadInput with all that is wrong in them."""
    objects: list[Object] = []
    errors: list[str] = []
    defined: dict[Identity, str] = {}
    origins: dict[Identity, Path] = {}
    for file in manifest_files(paths):
        for place, document in _documents(file):
            if len(errors) > _MAX_ERRORS:
                break
            try:
                parsed = _parse(document, file.absolute().parent)
            except ValidationError as error:
                errors += [f"{place}: {line}" for line in explain(error)]
            except ValueError as error:
                errors.append(f"{place}: {error}")
            else:
                identity = identity_of(parsed)
                if identity in defined:
                    errors.append(
                        f"{place}: metadata.name: duplicate {parsed.kind} "
                        f"{parsed.metadata.name}, first in {defined[identity]}"
                    )
                defined.setdefault(identity, place)
                origins.setdefault(identity, file)
                objects.append(parsed)
    presets = Manifests(tuple(objects)).presets
    for index, thing in enumerate(objects):
        if isinstance(thing, VideoStream):
            place = defined[identity_of(thing)]
            if not thing.metadata.uid:  # one from a cluster spells out every default
                errors += [f"{place}: {line}" for line in overruled(thing, presets)]
            try:
                objects[index] = with_presets(thing, presets)
            except ValueError as error:
                errors.append(f"{place}: {error}")
    if errors:
        more = ["and more"] if len(errors) > _MAX_ERRORS else []
        raise BadInput("InvalidManifest", "\n".join(errors[:_MAX_ERRORS] + more))
    return Manifests(tuple(objects), origins)


def manifest_files(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        inside = [p for p in sorted(path.iterdir()) if p.suffix.lower() in _SUFFIXES]
        if not inside:
            raise BadInput("InvalidManifest", f"{path}: holds no .yaml, .yml or .json file")
        yield from (p for p in inside if not p.name.startswith("."))


def _documents(file: Path) -> Iterator[tuple[str, Any]]:
    for number, document in read_documents(file):
        yield from _items(f"{file}: document {number}", document)


def _items(place: str, document: Any) -> Iterator[tuple[str, Any]]:
    kind = document.get("kind") if isinstance(document, dict) else None
    items = document.get("items") if str(kind).endswith("List") else document
    if isinstance(items, list):
        for index, item in enumerate(items):
            yield from _items(f"{place}: items[{index}]", item)
    elif kind not in _CLUSTER_ONLY_KINDS:
        yield place, document


def _parse(document: Any, folder: Path) -> Object:
    if not isinstance(document, dict):
        raise ValueError("must be a mapping with apiVersion, kind and metadata")
    kind = _KINDS.get(str(document.get("kind")))
    if kind is None:
        raise ValueError(f"kind: must be one of {', '.join(_KINDS)}")
    if "apiVersion" not in document:
        raise ValueError("apiVersion: required")
    parsed = kind.model_validate(outlined(document, kind), by_name=False)
    return _anchored(parsed, folder)


def _anchored(parsed: Object, folder: Path) -> Object:
    """The object with its relative path started at `folder`."""
    if isinstance(parsed, VideoStream) and parsed.spec.source.is_path:
        change = {"url": str(folder / parsed.spec.source.url)}
    elif isinstance(parsed, InferenceModel) and (path := parsed.spec.source.path):
        # A model that is not beside the manifest is left to FRESHFRAME_MODEL_PATH.
        change = {"path": str(folder / path) if (folder / path).exists() else path}
    else:
        return parsed
    source = parsed.spec.source.model_copy(update=change)
    return parsed.model_copy(update={"spec": parsed.spec.model_copy(update={"source": source})})
