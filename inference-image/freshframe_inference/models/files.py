"""Finds a model's file on this machine, and fetches it only if it is not there."""

import os
from pathlib import Path
from urllib.parse import unquote, urlsplit

from freshframe_inference.protocol import MAX_MODEL_BYTES, BadInput, ModelConfig

from .download import Progress, fetch, file_digest, too_large
from .impostors import identify

BUILTIN = Path(__file__).with_name("builtin")


def locate(config: ModelConfig, progress: Progress | None = None) -> Path:
    """The model's file, within the size limit and matching any digest that was given."""
    folders = [*map(Path, filter(None, os.environ.get("FRESHFRAME_MODEL_PATH", "").split(":")))]
    folders.append(BUILTIN)
    name = config.path or _file_name(config.url or "")
    # An absolute name replaces the folder that it is joined to.
    for path in (folder / name for folder in folders):
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises in a folder we may not read)
            _check(path, config.sha256)
            return path
    if config.url:
        return fetch(config.url, config.sha256, progress)
    if not name:
        raise BadInput("ModelNotFound", "it has neither a path nor a URL")
    where = "" if Path(name).is_absolute() else " in FRESHFRAME_MODEL_PATH or among the built-ins"
    raise BadInput("ModelNotFound", f"there is no file {name}{where}")


def _file_name(url: str) -> str:
    try:
        return Path(unquote(urlsplit(url).path)).name
    except ValueError:
        raise BadInput("DownloadFailed", "its URL is malformed") from None


def _check(path: Path, sha256: str | None) -> None:
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_MODEL_BYTES:
                raise too_large(str(path))
        if sha256 and (actual := file_digest(path)) != sha256.lower():
            kind = f"; it is {kind}" if (kind := identify(path)) else ""
            raise BadInput("DigestMismatch", f"{path} has the SHA-256 {actual}, not {sha256}{kind}")
    except OSError as error:
        raise BadInput("ModelNotFound", f"cannot read {path}: {error.strerror}") from None
