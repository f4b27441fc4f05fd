"""Instance masks as YOLACT and YOLO make them: mixtures of prototypes, cropped to their boxes."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats, Tensor
from ..feeding import Placement
from ..masks import resample


def prototype_count(shapes: Sequence[tuple[int, ...]]) -> int:
    """How many prototypes a YOLO export's second output holds; 0 for a plain detector."""
    match shapes:
        case [_, (1, count, _, _)]:
            return count
    return 0


def instance_masks(
    coefficients: Tensor, prototypes: Tensor, boxes: Floats, placement: Placement
) -> Flags:
    """[N, K] coefficients of [K, h, w] prototypes, with boxes in fractions of the frame."""
    grid = placement.mask_grid
    masks = np.zeros((len(boxes), grid.height, grid.width), np.bool_)
    flat = prototypes.reshape(len(prototypes), -1).astype(np.float32, copy=False)
    windows = np.rint(np.nan_to_num(boxes) * (grid * 2)).astype(int).tolist()
    for mask, weights, window in zip(masks, coefficients, windows, strict=True):
        left, top, right, bottom = window
        if right > left and bottom > top:
            logits = (weights.astype(np.float32) @ flat).reshape(prototypes.shape[1:])
            mask[top:bottom, left:right] = resample(logits, placement, window) > 0
    return masks
