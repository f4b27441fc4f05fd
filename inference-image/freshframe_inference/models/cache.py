"""The folder that holds downloaded and rewritten models, shared by any number of processes."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def cache_folder() -> Path:
    if folder := os.environ.get("FRESHFRAME_CACHE_DIR"):
        return Path(folder)
    # Path.home() raises in a container whose user has no home. This gives "~" instead.
    home = os.path.expanduser("~")  # noqa: PTH111
    default = Path(home if home != "~" else "/", ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or default, "freshframe")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def replacing(target: Path, partial: Path | None = None) -> Iterator[BinaryIO]:
    """A file that becomes `target` if the block succeeds, so no reader ever sees half of it."""
    partial = partial or target.with_suffix(f".{uuid.uuid4().hex}.part")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
