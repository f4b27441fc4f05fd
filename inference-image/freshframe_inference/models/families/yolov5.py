"""YOLOv5 and its segmentation variant: three anchors for each cell, with objectness."""

from collections.abc import Sequence

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Tensor
from ..feeding import Feed, Placement
from .boxes import (
    MAX_INSTANCES,
    MAX_OBJECTS,
    corners,
    pyramid_strides,
    score_by_objectness,
    suppress,
)
from .decoder import Decoded, Decoder, Misfit, Trial
from .prototypes import instance_masks, prototype_count


class YoloV5(Decoder):
    format = ModelFormat.YOLOV5
    feed = Feed("RGB", "Unit", "Letterbox")
    expects = "[1, rows, 5 + classes]"
    class_count: int

    def __init__(self, trial: Trial) -> None:
        self._prototypes = prototype_count(trial.shapes)
        match trial.shapes[0]:
            case (1, rows, columns) if rows > columns > 5 + self._prototypes:
                self.class_count = columns - 5 - self._prototypes
            case _:
                raise Misfit
        if self._prototypes:
            self.task = Task.INSTANCE_SEGMENTATION

    def is_evident(self, trial: Trial) -> bool:
        return pyramid_strides(trial.size, trial.shapes[0][1], anchors=3) is not None

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        table = outputs[0][0]
        rows, classes, scores = score_by_objectness(table, self.class_count, min_score)
        boxes = corners(table[rows, :4])
        kept = suppress(boxes, scores, classes, MAX_INSTANCES if self._prototypes else MAX_OBJECTS)
        boxes, masks = placement.fractions(boxes[kept]), None
        if self._prototypes:
            coefficients = table[rows[kept], -self._prototypes :]
            masks = instance_masks(coefficients, outputs[1][0], boxes, placement)
        return Decoded(classes[kept], scores[kept], boxes, masks)
