"""YOLOv8, 9 and 11 and their segmentation variants: a column for each cell, no objectness."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Tensor
from ..feeding import Feed, Placement
from .boxes import MAX_INSTANCES, MAX_OBJECTS, best_rows, corners, pyramid_strides, suppress
from .decoder import Decoded, Decoder, Misfit, Trial
from .prototypes import instance_masks, prototype_count


class YoloV8(Decoder):
    format = ModelFormat.YOLOV8
    feed = Feed("RGB", "Unit", "Letterbox")
    expects = "[1, 4 + classes, cells]"
    class_count: int

    def __init__(self, trial: Trial) -> None:
        self._prototypes = prototype_count(trial.shapes)
        match trial.shapes[0]:
            case (1, values, cells) if values > 4 + self._prototypes and (
                cells > values or pyramid_strides(trial.size, cells)
            ):
                self.class_count = values - 4 - self._prototypes
            case _:
                raise Misfit
        if self._prototypes:
            self.task = Task.INSTANCE_SEGMENTATION

    def is_evident(self, trial: Trial) -> bool:
        return pyramid_strides(trial.size, trial.shapes[0][2]) is not None

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        table = outputs[0][0]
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
