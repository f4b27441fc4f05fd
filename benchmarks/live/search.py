"""Finds each best fixed setting as a careful user would: by trying them on the same cameras."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from benchmarks.live.scoring import Score
from benchmarks.live.workload import FLOOR_PERCENT, Cell

_AT_ONCE = 2
_MOST_MILLIS = 1500

Trial = Callable[[Sequence[Cell]], Mapping[Cell, Score]]
"""Runs these side by side."""


def search(cells: Iterable[Cell], trial: Trial) -> dict[Cell, dict[int, Score]]:
    """Each cell's scores by resolution. It goes down for as long as the lowest is the best."""
    tried: dict[Cell, dict[int, Score]] = {cell: {} for cell in cells}
    while due := {
        replace(cell, resolution=side): scores
        for cell, scores in tried.items()
        if not scores or best_of(scores) == min(scores)
        for side in cell.contender.resolutions[len(scores) :][:_AT_ONCE]
    }:
        for batch in _batches(due):
            scored = trial(batch)
            for cell in batch:
                due[cell][cell.resolution] = scored[cell]
    return tried


def best_of(scores: Mapping[int, Score]) -> int:
    """The freshest of those that meet the floor; or of all, if none does."""
    return min(scores, key=lambda s: (scores[s].accuracy < FLOOR_PERCENT / 100, scores[s].aopi))


def _batches(cells: Iterable[Cell]) -> Iterator[list[Cell]]:
    batches: list[list[Cell]] = []
    for cell in sorted(cells, key=lambda cell: -cell.cpu_millis):
        for batch in batches:
            if sum(each.cpu_millis for each in (cell, *batch)) <= _MOST_MILLIS:
                batch.append(cell)
                break
        else:
            batches.append([cell])
    yield from batches
