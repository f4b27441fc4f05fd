"""What YOLOX, YOLOv5 and YOLOv8 share: a row for each cell, which holds a centre and a size."""

import numpy as np

from ..arrays import Size, Tensor
from ..labels import COCO_80
from .decoder import Trial
from .values import (
    Misfit,
    are_fractions,
    are_ordered,
    are_whole,
    check_centred,
    check_pixels,
    check_scores,
    used,
)

_BACKGROUND_LIKELIHOOD = 0.002


def check_cells(table: Tensor) -> None:
    """[cells, box + likelihoods]"""
    boxes = used(table[:, :4])
    is_list = table.shape[1] == 6 and are_whole(table[:, 5]) and are_ordered(boxes)
    if is_list and not are_fractions(boxes) and (boxes[:, 2:] > 8).any():
        raise Misfit("its rows are corners, a score and a class")
    try:
        check_scores(table[:, 4:])
    except Misfit as misfit:
        raise Misfit(f"{misfit}; key points and angles are not read") from None


def check_cell_boxes(table: Tensor, canvas: Size) -> None:
    boxes = used(table[:, :4])
    check_centred(boxes)
    check_pixels(boxes, canvas)


def has_objectness(table: Tensor, trial: Trial) -> bool:
    """Whether column 4 of [cells, box + likelihoods] is the objectness, or the first class.

    Classes that follow an objectness are likelihoods given an object, so stay high over nothing.
    """
    columns = table.shape[1]
    named = len(trial.metadata.labels or COCO_80)
    if columns - named in (4, 5):
        return bool(columns - named == 5)
    if columns == 5:
        return False
    likeliest = np.median(table[:, 5:].max(axis=1).astype(np.float32))
    return not (0 < likeliest < _BACKGROUND_LIKELIHOOD and np.median(table[:, 4]) < 0.5)
