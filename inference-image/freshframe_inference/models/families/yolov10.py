"""YOLOv10, YOLO26 and other end-to-end exports: finished boxes, which need no suppression."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Tensor
from ..feeding import Feed, Placement
from .boxes import MAX_INSTANCES, MAX_OBJECTS, best_rows
from .decoder import Decoded, Decoder, Misfit, Trial
from .prototypes import instance_masks, prototype_count

_USUAL_ROWS = 300


class YoloV10(Decoder):
    format = ModelFormat.YOLOV10
    feed = Feed("RGB", "Unit", "Letterbox")
    expects = "[1, rows, 6]"
    min_side = 128  # it picks its best 300 cells, so there must be that many

    def __init__(self, trial: Trial) -> None:
        self._prototypes = prototype_count(trial.shapes)
        match trial.shapes[0]:
            case (1, _, columns) if columns == 6 + self._prototypes:
                classes = trial.outputs[0][0, :, 5]
            case _:
                raise Misfit
        # A one-class YOLOX or YOLOv5 has six columns too, but a probability in the last.
        if (classes != np.rint(classes)).any():
            raise Misfit
        if self._prototypes:
            self.task = Task.INSTANCE_SEGMENTATION

    def is_evident(self, trial: Trial) -> bool:
        return trial.shapes[0][1] == _USUAL_ROWS

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        table = outputs[0][0].astype(np.float32, copy=False)
        limit = MAX_INSTANCES if self._prototypes else MAX_OBJECTS
        table = table[best_rows(table[:, 4], min_score, limit)]
        boxes, masks = placement.fractions(table[:, :4]), None
        if self._prototypes:
            masks = instance_masks(table[:, 6:], outputs[1][0], boxes, placement)
        return Decoded(table[:, 5].astype(np.intp), table[:, 4], boxes, masks)
