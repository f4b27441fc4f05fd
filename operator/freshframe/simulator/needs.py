"""What each camera of a run took, from the slots of its report."""

import statistics
from collections import defaultdict
from typing import NamedTuple

from pydantic import Field

from freshframe.control.learned.memory_use import with_margin
from freshframe_inference.protocol.base import Message

_MIB = 2**20
_IMPORTS_BYTES = 52 * _MIB, 28 * _MIB
"""What a worker and an agent hold besides in pods, where neither is forked."""
_GUESSED_BYTES = 152 * _MIB, 72 * _MIB


class Entry(Message):
    name: str
    used_cpu_millis: float | None = Field(None, ge=0)
    agent_cpu_millis: float | None = Field(None, ge=0)
    memory_bytes: float | None = Field(None, ge=0)
    agent_memory_bytes: float | None = Field(None, ge=0)
    used_bandwidth_bps: float | None = Field(None, ge=0)


class Slot(Message):
    streams: tuple[Entry, ...] = ()


class Slots(Message):
    slots: tuple[Slot, ...] = ()


class Needs(NamedTuple):
    worker_millis: float = 0
    agent_millis: float = 0
    worker_bytes: float = _GUESSED_BYTES[0]
    agent_bytes: float = _GUESSED_BYTES[1]
    bandwidth_bps: float = 0
    measured: bool = False
    """If not, some of the rest are the defaults."""

    @property
    def requested_bytes(self) -> int:
        """By its two pods, once they have settled."""
        own = self.worker_bytes, self.agent_bytes
        return sum(with_margin(a + b) for a, b in zip(own, _IMPORTS_BYTES, strict=True))


def needs_by_key(report: Slots) -> dict[str, Needs]:
    """Means over the later half of the run, since a camera costs more while it learns its scene."""
    entries = defaultdict(list)
    for slot in report.slots[len(report.slots) // 2 :]:
        for entry in slot.streams:
            entries[entry.name if "/" in entry.name else f"default/{entry.name}"].append(entry)
    return {key: _needs(each) for key, each in entries.items()}


def _needs(entries: list[Entry]) -> Needs:
    columns = {
        "worker_millis": [each.used_cpu_millis for each in entries],
        "agent_millis": [each.agent_cpu_millis for each in entries],
        "worker_bytes": [each.memory_bytes for each in entries],
        "agent_bytes": [each.agent_memory_bytes for each in entries],
        "bandwidth_bps": [each.used_bandwidth_bps for each in entries],
    }
    known = {name: [v for v in values if v is not None] for name, values in columns.items()}
    means = {name: statistics.fmean(values) for name, values in known.items() if values}
    return Needs(**means, measured=len(means) == len(columns))
