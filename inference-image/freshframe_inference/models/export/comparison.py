"""Measures how far an export's outputs are from torch's own."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Tensor

TOLERANCE = 1e-3
_MIN_PAIRED_SHARE = 0.9


def difference(expected: Sequence[Tensor], actual: Sequence[Tensor]) -> float:
    """The largest difference in any output, as a share of that output's largest value."""
    if [output.shape for output in expected] != [output.shape for output in actual]:
        return math.inf
    worst = 0.0
    for theirs, ours in zip(expected, actual, strict=True):
        if theirs.size:
            gap = np.abs(theirs.astype(np.float32) - ours).max() / (np.abs(theirs).max() or 1)
            worst = max(worst, float(gap) if np.isfinite(gap) else math.inf)
    return worst


def detection_difference(expected: Sequence[Tensor], actual: Sequence[Tensor]) -> float:
    """The same for boxes, labels, scores and masks, whose rows may come in another order.

    Rounding can tip a near tie in suppression, so a tenth of the objects may lack a partner.
    """
    counts = len(expected[0]), len(actual[0])
    if not all(counts):
        return math.inf if any(counts) else 0.0
    distances = np.abs(expected[0][:, np.newaxis] - actual[0]).max(axis=2)
    distances[expected[1][:, np.newaxis] != actual[1]] = math.inf
    gaps = sorted(
        _object_difference(
            [output[row] for output in expected], [output[partner] for output in actual]
        )
        for row, partner in enumerate(distances.argmin(axis=1))
    )
    needed = math.ceil(_MIN_PAIRED_SHARE * max(counts))
    return gaps[needed - 1] if needed <= len(gaps) else math.inf


def query_difference(expected: Sequence[Tensor], actual: Sequence[Tensor]) -> float:
    """The same for logits and boxes of queries that are picked by score, and so can tie too."""

    def as_objects(outputs: Sequence[Tensor]) -> list[Tensor]:
        [logits], [boxes] = outputs
        return [boxes, np.zeros(len(boxes)), logits]

    return detection_difference(as_objects(expected), as_objects(actual))


def _object_difference(expected: Sequence[Tensor], actual: Sequence[Tensor]) -> float:
    """A mask counts by its mean: in torch itself, rounding can move single pixels by 1%."""
    gap = difference(expected[:3], actual[:3])
    for theirs, ours in zip(expected[3:], actual[3:], strict=True):
        if theirs.shape != ours.shape or not np.isfinite(ours).all():
            return math.inf
        gap = max(gap, float(np.abs(theirs - ours).sum() / (np.maximum(theirs, ours).sum() or 1)))
    return gap
