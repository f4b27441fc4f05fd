"""The files that a run writes: opened all or none, and a full disk costs lines but no camera."""

import contextlib
import fcntl
import io
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from freshframe.resources.manifests import Manifests
from freshframe_inference.protocol import BadInput

MOST_HELD_BYTES = 2**20
"""Of lines that wait for room on the disk."""
_SNIFFED_BYTES = 2**20
_MANIFEST = re.compile(rb"""apiVersion["']?\s*:""")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x1a]")
_log = logging.getLogger(__name__)


class Output:
    def __init__(self, flag: str, path: Path, file: io.FileIO) -> None:
        self.path, self.file = path, file
        self.is_regular = path.is_file()
        self.on_failure: Callable[[str], None] = _log.error
        """Told when writes begin to fail."""
        self._name = f"{flag} {path}"
        self._held = bytearray()
        self._lost_lines = 0
        self._cause: str | None = None
        self._is_failing = False

    @property
    def trouble(self) -> str | None:
        """What the file lacks, if anything."""
        if lost := self._lost_lines + self._held.count(b"\n"):
            return f"{self._name}: {lost} lines could not be written: {self._cause}"
        return f"{self._name} could not be written: {self._cause}" if self._is_failing else None

    def write(self, line: bytes) -> None:
        if len(self._held) >= MOST_HELD_BYTES:
            self.flush()
        if len(self._held) >= MOST_HELD_BYTES:
            self._lost_lines += 1
        else:
            self._held += line
            self.flush()

    def flush(self) -> None:
        if self._held:
            self.attempt(self._write_held)

    def attempt(self, write: Callable[[], None]) -> None:
        """Only a pipe whose reader has gone raises, since that never mends."""
        was_failing = self._is_failing
        try:
            write()
            self._is_failing = False
        except OSError as error:
            self._is_failing, self._cause = True, error.strerror
            if isinstance(error, BrokenPipeError):
                raise BrokenPipeError(f"{self._name}: its reader has gone") from None
            if not was_failing:
                self.on_failure(f"{self._name} cannot be written: {self._cause}")

    def _write_held(self) -> None:
        """A file is left with whole lines."""
        written = 0
        try:
            while written < len(self._held):
                written += self.file.write(self._held[written:])
        finally:
            whole = self._held.rfind(b"\n", 0, written) + 1 if self.is_regular else written
            del self._held[:whole]
            if whole < written:
                self.file.truncate(self.file.seek(whole - written, os.SEEK_CUR))


@contextlib.contextmanager
def opened(paths: Mapping[str, Path | None], inputs: Iterable[Path]) -> Iterator[dict[str, Output]]:
    """Empty files, by their flags. If one is refused, none is made or changed."""
    wanted = {flag: path for flag, path in paths.items() if path}
    refuse_overwriting(inputs, wanted.values())
    with contextlib.ExitStack() as stack:
        outputs = {}
        with contextlib.ExitStack() as undo:
            for flag, path in wanted.items():
                try:
                    if _is_foreign(path):
                        cause = "would be overwritten, and is no earlier run's output"
                        raise BadInput("BadFlag", f"{flag} {path} {cause}")
                    is_new, file = not os.path.lexists(path), stack.enter_context(_open(path))
                except OSError as error:
                    busy = isinstance(error, BlockingIOError)
                    cause = "another run is writing it" if busy else str(error.strerror)
                    raise BadInput("CannotWrite", f"{flag} {path}: {cause}") from None
                if is_new:
                    undo.callback(path.unlink)
                outputs[flag] = Output(flag, path, file)
            undo.pop_all()
        for output in outputs.values():
            if output.is_regular:
                output.file.truncate(0)
        yield outputs


def inputs_of(manifests: Manifests) -> list[Path]:
    """The videos and models that they name."""
    names = [stream.spec.source.url for stream in manifests.streams if stream.spec.source.is_path]
    names += [name for model in manifests.models if (name := model.spec.source.path)]
    return [Path(name) for name in names]


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    taken = set(map(_identity, inputs))
    for path in outputs:
        if _identity(path) in taken and not (path.is_char_device() or path.is_fifo()):
            raise BadInput("BadFlag", f"{path} would be overwritten: it is also read or written")
        taken.add(_identity(path))


def _identity(path: Path) -> object:
    try:
        return path.stat().st_dev, path.stat().st_ino
    except (OSError, ValueError):
        return os.path.abspath(path)  # noqa: PTH100 (Path's may raise)


def _is_foreign(path: Path) -> bool:
    """Whether it is a manifest, video or model, as when the flag's own value was forgotten."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES).replace(b"\0", b"")  # of UTF-16, or after a power cut
    is_yaml = path.suffix.lower() in (".yaml", ".yml") and head[:2] not in (b"", b'{"')
    return bool(is_yaml or _MANIFEST.search(head) or _BINARY.search(head))


def _open(path: Path) -> io.FileIO:
    file = io.FileIO(
        path, "w", opener=lambda name, flags: os.open(name, flags & ~os.O_TRUNC, 0o666)
    )
    try:
        if path.is_file():
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise
    except OSError:  # a file system with no locks
        pass
    return file
