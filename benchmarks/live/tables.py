"""The scores as Markdown. A cell gives the mean over the repeats, and their range."""

import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from pathlib import Path

from benchmarks.live import workload
from benchmarks.live.scoring import Judged, Score, mean
from benchmarks.live.search import best_of
from benchmarks.live.workload import FIRST_MINUTE, LBCD, LEVELS, Cell, Contender, Site
from benchmarks.watching import scoring as by_labels
from benchmarks.watching.scenes import scene

Figure = Callable[[Score], float]
_CONTENDERS = (LBCD, workload.TRACKING, workload.FIXED, *workload.PAPERS)
_LABELLED = (workload.BUSY, workload.FAR)


class Phase(Enum):
    FIRST_MINUTE, SETTLED = auto(), auto()

    def of(self, site: Site) -> tuple[int, int]:
        return site.settled if self is Phase.SETTLED else FIRST_MINUTE


def _aopi(score: Score) -> float:
    return score.aopi


_RATIOS: dict[str, tuple[Phase, Figure]] = {
    "Settled": (Phase.SETTLED, _aopi),
    "First minute": (Phase.FIRST_MINUTE, _aopi),
    "Something in view": (Phase.SETTLED, lambda score: score.in_view),
    "Without far": (
        Phase.SETTLED,
        lambda s: mean(v.aopi for k, v in s.streams.items() if k != "far"),
    ),
    "CPU used": (Phase.SETTLED, lambda score: score.cpu_millis),
}


class Tables:
    """`runs` has each cell's recordings by the name of their repeat. Any may be missing."""

    def __init__(self, runs: Mapping[Cell, Mapping[str, Judged]]) -> None:
        self._runs = runs
        self._scores = {
            (cell, phase): {
                repeat: run.score(phase.of(cell.site)) for repeat, run in repeats.items()
            }
            for cell, repeats in runs.items()
            for phase in Phase
        }

    def all(self, data: Path, out: Path) -> Iterator[str]:
        yield self.ratios(LEVELS)
        yield self.ratios([workload.MOSTLY_QUIET])
        yield self.cells()
        yield self.streams()
        yield self.predictions()
        yield self.labels(data, out)
        stolen = [run.recording.stolen_percent for r in self._runs.values() for run in r.values()]
        yield f"The host took at most {max(stolen, default=0):.1f}% of the CPU during a run."

    def ratio(
        self, contender: Contender, sites: Sequence[Site], phase: Phase, figure: Figure
    ) -> list[float]:
        """Over `lbcd`'s figure, as a geometric mean over the sites, for each whole repeat."""
        pairs = [[self._of(site, each, phase) for each in (contender, LBCD)] for site in sites]
        whole = set.intersection(*(set(scores) for pair in pairs for scores in pair))
        return [
            statistics.geometric_mean(figure(theirs[r]) / figure(ours[r]) for theirs, ours in pairs)
            for r in sorted(whole)
        ]

    def ratios(self, sites: Sequence[Site]) -> str:
        rows = (
            [each.name, *(_ratio(self.ratio(each, sites, *how)) for how in _RATIOS.values())]
            for each in _CONTENDERS[1:]
            if Cell(sites[0], each) in self._runs
        )
        return _table([f"Over lbcd: {', '.join(site.name for site in sites)}", *_RATIOS], rows)

    def cells(self) -> str:
        rows = (
            [
                cell.name,
                _spread([1000 * s.aopi for s in self._scores[cell, Phase.FIRST_MINUTE].values()]),
                _spread([1000 * s.aopi for s in settled]),
                _spread([1000 * s.in_view for s in settled]),
                _spread(
                    [100 * s.accuracy for s in self._scores[cell, Phase.FIRST_MINUTE].values()]
                ),
                _spread([100 * s.accuracy for s in settled]),
                _spread([s.cpu_millis for s in settled]),
                _spread([s.queue for s in settled], 1),
            ]
            for cell, settled in self._settled()
        )
        header = ["Cell", "First minute, ms", "Settled, ms", "In view, ms", "First accuracy, %"]
        return _table([*header, "Settled accuracy, %", "CPU a stream, m", "Queue"], rows)

    def streams(self) -> str:
        def described(name: str, scores: Sequence[Score]) -> str:
            aopi = mean(score.streams[name].aopi for score in scores)
            accuracy = mean(score.streams[name].accuracy for score in scores)
            return f"{name} {1000 * aopi:.0f}" + (
                "" if math.isnan(accuracy) else f" ({accuracy:.0%})"
            )

        rows = (
            [cell.name, ", ".join(described(camera.name, settled) for camera in cell.site.cameras)]
            for cell, settled in self._settled()
        )
        return _table(["Cell", "Settled AoPI of each stream, ms"], rows)

    def predictions(self) -> str:
        def row(cell: Cell, name: str, scores: Sequence[Score]) -> list[str]:
            streams = [score.streams[name] for score in scores]
            predicted, measured = (
                [1000 * getattr(s, f) for s in streams] for f in ("predicted", "aopi")
            )
            error = mean(predicted) / mean(measured) - 1
            return [cell.name, name, _spread(predicted), _spread(measured), f"{error:+.0%}"]

        rows = (
            row(cell, camera.name, settled)
            for cell, settled in self._settled()
            if cell.contender.solver == "lbcd"
            for camera in cell.site.cameras
        )
        return _table(["Cell", "Stream", "Predicted, ms", "Measured, ms", "Error"], rows)

    def labels(self, data: Path, out: Path) -> str:
        """Live F1 against human labels, in each clip's first pass, as a mean over the levels."""
        labels = {camera.name: scene(camera.name, data, out).labels for camera in _LABELLED}

        def f1(contender: Contender, name: str) -> str:
            runs = (run for site in LEVELS for run in self._runs[Cell(site, contender)].values())
            return f"{mean(by_labels.score(r.results[name], labels[name]).f1 for r in runs):.2f}"

        rows = ([each.name, *(f1(each, name) for name in labels)] for each in _CONTENDERS)
        return _table(["Live F1 by human labels", *labels], rows)

    def _of(self, site: Site, contender: Contender, phase: Phase) -> Mapping[str, Score]:
        return self._scores[Cell(site, contender), phase]

    def _settled(self) -> Iterator[tuple[Cell, list[Score]]]:
        for cell in sorted(self._runs, key=lambda cell: cell.site.name):
            if scores := list(self._scores[cell, Phase.SETTLED].values()):
                yield cell, scores


def search(tried: Mapping[Cell, Mapping[int, Score]]) -> str:
    rows = (
        [
            cell.name,
            str(best_of(scores)),
            ", ".join(f"{k}: {1000 * s.aopi:.0f} ms ({s.accuracy:.0%})" for k, s in scores.items()),
        ]
        for cell, scores in tried.items()
    )
    return _table(["Fixed setting", "Best", "Tried"], rows)


def _ratio(values: Sequence[float]) -> str:
    tie = len(values) > 1 and min(values) <= 1 <= max(values)
    return _spread(values, 2) + (", within the noise" if tie else "")


def _spread(values: Sequence[float], digits: int = 0) -> str:
    if len(values) < 2:
        return f"{values[0]:.{digits}f}" if values else ""
    middle, least, most = (f"{of(values):.{digits}f}" for of in (statistics.fmean, min, max))
    return f"{middle} ({least} to {most})"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])
