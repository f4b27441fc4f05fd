"""How nodes' capacities vary: the Ghent 4G logs, the Bitbrains machines, or seeded noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from freshframe.planner.ages.theorems import Floats
from freshframe_inference.protocol import BadInput

BITBRAINS_ROW_SECONDS = 300.0
MIN_FREE_CPU = 0.05


@dataclass(frozen=True)
class Trace:
    """Amounts delivered in consecutive intervals. It repeats when it runs out."""

    seconds: Floats
    amounts: Floats

    def factors(self, slots: int, slot_seconds: float, start: float = 0.0) -> Floats:
        """Each slot's rate over the mean of these slots, from the fraction `start` of the trace."""
        ends = np.cumsum(np.append(0, self.seconds))
        totals = np.cumsum(np.append(0, self.amounts))
        laps, within = np.divmod(start * ends[-1] + slot_seconds * np.arange(slots + 1), ends[-1])
        delivered = np.diff(laps * totals[-1] + np.interp(within, ends, totals)).clip(min=0)
        return np.asarray(delivered / (delivered.mean() or 1))


def load_ghent(path: Path) -> list[Trace]:
    """The `*.log` files of a folder, or one file, joined into one trace of bytes."""
    rows = [
        row for file in _files(path, "*.log") for row in _rows(file, None, (5, 4), header=False)
    ]
    milliseconds, received = np.array(rows).T
    if not (milliseconds.any() and received.any()):
        raise BadInput("BadTrace", f"{path}: the trace carries no traffic")
    return [Trace(milliseconds / 1000, received)]


def load_bitbrains(path: Path) -> list[Trace]:
    """The CPU that each machine (`*.csv`) leaves free. Gaps in its record are closed up."""
    traces = []
    for file in _files(path, "*.csv"):
        percent = np.array(list(_rows(file, ";", (4,), header=True))).ravel()
        free = np.maximum(1 - percent / 100, MIN_FREE_CPU)
        traces.append(Trace(np.full(len(free), BITBRAINS_ROW_SECONDS), free))
    return traces


def drift(
    random: np.random.Generator, slots: int, count: int, deviation: float, memory: float
) -> Floats:
    """[slots, count] log-normal factors of mean 1, which keep `memory` of their last value."""
    logs = random.normal(0, deviation, (slots, count))
    for slot in range(1, slots):
        logs[slot] = memory * logs[slot - 1] + np.sqrt(1 - memory**2) * logs[slot]
    return np.exp(logs - deviation**2 / 2)


def node_factors(traces: list[Trace], nodes: int, slots: int, slot_seconds: float) -> Floats:
    """[slots, nodes]: nodes take the traces in turn, each from its own starting point."""
    return np.column_stack(
        [traces[i % len(traces)].factors(slots, slot_seconds, i / nodes) for i in range(nodes)]
    )


def _files(path: Path, pattern: str) -> list[Path]:
    files = sorted(path.glob(pattern)) if path.is_dir() else [path]
    if not files or not files[0].exists():
        raise BadInput("BadTrace", f"{path}: no such file, or no {pattern} in it")
    return files


def _rows(
    file: Path, separator: str | None, columns: tuple[int, ...], *, header: bool
) -> Iterator[list[float]]:
    lines = list(enumerate(file.read_text(errors="replace").splitlines(), start=1))
    lines = [(number, line) for number, line in lines[header:] if line.strip()]
    if not lines:
        raise BadInput("BadTrace", f"{file}: no rows")
    for number, line in lines:
        fields = line.split(separator)
        try:
            values = [float(fields[column]) for column in columns]
        except (ValueError, IndexError):
            values = [-1]
        if not all(0 <= value < 1e15 for value in values):
            wanted = " and ".join(str(column + 1) for column in sorted(columns))
            raise BadInput("BadTrace", f"{file}:{number}: expected an amount in field {wanted}")
        yield values
