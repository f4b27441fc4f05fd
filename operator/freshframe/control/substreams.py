"""Which of a camera's streams its scene calls for. Pure.

The agent opens the smallest stream that has the planned resolution. A larger one takes about ten
times the decoding, which is more than all that a choice among resolutions can save or cost in
inference. So the planner is offered its resolutions only where the scene needs them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from freshframe.control.state import StreamState
from freshframe_inference.protocol import OptionProfile


class _Bar(NamedTuple):
    shortfall: float
    """How far a substream's accuracy may be below the best."""
    need: float
    """The resolution that objects may need, as a multiple of the substream's."""


_TO_ENTER, _TO_STAY = _Bar(shortfall=0.1, need=1.15), _Bar(shortfall=0.2, need=1.3)
_LEAST_EVIDENCE = 0.9


def ceiling(state: StreamState) -> int | None:
    """The highest resolution that is worth offering. None if that takes the main stream."""
    report, profile, placement = state.report, state.telemetry.profile, state.placement
    if not (report and report.substreams and profile and placement):
        return None
    own_floor = (state.resource.spec.min_accuracy_percent or 0) / 100
    for resolution in report.substreams.resolutions:
        within = [option for option in profile.options if option.resolution <= resolution]
        if not within:
            continue
        staying = placement.resolution <= resolution
        bar, need = _TO_STAY if staying else _TO_ENTER, report.needed_resolution
        if need is None and not staying:
            continue
        if need is not None and need > bar.need * max(option.resolution for option in within):
            continue
        if not staying and max(option.evidence for option in within) < _LEAST_EVIDENCE:
            continue
        accuracy, best = _best_accuracy(within), _best_accuracy(profile.options)
        if accuracy >= max(best - bar.shortfall, min(own_floor, best)):
            return resolution
    return None


def _best_accuracy(options: Sequence[OptionProfile]) -> float:
    return max(option.accuracy for option in options)
