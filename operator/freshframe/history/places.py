"""Writers that share a folder. Each has a place, with its own cursors and open objects."""

import fcntl
import itertools
import os
from pathlib import Path
from typing import NamedTuple


class Place(NamedTuple):
    number: int = 0
    others: tuple[int, ...] = ()
    """Those that another writer holds now."""

    def key(self, name: str) -> str:
        return f"{name}#{self.number}" if self.number else name

    @property
    def clause(self) -> str:
        """Admits the rows of this place, and of those whose writers have gone."""
        return f"place NOT IN ({', '.join(map(str, self.others))})"


ALONE = Place()


class Places:
    """Takes the first free place. It is a lock on a file, so a crash frees it too."""

    def __init__(self) -> None:
        self._number, self._descriptor = 0, -1

    def held_in(self, folder: Path) -> Place:
        if self._descriptor >= 0 and not os.fstat(self._descriptor).st_nlink:
            self.close()
        numbers = itertools.count()
        while self._descriptor < 0:
            self._number = next(numbers)
            self._descriptor = _lock(_file(folder, self._number), fcntl.LOCK_EX)
        known = itertools.takewhile(lambda n: _file(folder, n).exists(), itertools.count())
        others = (n for n in known if n != self._number and _is_held(_file(folder, n)))
        return Place(self._number, tuple(others))

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor = -1


def _file(folder: Path, number: int) -> Path:
    return folder / f"writer-{number}.lock"


def _is_held(path: Path) -> bool:
    if (descriptor := _lock(path, fcntl.LOCK_SH)) >= 0:
        os.close(descriptor)
    return descriptor < 0


def _lock(path: Path, kind: int) -> int:
    """The descriptor that holds it, or -1."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            return -1
        raise
    return descriptor
