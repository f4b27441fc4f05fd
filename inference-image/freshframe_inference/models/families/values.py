"""What scores, classes and boxes can be. Each check raises a `Misfit` that says what is wrong."""

import numpy as np

from ..arrays import Floats, Size, Tensor


class Misfit(Exception):
    """The outputs are not this family's. With no message, their very shapes are not."""


_SLACK = 0.02
"""How far quantisation can carry a value past its range."""
_LARGEST_FRACTION = 2
"""Boxes in fractions of the input may overhang it. In pixels, they are never all this small."""
_CROWD = 16
"""So many boxes do not share a trait by chance."""


def check_scores(scores: Tensor) -> None:
    if not scores.size:
        return
    lowest, highest = float(scores.min()), float(scores.max())
    if np.isnan(lowest):
        raise Misfit("its scores are not numbers")
    if lowest < -_SLACK or highest > 1 + _SLACK:
        raise Misfit(f"its scores would run from {lowest:.3g} to {highest:.3g}, not from 0 to 1")


def check_classes(classes: Tensor) -> None:
    if not are_whole(classes) or (classes < 0).any():
        raise Misfit("its classes would not be whole numbers from 0")


def check_pixels(boxes: Tensor, canvas: Size) -> None:
    """[N, 4], as corners or as centres and sizes."""
    if not len(boxes):
        return
    reach = np.abs(boxes).max(axis=1)
    if reach.max() <= _LARGEST_FRACTION:
        raise Misfit("its boxes run from 0 to 1, where pixels are expected")
    if _most(reach > 4 * max(canvas)):
        raise Misfit(f"its boxes would lie far outside its input of {canvas}")


def check_fractions(boxes: Tensor) -> None:
    if not are_fractions(boxes):
        raise Misfit(f"its boxes run from {boxes.min():.3g} to {boxes.max():.3g}, not from 0 to 1")


def check_corners(boxes: Tensor) -> None:
    if are_inverted(boxes):
        raise Misfit("its boxes would end before they begin, so they are not corners")


def check_centred(boxes: Tensor) -> None:
    if np.count_nonzero(boxes[:, 2:] < -_SLACK) > boxes.size / 20:
        raise Misfit("its boxes would have negative sizes")
    # Among many boxes, a small one lies right of or below its own size.
    if len(boxes) >= _CROWD and are_ordered(boxes) and np.ptp(boxes[:, 2]) > boxes[:, 2].max() / 2:
        raise Misfit("its boxes are corners, where centres and sizes are expected")


def used(boxes: Tensor) -> Floats:
    """The rows of [N, 4] that are neither padding nor broken."""
    boxes = boxes.astype(np.float32, copy=False)
    kept: Floats = boxes[(boxes > 0).any(axis=1) & np.isfinite(boxes).all(axis=1)]
    return kept


def are_whole(values: Tensor) -> bool:
    return values.dtype.kind in "iub" or bool((values == np.rint(values)).all())


def are_fractions(boxes: Tensor) -> bool:
    return not boxes.size or bool(boxes.min() >= -1 and boxes.max() <= _LARGEST_FRACTION)


def are_ordered(boxes: Tensor) -> bool:
    """Whether every box could be corners."""
    return bool((boxes[:, 2:] >= boxes[:, :2]).all())


def are_inverted(boxes: Tensor) -> bool:
    """Whether most boxes could not be corners."""
    return _most((boxes[:, 2:] < boxes[:, :2]).any(axis=1))


def _most(flags: Tensor | np.bool_) -> bool:
    return bool(2 * np.count_nonzero(flags) > flags.size)
