"""The record of a run, slot by slot: the file of `--report`."""

import json
import zlib
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from freshframe.control.view import Slot, View
from freshframe.resources import VideoStream
from freshframe.resources.units import parse_millis, parse_quantity
from freshframe_inference.protocol import Totals

MAX_SLOTS = 10_000
_WHOLE_BYTES = 2**18
"""A smaller file is replaced whole, so that no reader ever sees it half written."""


def display_name(stream: VideoStream) -> str:
    return stream.name if stream.namespace == "default" else stream.key


class RunReport:
    def __init__(self) -> None:
        self._slots: deque[bytes] = deque(maxlen=MAX_SLOTS)
        """Compressed JSON. As objects, they would come to over 10 MiB for each camera."""
        self._written_bytes = 0
        """Up to the end of the last slot."""
        self._written_slots = 0

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def slots(self) -> Iterator[dict[str, Any]]:
        return (json.loads(zlib.decompress(slot)) for slot in self._slots)

    def add(self, slot: Slot) -> None:
        streams = [_stream(s, slot.totals.get(s.key, Totals())) for s in slot.streams]
        entry = {
            "index": slot.index,
            "pool": slot.pool.name,
            "queue": slot.pool.status.queue,
            "longTermAccuracy": slot.pool.status.long_term_accuracy,
            "streams": streams,
        }
        self._slots.append(zlib.compress(json.dumps(entry).encode()))

    def write(self, path: Path, view: View) -> None:
        """With the last problem of the largest pool, from which `simulate` sizes a site."""
        head = b'{"slots": [' + b", ".join(map(zlib.decompress, self._slots))
        if path.is_file() and not path.is_symlink():
            partial = path.with_name(f".{path.name}.partial")
            try:
                partial.write_bytes(head + _tail(view))
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        else:
            path.write_bytes(head + _tail(view))
        self._written_bytes, self._written_slots = len(head), len(self)

    def write_newest(self, path: Path, view: View) -> None:
        """Bring the file up to date after one `add`, at a cost that does not grow with the run."""
        # Until this has gone well, the next write must be a whole one.
        written, self._written_bytes = self._written_bytes, 0
        size = path.stat().st_size
        if not _WHOLE_BYTES < written < size or self._written_slots >= 2 * MAX_SLOTS:
            return self.write(path, view)
        slot = b", " + zlib.decompress(self._slots[-1])
        end = slot + _tail(view)
        with path.open("r+b", buffering=0) as file:
            # Blanks first, so that a full disk leaves the file valid.
            length = max(len(end), size - written)
            file.seek(size)
            while file.tell() < written + length:
                file.write(b" " * (written + length - file.tell()))
            file.seek(written)
            file.write(end.ljust(length))
        self._written_bytes = written + len(slot)
        self._written_slots += 1
        return None


def _tail(view: View) -> bytes:
    problems = [pool.problem for pool in view.pools.values()]
    if not problems:
        return b"]}\n"
    largest = max(problems, key=lambda problem: len(problem.streams))
    return f'], "problem": {json.dumps(largest.to_json())}}}\n'.encode()


def _stream(stream: VideoStream, totals: Totals) -> dict[str, Any]:
    given, measured = stream.status.assignment, stream.status.measured
    ready = stream.status.condition("Ready")
    return {
        "name": display_name(stream),
        "node": given and given.node,
        "model": given and given.model,
        "resolution": given and given.resolution,
        "policy": given and given.policy,
        "cpuMillis": parse_millis(given.cpu) if given else 0,
        "threads": (given and given.threads) or 1,
        "deviceMillis": given and given.device_millis,
        "bandwidthBps": round(parse_quantity(given.bandwidth)) if given else 0,
        "results": totals.results,
        "accuracy": measured and measured.accuracy,
        "aopiSeconds": measured and measured.aopi_seconds,
        "predictedAopiSeconds": given and given.predicted_aopi_seconds,
        "ageSeconds": measured and measured.age_seconds,
        "usedCpuMillis": measured and measured.cpu_millis,
        "usedDeviceMillis": measured and measured.device_millis,
        "agentCpuMillis": measured and measured.agent_cpu_millis,
        "memoryBytes": measured and measured.memory_bytes,
        "agentMemoryBytes": measured and measured.agent_memory_bytes,
        "usedBandwidthBps": measured and measured.bandwidth_bps,
        "drops": measured.drops if measured else {},
        "state": ready and ready.reason,
        "message": ready and ready.message,
    }
