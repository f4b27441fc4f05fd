"""Writes a stream's shapes into its manifest, from which a local run then takes them up."""

import asyncio
import codecs
import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fastapi import APIRouter, HTTPException
from pydantic import ValidationError

from freshframe.resources import VideoStream
from freshframe.resources.files import ManifestFiles
from freshframe.resources.manifests import explain, load_manifests
from freshframe.resources.stream import VideoStreamSpec
from freshframe.web import yaml_edit
from freshframe.web.schema import Geometry, GeometryChange
from freshframe_inference.protocol import BadInput

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def geometry_of(spec: VideoStreamSpec) -> Geometry:
    return Geometry(**{name: getattr(spec, name) for name in Geometry.model_fields})


def can_write(file: Path) -> bool:
    real = Path(os.path.realpath(file))
    return os.access(real, os.W_OK) and os.access(real.parent, os.W_OK)


def saving_routes(files: ManifestFiles) -> APIRouter:
    routes = APIRouter(prefix="/api/v1", responses={401: {"description": "No valid token."}})
    one_at_a_time = asyncio.Lock()

    @routes.put(
        "/streams/{namespace}/{name}/geometry",
        status_code=204,
        responses={409: {"description": "The file has other shapes by now, or cannot be edited."}},
    )
    async def save_geometry(namespace: str, name: str, change: GeometryChange) -> None:
        """On a local run, write `wanted` into the stream's manifest, if that still has `base`."""
        if (file := files.file_of("VideoStream", key := f"{namespace}/{name}")) is None:
            raise HTTPException(404, f"no file defines a stream {key}")
        async with one_at_a_time:
            try:
                await asyncio.to_thread(save, file, key, change, files)
            except OSError as error:
                raise HTTPException(409, f"{file.name}: {error.strerror}") from None

    return routes


def save(file: Path, key: str, change: GeometryChange, files: ManifestFiles) -> None:
    """Whatever else has been edited in the file meanwhile is kept."""
    if files.fault:
        raise HTTPException(409, f"mend the files first: {files.fault}")
    if not can_write(file):
        raise HTTPException(409, f"{file.name} or its folder is read-only")
    before = file.read_bytes()
    in_file = _stream_in(file, key)
    if geometry_of(in_file.spec) != change.base:
        raise HTTPException(409, f"the shapes in {file.name} have been edited meanwhile")
    base, wanted = (
        each.model_dump(mode="json", by_alias=True, exclude_none=True)
        for each in (change.base, change.wanted)
    )
    changed = {kind: shapes for kind, shapes in wanted.items() if shapes != base[kind]}
    in_force = next((each for each in files.manifests.streams if each.key == key), in_file)
    try:
        VideoStreamSpec.model_validate(in_force.spec.to_dict() | wanted)
    except ValidationError as error:
        raise HTTPException(422, explain(error)[0].lstrip(": ")) from None
    if changed:
        _replace(file, before, _edited(file, before, key, changed))


def _stream_in(file: Path, key: str) -> VideoStream:
    try:
        return next(stream for stream in load_manifests([file]).streams if stream.key == key)
    except BadInput as fault:
        raise HTTPException(409, f"mend the files first: {fault}") from None
    except StopIteration:
        raise HTTPException(409, f"{file.name} no longer defines this stream") from None


def _edited(file: Path, content: bytes, key: str, shapes: dict[str, Any]) -> bytes:
    """In the encoding that it has."""
    mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
    encoding = _MARKS.get(mark) or {0: "utf-16-be", 1: "utf-16-le"}.get(
        content[:2].find(0), "utf-8"
    )
    try:
        text = content.removeprefix(mark).decode(encoding)
        place = next(_places(yaml_edit.documents_of(text), key))
        return mark + yaml_edit.with_values(text, (*place, "spec"), shapes).encode(encoding)
    except (yaml_edit.NotEditable, UnicodeError, StopIteration):
        cause = "saving would change more than this stream, as when an anchor shares its shapes"
        raise HTTPException(409, f"edit {file.name} by hand: {cause}") from None


def _places(value: Any, key: str) -> Iterator[yaml_edit.Place]:
    """Where the stream is, among documents and their Lists."""
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from ((index, *place) for place in _places(item, key))
    elif isinstance(value, dict) and value.get("kind") == "VideoStream":
        metadata = value["metadata"]
        if f"{metadata.get('namespace') or 'default'}/{metadata['name']}" == key:
            yield ()
    elif isinstance(value, dict):
        yield from (("items", *place) for place in _places(value.get("items"), key))


def _replace(file: Path, before: bytes, after: bytes) -> None:
    """Whole or not at all. A symlink stays one, and the file keeps its mode and owner."""
    real = Path(os.path.realpath(file))
    handle, name = tempfile.mkstemp(prefix=".saving-", dir=real.parent)
    try:
        with os.fdopen(handle, "wb") as written:
            shutil.copymode(real, name)
            for owner in ((-1, real.stat().st_gid), (real.stat().st_uid, -1)):
                with contextlib.suppress(PermissionError):
                    os.fchown(handle, *owner)
            written.write(after)
            written.flush()
            os.fsync(handle)
        if real.read_bytes() != before:
            raise HTTPException(409, f"{file.name} has been edited meanwhile")
        Path(name).replace(real)
    finally:
        Path(name).unlink(missing_ok=True)
