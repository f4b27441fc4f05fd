"""What each stream has learned, kept on disk as a cluster keeps it in the stream's status."""

import contextlib
import logging
import math
import time
from collections.abc import Mapping
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import to_json

from freshframe.resources import InferenceModel, VideoStream, VideoStreamStatus
from freshframe.resources.base import Part
from freshframe.resources.catalogue import models_of
from freshframe_inference.protocol import BadInput, address, token_digest

_SAVE_SECONDS = 300.0
"""Rare, since the disk may be a memory card."""
_log = logging.getLogger(__name__)


class _Record(Part):
    basis: str
    """A digest of what it was learned under."""
    status: VideoStreamStatus


class LearnedFiles:
    """With no `folder`, nothing is kept. A file that cannot be used is only learned anew."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._newest: dict[str, tuple[VideoStream, Mapping[str, InferenceModel]]] = {}
        self._saved: dict[str, tuple[float, object]] = {}

    def restored(self, stream: VideoStream, models: Mapping[str, InferenceModel]) -> VideoStream:
        if not self._folder:
            return stream
        try:
            record = _Record.model_validate_json(_path(self._folder, stream.key).read_bytes())
        except (OSError, ValidationError):
            return stream
        status = record.status
        if record.basis != _basis(stream, models):
            status = VideoStreamStatus(switched_off=status.switched_off)
        status = status.model_copy(update={"observed_generation": stream.metadata.generation})
        self._saved[stream.key] = time.monotonic(), _outline(status)
        return stream.model_copy(update={"status": status})

    def note(self, stream: VideoStream, models: Mapping[str, InferenceModel]) -> None:
        """Call it with each new status."""
        self._newest[stream.key] = stream, models
        saved_at, outline = self._saved.get(stream.key, (math.inf, _outline(VideoStreamStatus())))
        if outline != _outline(stream.status) or time.monotonic() - saved_at > _SAVE_SECONDS:
            self._save(stream.key)

    def forget(self, key: str) -> None:
        self._newest.pop(key, None)
        self._saved.pop(key, None)
        if self._folder:
            with contextlib.suppress(OSError):
                _path(self._folder, key).unlink()

    def flush(self) -> None:
        for key in self._newest.keys() & self._saved.keys():
            self._save(key)

    def _save(self, key: str) -> None:
        stream, models = self._newest[key]
        status = stream.status
        self._saved[key] = time.monotonic(), _outline(status)
        if not self._folder:
            return
        kept = VideoStreamStatus(
            profile=status.profile, memory=status.memory, switched_off=status.switched_off
        )
        record, path = _Record(basis=_basis(stream, models), status=kept), _path(self._folder, key)
        try:
            self._folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._folder.mkdir(exist_ok=True)
            path.with_suffix(".partial").write_text(record.model_dump_json(exclude_none=True))
            path.with_suffix(".partial").replace(path)
        except OSError as error:
            _log.info("what %s has learned will not outlive a restart: %s", key, error)


def _path(folder: Path, key: str) -> Path:
    return folder / f"{key.replace('/', '.')}.json"


def _outline(status: VideoStreamStatus) -> object:
    """A change in this is saved at once."""
    return status.profile is not None, status.switched_off


def _basis(stream: VideoStream, models: Mapping[str, InferenceModel]) -> str:
    try:
        basis = stream.config(models_of(stream, models)).basis
    except BadInput:
        return ""
    return token_digest(to_json([address.mask(stream.spec.source.url), basis]).decode())
