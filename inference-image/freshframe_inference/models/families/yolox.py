"""YOLOX: a row for each cell of the pyramid, holding offsets from that cell."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from freshframe_inference.protocol import ModelFormat

from ..arrays import Floats, Size, Tensor
from ..feeding import Feed, Placement
from .boxes import MAX_OBJECTS, corners, pyramid_strides, score_by_objectness, suppress
from .decoder import Decoded, Decoder, Misfit, Trial

_MAX_LOG_SIZE = 20


class YoloX(Decoder):
    format = ModelFormat.YOLOX
    feed = Feed("BGR", "None", "Pad")
    expects = "[1, cells, 5 + classes]"
    convolutional = True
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
        # With --decode_in_inference the graph itself turns offsets into pixels.
        self._in_pixels = bool(np.median(trial.outputs[0][0, :, 0]) > trial.size.width / 4)

    def is_evident(self, trial: Trial) -> bool:
        # YOLOv6 and a transposed YOLOv8 have the same rows in pixels, but need other input.
        return not self._in_pixels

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


@lru_cache(maxsize=32)
def _cells(size: Size, strides: tuple[int, ...]) -> Floats:
    """[cells, 3]: the column, row and stride of each row of the output."""
    levels = []
    for stride in strides:
        rows, columns = np.indices((size.height // stride, size.width // stride)).reshape(2, -1)
        levels.append(np.stack([columns, rows, np.full_like(rows, stride)], axis=1))
    return np.concatenate(levels).astype(np.float32)
