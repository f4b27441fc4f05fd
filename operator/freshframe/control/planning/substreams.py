"""Which of a camera's streams its scene calls for. Pure.

The agent opens the smallest stream that has the planned resolution. The main one takes about ten
times the decoding, which is more than any choice of resolution saves in inference. So the stream is
chosen first, and the planner is offered the resolutions that go with it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from freshframe.control.state import StreamState
from freshframe_inference.protocol import OptionProfile, Task


class _Bar(NamedTuple):
    shortfall: float
    """How far a substream's accuracy may be below the best."""
    need: float
    """The resolution that objects may need, as a multiple of the one that they get."""


_TO_ENTER, _TO_STAY = _Bar(shortfall=0.1, need=1.15), _Bar(shortfall=0.2, need=1.3)
_PRIOR_SHORTFALL = 0.3
"""What an estimate assumes of a low resolution before any probe. It is not held against one."""


def worth_offering(state: StreamState) -> Sequence[OptionProfile]:
    """All options of a camera without substreams."""
    report, profile, spec = state.report, state.telemetry.profile, state.resource.spec
    options = profile.options if profile else ()
    if not (options and profile and report and report.substreams):
        return options
    most = ceiling(state) or math.inf
    # A resolution that a smaller stream has would open it, though the scene does not allow that.
    smaller = [each for each in report.substreams.resolutions if each < most]
    follows = profile.activity and spec.task is not Task.SEMANTIC_SEGMENTATION
    within = [option for option in options if option.resolution <= most]
    least = max(smaller, default=0) if follows else 0
    return [option for option in within if option.resolution > least] or within


def ceiling(state: StreamState) -> int | None:
    """The resolution of the smallest substream that the scene allows, if there is one."""
    report, profile, placement = state.report, state.telemetry.profile, state.placement
    if not (report and report.substreams and profile and placement):
        return None
    own_floor = (state.resource.spec.min_accuracy_percent or 0) / 100
    need = report.needed_resolution
    for resolution in report.substreams.resolutions:
        within = [option for option in profile.options if option.resolution <= resolution]
        if not within:
            continue
        staying = placement.resolution <= resolution
        bar, given = _TO_STAY if staying else _TO_ENTER, max(o.resolution for o in within)
        large_enough = staying if need is None else need <= bar.need * given
        best = max(option.accuracy for option in profile.options)
        hope = max(o.accuracy + _PRIOR_SHORTFALL / (max(o.evidence, 0) + 1) for o in within)
        if large_enough and hope >= max(best - bar.shortfall, min(own_floor, best)):
            return resolution
    return None
