"""Refuses an edit that parses, and yet would break something that works."""

from collections.abc import Iterator
from pathlib import Path

from freshframe.local.runtime import pools_of
from freshframe.resources import AlertRule, VideoStream, checks
from freshframe.resources.catalogue import CATALOGUE, models_of
from freshframe.resources.manifests import Manifests, Object, identity_of
from freshframe_inference.protocol import BadInput


def check_edit(manifests: Manifests, earlier: Manifests) -> None:
    """Raises BadInput with each new fault. One that the run already has holds nothing up."""
    before, lines = {identity_of(thing): thing for thing in earlier.objects}, []
    for thing in manifests.objects:
        old = before.get(identity := identity_of(thing))
        if isinstance(thing, AlertRule) and thing == old:
            continue  # or it would keep its last camera from being removed
        known = set(_faults(old, earlier)) if old else set()
        place = manifests.origins.get(identity, "--camera")
        lines += [f"{place}: {each}" for each in _faults(thing, manifests) if each not in known]
    if lines:
        raise BadInput("InvalidManifest", "\n".join(lines))


def _faults(thing: Object, manifests: Manifests) -> Iterator[str]:
    yield from checks.refusals(thing)
    if isinstance(thing, VideoStream):
        yield from (f"VideoStream {thing.name}: {each}" for each in _lacks(thing, manifests))
    fault = thing.fault(manifests.streams) if isinstance(thing, AlertRule) else None
    if fault and fault.reason != "NoStreams":
        yield f"AlertRule {thing.metadata.name}: {fault.message}"


def _lacks(stream: VideoStream, manifests: Manifests) -> Iterator[str]:
    spec = stream.spec
    if spec.source.is_path and not _exists(spec.source.url):
        yield "spec.source.url: there is no such file"
    if spec.pool not in pools_of(manifests):
        yield f"spec.pool: there is no EdgePool named {spec.pool}"
    try:
        models_of(stream, CATALOGUE | {model.name: model for model in manifests.models})
    except BadInput as fault:
        yield f"spec.models: {fault}"


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except (OSError, ValueError):
        return False
