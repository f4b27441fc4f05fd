"""YOLOv8, 9 and 11 and their segmentation variants: a column for each cell, no objectness."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Tensor
from ..feeding import Feed, Placement
from .boxes import MAX_INSTANCES, MAX_OBJECTS, best_rows, corners, pyramid_strides, suppress
from .decoder import Decoded, Decoder, Match, Trial
from .grid import check_cell_boxes, check_cells, has_objectness
from .prototypes import instance_masks, prototype_count
from .values import Misfit, used

_RESTING_SCORE = 0.1
"""Most cells hold nothing, and score far below this."""


class YoloV8(Decoder):
    format = ModelFormat.YOLOV8
    feed = Feed("RGB", "Unit", "Letterbox")
    expects = "[1, 4 + classes, cells], or that transposed"
    has_background = False
    class_count: int

    def __init__(self, trial: Trial) -> None:
        self._prototypes = prototype_count(trial.shapes)
        match trial.shapes[0]:
            case (1, values, cells) if pyramid_strides(trial.size, cells):
                self._transposed = False
            case (1, cells, values) if pyramid_strides(trial.size, cells):
                self._transposed = True
            case (1, values, cells) if cells > values:
                self._transposed = False
                self.match = Match.POSSIBLE
            case _:
                raise Misfit
        self.class_count = values - 4 - self._prototypes
        if self.class_count < 1:
            raise Misfit
        table = self._columns(trial.outputs)[: 4 + self.class_count].T
        check_cells(table)
        if self._transposed and (has_objectness(table, trial) or not len(used(table[:, :4]))):
            raise Misfit
        check_cell_boxes(table, trial.size)
        first, last = np.median(table[:, [4, -1]].astype(np.float32), axis=0)
        if last > _RESTING_SCORE > 10 * first:
            raise Misfit("its last class would be found in most cells, so it may be an angle")
        if self._prototypes:
            self.task = Task.INSTANCE_SEGMENTATION

    def _columns(self, outputs: Sequence[Tensor]) -> Tensor:
        table: Tensor = outputs[0][0]
        return table.T if self._transposed else table

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        table = self._columns(outputs)
        likelihoods = table[4 : 4 + self.class_count]
        peaks = likelihoods.max(axis=0)
        cells = best_rows(peaks, min_score)
        classes, scores = likelihoods[:, cells].argmax(axis=0), peaks[cells].astype(np.float32)
        boxes = corners(table[:4, cells].T)
        kept = suppress(boxes, scores, classes, MAX_INSTANCES if self._prototypes else MAX_OBJECTS)
        boxes, masks = placement.fractions(boxes[kept]), None
        if self._prototypes:
            coefficients = table[-self._prototypes :, cells[kept]].T
            masks = instance_masks(coefficients, outputs[1][0], boxes, placement)
        return Decoded(classes[kept], scores[kept], boxes, masks)
