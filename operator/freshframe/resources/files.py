"""Follows manifest files as they change. One that is wrong or half written changes nothing.

The files are polled, which sees a save by rename, a symlink that is led elsewhere and a network
mount alike.
"""

import asyncio
import contextlib
import fcntl
import logging
import os
import signal
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from freshframe.resources.documents import MAX_FILE_BYTES
from freshframe.resources.manifests import Manifests, manifest_files
from freshframe_inference.protocol import BadInput

POLL_SECONDS = 0.4
_QUIET_POLLS = 2
"""Files are read once they have stayed as they are for so many."""
_log = logging.getLogger(__name__)

Stamps = Mapping[Path, tuple[int, ...] | None]


class ManifestFiles:
    """`manifests` were read from `paths`. `read` does that again, and may raise BadInput.

    `outputs` are the run's own files, which may lie in a folder of manifests.
    """

    def __init__(
        self,
        manifests: Manifests,
        paths: Sequence[Path] = (),
        read: Callable[[list[Path], Manifests], Manifests] = lambda _, earlier: earlier,
        outputs: Collection[Path] = (),
    ) -> None:
        self.manifests = manifests
        """Those in force."""
        self.fault: str | None = None
        """Why the files, as they are now, are not in force."""
        self._paths = paths if all(path.is_dir() or path.is_file() for path in paths) else ()
        self._read, self._outputs = read, {os.path.realpath(path) for path in outputs}
        self._seen: Stamps | None = None
        self._quiet_polls = 0
        self._contents: dict[Path, bytes] = {}
        self._sees_writers = True
        with contextlib.suppress(OSError, BadInput):
            self._contents = {file: _content(file) for file in self._files()}
            # On some network mounts every file seems to have one.
            self._sees_writers = not any(map(_has_writer, self._contents))

    def file_of(self, kind: str, key: str) -> Path | None:
        """`key` is NAMESPACE/NAME. None for what no file defines, or none that is followed."""
        return self.manifests.origins.get((kind, key)) if self._paths else None

    async def follow(self, on_change: Callable[[Manifests], None]) -> NoReturn:
        """`on_change` is given the earlier manifests, when they or the fault have changed."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            earlier, fault = self.manifests, self.fault
            if self._paths:
                await asyncio.to_thread(self.poll)
            if self.manifests is not earlier or self.fault != fault:
                on_change(earlier)

    def poll(self) -> None:
        stamps = self._stamps()
        self._quiet_polls = self._quiet_polls + 1 if stamps == self._seen else 0
        self._seen = stamps
        if self._quiet_polls != _QUIET_POLLS:
            return
        manifests, contents, fault = self.manifests, self._contents, None
        try:
            contents = {file: self._whole(file) for file in self._files()}
            manifests = self._read(list(contents), self.manifests)
        except BadInput as error:
            fault = str(error)
        except OSError as error:
            fault = f"{error.filename}: {error.strerror}"
        except Exception as error:  # no file may end the run
            _log.debug("reading the manifests failed", exc_info=True)
            fault = f"reading the files raised {type(error).__name__}"
        if self._stamps() == stamps:
            self.fault = fault
            if fault is None:
                self._contents = contents
                self.manifests = self.manifests if manifests == self.manifests else manifests

    def _files(self) -> list[Path]:
        files = manifest_files(self._paths)
        return [file for file in files if os.path.realpath(file) not in self._outputs]

    def _stamps(self) -> Stamps:
        try:
            return {file: _stamp(file) for file in self._files()}
        except (OSError, BadInput):
            return {}

    def _whole(self, file: Path) -> bytes:
        """The start of a file can be a sound manifest, which would delete what follows it."""
        content, earlier = _content(file), self._contents.get(file, b"")
        if self._sees_writers and _has_writer(file):
            self._quiet_polls -= 1  # closing it will change no stamp
            cause = "is still being written"
        elif earlier.strip() and not content.strip():
            cause = "is empty; to remove what it held, delete it or comment it out"
        elif _ends_in_mid_line(content, earlier):
            cause = "seems to be cut short; if it is whole, end it with a line break"
        else:
            return content
        raise BadInput("InvalidManifest", f"{file}: {cause}")


def _ends_in_mid_line(content: bytes, earlier: bytes) -> bool:
    rest = earlier[len(content) :].lstrip(b"\0")
    at_break = content.rstrip(b"\0").endswith(b"\n") or rest[:1] in (b"", b"\r", b"\n")
    return bool(content) and earlier.startswith(content) and not at_break


def _content(file: Path) -> bytes:
    if file.exists() and not file.is_file():  # a pipe would be waited on for ever
        raise BadInput("InvalidManifest", f"{file}: is not a plain file")
    with file.open("rb") as opened:
        return opened.read(MAX_FILE_BYTES + 1)


def _stamp(file: Path) -> tuple[int, ...] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _has_writer(file: Path) -> bool:
    """Linux gives a file's owner no lease on it while it is open for writing."""
    if sys.platform == "linux":
        with file.open("rb") as opened:
            try:
                fcntl.fcntl(opened, fcntl.F_SETSIG, signal.SIGURG)  # SIGIO would end the process
                fcntl.fcntl(opened, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                fcntl.fcntl(opened, fcntl.F_SETLEASE, fcntl.F_UNLCK)
            except OSError as error:
                return isinstance(error, BlockingIOError)
    return False
