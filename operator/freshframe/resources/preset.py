"""StreamPreset: settings that many streams share, written once.

The API server fills in a stream's defaults before anyone can read it. So a field that is at its
default counts as left out, here as there, unless the stream names it in `overrides`.
"""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from freshframe.resources.base import Part, Resource
from freshframe.resources.stream import StreamSettings, VideoStream


class _Selection(Part):
    stream_selector: Annotated[dict[str, str], Field(max_length=32)] = Field({})
    """The labels that a stream must have. By default, every stream of the namespace."""


class StreamPresetSpec(StreamSettings, _Selection):
    pass


class StreamPreset(Resource):
    """Settings for the streams that it selects, where they have none of their own."""

    kind: Literal["StreamPreset"] = "StreamPreset"
    spec: StreamPresetSpec = StreamPresetSpec()
    """Which streams, and their settings. Of several presets that give a field, the one that names
    the most labels wins, then the first by name."""

    def selects(self, stream: VideoStream) -> bool:
        namespace, labels = self.metadata.namespace or "default", stream.metadata.labels or {}
        return stream.namespace == namespace and self.spec.stream_selector.items() <= labels.items()

    def to_dict(self) -> dict[str, Any]:
        """Without defaults, which would overrule other presets."""
        given = self.spec.model_dump(mode="json", include=self.spec.model_fields_set)
        whole = super().to_dict()
        return whole | {"spec": {key: whole["spec"][key] for key in given if key in whole["spec"]}}


def with_presets(stream: VideoStream, presets: Iterable[StreamPreset]) -> VideoStream:
    """The stream as it is to run. Raises ValueError if its presets do not go with it."""
    if not (givers := _givers(stream, presets)):
        return stream
    taken = {name: getattr(preset.spec, name) for name, preset in givers.items()}
    spec = stream.spec.model_copy(update=taken)
    if fault := spec.contradiction:
        names = " and ".join(sorted({preset.name for preset in givers.values()}))
        raise ValueError(f"spec: with the StreamPreset {names}, {fault}")
    return stream.model_copy(update={"spec": spec})


def overruled(stream: VideoStream, presets: Iterable[StreamPreset]) -> Iterator[str]:
    """A complaint for each field that the stream spells out, and would lose all the same."""
    for name, preset in _givers(stream, presets).items():
        own, field = getattr(stream.spec, name), StreamSettings.model_fields[name].alias
        if name in stream.spec.model_fields_set and own != getattr(preset.spec, name):
            yield (
                f"spec.{field}: is the default, so the StreamPreset {preset.name} would win; "
                f"to keep it, add `overrides: [{field}]`"
            )


def _givers(stream: VideoStream, presets: Iterable[StreamPreset]) -> dict[str, StreamPreset]:
    """By the name of each field that the stream takes from a preset."""
    givers: dict[str, StreamPreset] = {}
    chosen = (preset for preset in presets if preset.selects(stream))
    for preset in sorted(chosen, key=lambda each: (-len(each.spec.stream_selector), each.name)):
        for name in sorted(preset.spec.model_fields_set - {"stream_selector"}):
            if not _is_own(stream, name):
                givers.setdefault(name, preset)
    return givers


def _is_own(stream: VideoStream, name: str) -> bool:
    field, spec = StreamSettings.model_fields[name], stream.spec
    if field.alias in spec.overrides:
        return True
    is_filled_in = field.default not in (None, (), {}) and getattr(spec, name) == field.default
    return name in spec.model_fields_set and not is_filled_in
