"""Draws the paper's figures, and a run's timeline."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freshframe.planner.ages.theorems import Floats, fcfs_age, lcfsp_age, lcfsp_threshold
from freshframe.simulator.slots import SimulatedSlot
from freshframe.simulator.sweeps import Point

TARGET_AOPI_SECONDS = 0.5
LABELS = {
    "aopi_seconds": "mean AoPI, s",
    "accuracy": "mean accuracy",
    "long_term_accuracy": "long-term accuracy",
    "queue": "virtual queue",
    "solve_seconds": "median time of a solve, s",
    "solve_bytes": "peak memory of a solve, bytes",
}
SERIES = {"dos": "DOS-style", "jcab": "JCAB-style"}


def draw_theory(folder: Path) -> None:
    """The least rates that keep the AoPI under half a second, and Theorem 3's threshold."""
    models: dict[str, Callable[[Floats, Floats, float], Floats]] = {
        "FCFS": fcfs_age,
        "LCFSP": lcfsp_age,
    }
    rates = np.geomspace(2, 40, 600)
    for policy, age in models.items():
        figure, (uploads, inferences) = _panels(2)
        for accuracy in (0.4, 0.6, 0.8, 1.0):
            fresh = age(rates[:, None], rates, accuracy) <= TARGET_AOPI_SECONDS
            for axes, axis in ((uploads, 0), (inferences, 1)):
                least = np.where(fresh.any(axis=axis), rates[fresh.argmax(axis=axis)], np.nan)
                axes.plot(rates, least, label=f"p = {accuracy}")
        uploads.set(xlabel="inference rate μ, 1/s", ylabel="least upload rate λ, 1/s")
        inferences.set(xlabel="upload rate λ, 1/s", ylabel="least inference rate μ, 1/s")
        figure.suptitle(f"{policy}: the rates that keep the AoPI under {TARGET_AOPI_SECONDS} s")
        _save(figure, folder / f"rates-{policy.lower()}.png")

    figure, (axes,) = _panels(1)
    load = np.linspace(0, 1, 200)
    axes.fill_between(load, lcfsp_threshold(load), 1, alpha=0.4, label="LCFSP is fresher")
    axes.fill_between(load, 0, lcfsp_threshold(load), alpha=0.4, label="FCFS is fresher")
    axes.set(xlabel="load ρ = λ/μ", ylabel="accuracy p", xlim=(0, 1), ylim=(0, 1))
    _save(figure, folder / "policy-threshold.png")


def draw_sweep(points: Sequence[Point], label: str, fields: Sequence[str], path: Path) -> None:
    figure, panels = _panels(len(fields))
    for axes, field in zip(panels, fields, strict=True):
        for solver in dict.fromkeys(point.solver for point in points):
            line = np.array([(p.value, getattr(p, field)) for p in points if p.solver == solver])
            axes.plot(line[:, 0], line[:, 1], marker="o", label=SERIES.get(solver, solver))
        axes.set(xlabel=label, ylabel=LABELS[field])
        if field.startswith("solve"):
            axes.set_yscale("log")
    _save(figure, path)


def draw_timeline(runs: Mapping[str, Sequence[SimulatedSlot]], path: Path) -> None:
    fields = ("aopi_seconds", "long_term_accuracy", "queue")
    figure, panels = _panels(len(fields))
    for axes, field in zip(panels, fields, strict=True):
        for solver, slots in runs.items():
            axes.plot([getattr(slot, field) for slot in slots], label=SERIES.get(solver, solver))
        axes.set(xlabel="slot", ylabel=LABELS[field])
    _save(figure, path)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.6 * count, 3.6), layout="constrained")
    return figure, [figure.add_subplot(1, count, index + 1) for index in range(count)]


def _save(figure: Figure, path: Path) -> None:
    figure.axes[0].legend()
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=120)
