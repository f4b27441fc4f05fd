"""YOLOX: a row for each cell of the pyramid, holding offsets from that cell."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from freshframe_inference.protocol import ModelFormat

from ..arrays import Floats, Size, Tensor
from ..feeding import Feed, Placement
from .boxes import MAX_OBJECTS, corners, pyramid_strides, score_by_objectness, suppress
from .decoder import Decoded, Decoder, Match, Trial
from .grid import check_cell_boxes, check_cells, has_objectness
from .values import Misfit, used

_MAX_LOG_SIZE = 20
_LARGEST_USUAL_OFFSET = 8


class YoloX(Decoder):
    format = ModelFormat.YOLOX
    feed = Feed("BGR", "None", "Pad")
    expects = "[1, cells, 5 + classes]"
    convolutional = True
    has_background = False
    class_count: int

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(1, rows, columns)] if columns > 5 and (
                strides := pyramid_strides(trial.size, rows)
            ):
                self._strides = strides
                self.class_count = columns - 5
            case _:
                raise Misfit
        table = trial.outputs[0][0]
        check_cells(table)
        boxes = used(table[:, :4])
        # With --decode_in_inference the graph itself turns offsets into pixels.
        self._in_pixels = bool(len(boxes) and np.median(boxes.max(axis=1)) > _LARGEST_USUAL_OFFSET)
        if self._in_pixels:
            check_cell_boxes(table, trial.size)
            if not has_objectness(table, trial):
                raise Misfit("its rows have no objectness")
            self.match = Match.POSSIBLE  # YOLOv6 has the same rows, but needs other input
        elif len(boxes) == rows and _are_positions(boxes, trial.size, strides):
            raise Misfit("its boxes run from 0 to 1, where offsets from their cells are expected")

    def follows_size(self, trial: Trial, other: Trial) -> bool:
        cells = len(_cells(other.size, self._strides))
        return other.shapes == [(1, cells, 5 + self.class_count)]

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        table = outputs[0][0]
        rows, classes, scores = score_by_objectness(table, self.class_count, min_score)
        centred = table[rows, :4].astype(np.float32, copy=False)
        if not self._in_pixels:
            cells = _cells(placement.canvas, self._strides)[rows]
            centred[:, :2] += cells[:, :2]
            centred[:, 2:] = np.exp(np.minimum(centred[:, 2:], _MAX_LOG_SIZE))
            centred *= cells[:, 2:]
        boxes = corners(centred)
        kept = suppress(boxes, scores, classes, MAX_OBJECTS)
        return Decoded(classes[kept], scores[kept], placement.fractions(boxes[kept]))


def _are_positions(boxes: Floats, size: Size, strides: tuple[int, ...]) -> bool:
    """An offset is much the same in every cell. A position grows with the cell's column."""
    cells = _cells(size, strides)
    return bool(np.abs(boxes[:, 0] - (cells[:, 0] + 0.5) * cells[:, 2] / size.width).mean() < 0.1)


@lru_cache(maxsize=32)
def _cells(size: Size, strides: tuple[int, ...]) -> Floats:
    """[cells, 3]: the column, row and stride of each row of the output."""
    levels = []
    for stride in strides:
        rows, columns = np.indices((size.height // stride, size.width // stride)).reshape(2, -1)
        levels.append(np.stack([columns, rows, np.full_like(rows, stride)], axis=1))
    return np.concatenate(levels).astype(np.float32)
