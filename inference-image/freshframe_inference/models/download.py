"""Downloads a model into the cache: once, however many processes ask, and checked by digest."""

import fcntl
import hashlib
import http.client
import os
import re
import string
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, urljoin, urlsplit

from freshframe_inference.process.http_client import HttpClient, NotHttp
from freshframe_inference.protocol import MAX_MODEL_BYTES, BadInput, Fault

from .impostors import identify

Progress = Callable[[int, int | None], None]
"""Told the bytes so far, and the total if the server names one."""

SILENCE_SECONDS = 30.0
_STORE_SILENCE_SECONDS = 5.0
_CHUNK_BYTES = 2**18
_MAX_REDIRECTS = 10
_REDIRECT_STATUSES = (301, 302, 303, 307, 308)


class _OnItsWay(Fault):
    """The store is still fetching the file, and has waited a moment before saying so."""


def too_large(what: str) -> BadInput:
    return BadInput("ModelTooLarge", f"{what} is over the limit of {MAX_MODEL_BYTES >> 20} MiB")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cache_folder() -> Path:
    if folder := os.environ.get("FRESHFRAME_CACHE_DIR"):
        return Path(folder)
    if folder := os.environ.get("XDG_CACHE_HOME"):
        return Path(folder, "freshframe")
    try:
        return Path.home() / ".cache" / "freshframe"
    except RuntimeError:
        raise Fault("DownloadFailed", "this user has no home; set FRESHFRAME_CACHE_DIR") from None


def fetch(url: str, sha256: str | None, progress: Progress | None) -> Path:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise BadInput("DownloadFailed", "its URL must start with http:// or https://")
    if parts.username is not None:
        raise BadInput("DownloadFailed", "its URL may not hold a login; use a signed URL or a path")
    sha256 = (sha256 or "").lower()
    if not re.fullmatch("[0-9a-f]{64}", sha256):
        raise BadInput("DigestMismatch", "a URL needs the file's sha256, as 64 hex digits")

    target = cache_folder() / "models" / f"{sha256}.onnx"
    try:
        if not _intact(target, sha256):
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.with_suffix(".lock").open("a") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if not _intact(target, sha256):
                    target.unlink(missing_ok=True)
                    _from_the_cluster(sha256, target, progress)
                if not target.is_file():
                    _store(url, sha256, target, progress, SILENCE_SECONDS, proxied=True)
    except OSError as error:
        raise Fault(
            "DownloadFailed",
            f"cannot write to the cache {target.parent}: {error.strerror}; "
            "set FRESHFRAME_CACHE_DIR to a writable folder",
        ) from None
    return target


def _intact(path: Path, sha256: str) -> bool:
    return path.is_file() and file_digest(path) == sha256


def _from_the_cluster(sha256: str, target: Path, progress: Progress | None) -> None:
    """From the operator's store, which fetches each file once for all workers, if it can."""
    if store := os.environ.get("FRESHFRAME_MODEL_STORE"):
        url = f"{store}/models/{sha256}"
        with suppress(Fault):
            while not target.is_file():
                with suppress(_OnItsWay):
                    _store(url, sha256, target, progress, _STORE_SILENCE_SECONDS, proxied=False)


def _store(
    url: str,
    sha256: str,
    target: Path,
    progress: Progress | None,
    silence_seconds: float,
    proxied: bool,
) -> None:
    # Under the lock one name is enough, and what a killed process left is overwritten.
    partial = target.with_suffix(".part")
    try:
        with partial.open("wb") as file, closing(_chunks(url, silence_seconds, proxied)) as chunks:
            for chunk, total in chunks:
                file.write(chunk)
                if progress:
                    progress(file.tell(), total)
        if (actual := file_digest(partial)) != sha256:
            kind = f"; it is {what}" if (what := identify(partial)) else ""
            raise BadInput(
                "DigestMismatch", f"{_public(url)} has the SHA-256 {actual}, not {sha256}{kind}"
            )
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _chunks(
    url: str, silence_seconds: float, proxied: bool
) -> Generator[tuple[bytes, int | None], None, None]:
    received = 0
    try:
        with _get(url, silence_seconds, proxied) as response:
            if not 200 <= response.status < 300:
                raise _failed(url, f"HTTP {response.status}")
            if response.status == 202:
                raise _OnItsWay("DownloadFailed", f"{_public(url)} answers that it is not ready")
            total: int | None = response.length
            if (total or 0) > MAX_MODEL_BYTES:
                raise too_large(_public(url))
            while chunk := response.read(_CHUNK_BYTES):
                received += len(chunk)
                if received > MAX_MODEL_BYTES:
                    raise too_large(_public(url))
                yield chunk, total
    except (OSError, NotHttp) as error:
        raise _failed(url, str(error)) from None
    except (http.client.HTTPException, ValueError) as error:
        # Only the kind of error: their text quotes the URL's query.
        raise _failed(url, type(error).__name__) from None
    if total is not None and received < total:
        raise _failed(url, f"it ended after {received} of {total} bytes")


@contextmanager
def _get(url: str, silence_seconds: float, proxied: bool) -> Iterator[http.client.HTTPResponse]:
    """The first answer that is not a redirect to follow. Those lead only to HTTP or HTTPS."""
    for redirects_left in range(_MAX_REDIRECTS, -1, -1):
        parts = urlsplit(url)
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        with (
            closing(HttpClient.for_url(url, silence_seconds, proxied=proxied)) as client,
            client.request("GET", target, {"Connection": "close"}) as answer,
        ):
            link = answer.getheader("Location") if answer.status in _REDIRECT_STATUSES else None
            url = urljoin(url, quote(link or "", string.punctuation, encoding="latin-1"))
            if not (link and redirects_left and urlsplit(url).scheme in ("http", "https")):
                yield answer
                return


def _failed(url: str, cause: str) -> Fault:
    advice = "put the file in a folder named by FRESHFRAME_MODEL_PATH"
    if "FRESHFRAME_MODEL_STORE" in os.environ:
        advice = "give the cluster the file with `freshframe store`"
    return Fault(
        "DownloadFailed",
        f"cannot download {_public(url)}: {cause}. With no internet, " + advice,
    )


def _public(url: str) -> str:
    """The URL without its query, which holds the token of a signed one."""
    return urlsplit(url)._replace(query="", fragment="").geturl()
