"""The SQLite file, and what is done when it cannot be used."""

import contextlib
import errno
import fcntl
import logging
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from freshframe.history import salvage, schema, soundness
from freshframe.history.places import Place, Places
from freshframe_inference.protocol import Fault

FILE_NAME = "history.sqlite"

_PRAGMAS = (
    "auto_vacuum = INCREMENTAL",
    "journal_mode = WAL",
    "synchronous = NORMAL",  # what a power cut loses is fetched again: its cursor goes too
    "journal_size_limit = 4194304",
    "temp_store = MEMORY",
)
_UNEXPLAINED = (
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
    sqlite3.SQLITE_MISMATCH,
    sqlite3.SQLITE_TOOBIG,
)
"""Errors that come of a fault of ours, or of damage."""
_PARTS = ("-wal", "-shm", "")
_log = logging.getLogger(__name__)


class Database:
    """Opens the file when it is needed, so a fault that has passed needs no restart.

    With no folder, it makes a temporary one, which lasts until it is closed.
    """

    def __init__(self, folder: Path | None) -> None:
        self.set_aside: list[Path] = []
        """The damaged files that this process has put out of the way."""
        self.replacements = 0
        """How often a new file has taken the place of the one in use."""
        self._folder = folder
        self._scratch = contextlib.ExitStack()
        self._places = Places()
        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None

    @contextlib.contextmanager
    def transaction(self, *, writes: bool = False) -> Iterator[sqlite3.Connection]:
        """Every failure is a `Fault`: DiskFull, HistoryDamaged, HistoryTooNew or HistoryFailed."""
        try:
            if self._connection and _inode(self.path) != self._inode:  # by another run, or by hand
                self._disconnect()
                self.replacements += 1
            with self._connection or self._open() as connection:
                connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                yield connection
        except (sqlite3.Error, OSError) as error:
            is_damage = _is_damage(error) or (_code(error) in _UNEXPLAINED and not self.is_sound())
            raise self._fault(error, is_damage) from None
        except Exception as error:  # a garbled value can fail in any way
            if isinstance(error, Fault) or self.is_sound():
                raise
            raise self._fault(error, is_damage=True) from None

    @property
    def path(self) -> Path:
        if self._folder is None:
            made = tempfile.TemporaryDirectory(prefix="freshframe-history-")
            self._folder = Path(self._scratch.enter_context(made))
        return self._folder / FILE_NAME

    @property
    def place(self) -> Place:
        """Within a transaction."""
        return self._places.held_in(self.path.parent)

    def is_sound(self) -> bool:
        """Reads all of the file, on a connection of its own, so any thread may ask."""
        try:
            with contextlib.closing(_read_only(self.path)) as db:
                db.execute("BEGIN")
                return soundness.is_sound(db)
        except (sqlite3.Error, UnicodeError, Fault) as error:
            return not (_is_damage(error) or _code(error) in _UNEXPLAINED)

    def close(self) -> None:
        self._disconnect()
        self._places.close()
        self._scratch.close()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _locked(self.path.parent):
            connection = sqlite3.connect(self.path, isolation_level=None)
            self._inode = _inode(self.path)
            try:
                _prepare(connection)
            except BaseException:
                connection.close()
                raise
        self._connection = connection
        return connection

    def _fault(self, error: Exception, is_damage: bool) -> Fault:
        if is_damage:
            try:
                self.replace()
            except OSError as refusal:
                error = refusal
            else:
                return Fault("HistoryDamaged", "the history was damaged, and has been replaced")
        no_room = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        if no_room or _code(error) == sqlite3.SQLITE_FULL:
            return Fault("DiskFull", "the history's disk is full")
        place = f" in {self._folder}" if self._folder else ""
        return Fault("HistoryFailed", f"the history{place} cannot be used: {error}")

    def replace(self) -> None:
        """A damaged file goes with its log, and before it is closed, which would write to it."""
        kept = self.path.with_name(f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}.sqlite")
        with _locked(self.path.parent):
            if _inode(self.path) == self._inode:
                saved = self.path.with_name("saved.sqlite")
                _save(self.path, saved)
                _rename(self.path, kept)
                _rename(saved, self.path)
                self.set_aside.append(kept)
                _log.error(
                    "the history was damaged: it is kept as %s, and what could be read is saved",
                    kept,
                )
        self._disconnect()
        self.replacements += 1


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One transaction that changes nothing, whatever the file's schema or state."""
    try:
        with contextlib.closing(_read_only(path)) as db:
            db.execute("PRAGMA temp_store = MEMORY")
            db.execute("BEGIN")
            schema.migrate_in_memory(db)
            yield db
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if _is_damage(error):
            cure = (
                "A run saves the rest within a day, or at once if it is asked the same with --url"
            )
            raise Fault("HistoryDamaged", f"a part of {path} is damaged. {cure}") from None
        raise Fault("HistoryFailed", f"{path} cannot be read: {error}") from None


def _read_only(path: Path) -> sqlite3.Connection:
    """With no log there is no writer, and SQLite need not make one."""
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    return sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, isolation_level=None)


def _prepare(db: sqlite3.Connection, version: int | None = None) -> None:
    schema.version(db)
    for pragma in _PRAGMAS:
        db.execute(f"PRAGMA {pragma}")
    schema.migrate(db, version)


def _save(damaged: Path, saved: Path) -> None:
    for part in _PARTS:
        Path(f"{saved}{part}").unlink(missing_ok=True)
    with (
        contextlib.suppress(sqlite3.Error, UnicodeError),
        contextlib.closing(_read_only(damaged)) as old,
        contextlib.closing(sqlite3.connect(saved, isolation_level=None)) as new,
    ):
        old.execute("PRAGMA writable_schema = ON")  # which reads a file that has been cut short
        _prepare(new, soundness.true_version(old))
        salvage.copy(old, new)


def _rename(file: Path, to: Path) -> None:
    for part in _PARTS:
        with contextlib.suppress(FileNotFoundError):
            Path(f"{file}{part}").rename(f"{to}{part}")


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """No run opens the file while another is replacing it."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some file systems lock no folder
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _is_damage(error: Exception) -> bool:
    is_garbled = isinstance(error, UnicodeDecodeError) or str(error).startswith("Could not decode")
    return is_garbled or _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
