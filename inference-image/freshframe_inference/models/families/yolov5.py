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
from .decoder import Decoded, Decoder, Match, Trial
from .grid import check_cell_boxes, check_cells, has_objectness
from .prototypes import instance_masks, prototype_count
from .values import Misfit

_LONGEST_LIST = 1000


class YoloV5(Decoder):
    format = ModelFormat.YOLOV5
    feed = Feed("RGB", "Unit", "Letterbox")
    expects = "[1, rows, 5 + classes]"
    has_background = False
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
        table = trial.outputs[0][0, :, : 5 + self.class_count]
        check_cells(table)
        check_cell_boxes(table, trial.size)
        if pyramid_strides(trial.size, rows):
            if not has_objectness(table, trial):
                raise Misfit("its rows have no objectness")
            self.match = Match.POSSIBLE
        elif not pyramid_strides(trial.size, rows, anchors=3):
            self.match = Match.POSSIBLE if rows > _LONGEST_LIST else Match.IF_NAMED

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
