"""Gives freed memory back to the system, and tells how much this process holds."""

import contextlib
import ctypes
import itertools
import mmap
import re
import sys
import threading
import time
from pathlib import Path

_CHECK_SECONDS = 2.0
_LONGEST_BURST_SECONDS = 60.0
_WORTH_TRIMMING_BYTES = 2 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGEST_BLOCK_BYTES = 32 * 2**20
_held_bytes: int | None = None


def held_bytes() -> int | None:
    """What this process shares with no other, since `keep_small`. None if the system won't say."""
    return _held_bytes


def keep_small() -> None:
    """From now on, freed memory is used again while a burst of work lasts, and then given back.

    Left to itself, glibc keeps a heap for each thread, and shrinks each from its end alone.
    """
    if sys.platform != "linux":
        return
    if hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, 8 * _LARGEST_BLOCK_BYTES)
    threading.Thread(target=_watch, name="memory", daemon=True).start()


def trim() -> None:
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)


class Bursts:
    """Tells when to trim. To take memory back costs CPU, so not while it is still in use."""

    def __init__(self) -> None:
        self.restart(0)

    def restart(self, heap_bytes: int) -> None:
        self._least_bytes, self._seconds, self._most_cpu_seconds = heap_bytes, 0.0, 0.0

    def is_over(self, heap_bytes: int, cpu_seconds: float, seconds: float) -> bool:
        """`cpu_seconds` were used in the last `seconds`."""
        self._seconds += seconds
        self._least_bytes = min(heap_bytes, self._least_bytes)
        has_grown = heap_bytes >= self._least_bytes + _WORTH_TRIMMING_BYTES
        self._most_cpu_seconds = max(self._most_cpu_seconds, cpu_seconds) * has_grown
        # What was in use at the last trim may have been freed since, which the heap does not show.
        return cpu_seconds < self._most_cpu_seconds / 2 or self._seconds >= _LONGEST_BURST_SECONDS


def _watch() -> None:
    global _held_bytes
    bursts, used, inherited = Bursts(), 0.0, 0
    with contextlib.suppress(OSError):  # there is no /proc
        for check in itertools.count(1):
            time.sleep(_CHECK_SECONDS)
            before, used, heap = used, time.process_time(), _heap_bytes()
            if bursts.is_over(heap, used - before, _CHECK_SECONDS):
                trim()
                bursts.restart(heap := _heap_bytes())
            # It takes milliseconds to learn, and changes ever more slowly.
            if check.bit_count() == 1:
                inherited = _inherited_bytes()
            _held_bytes = max(heap - inherited, 0)


def _heap_bytes() -> int:
    resident, in_files = Path("/proc/self/statm").read_bytes().split()[1:3]
    return (int(resident) - int(in_files)) * mmap.PAGESIZE


def _inherited_bytes() -> int:
    """The part of the heap that is still shared with the fork server."""
    with contextlib.suppress(OSError):
        sizes = dict(re.findall(r"(\w+): +(\d+) kB", Path("/proc/self/smaps_rollup").read_text()))
        return 1024 * max(int(sizes["Anonymous"]) - int(sizes["Private_Dirty"]), 0)
    return 0
