"""YOLOv10, YOLO26 and other end-to-end exports: finished boxes, which need no suppression."""

from collections.abc import Sequence

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Flags, Floats, Indices, Tensor
from ..feeding import Feed, Placement
from .box_list import BoxList, Rows
from .decoder import Match, Trial
from .prototypes import instance_masks, prototype_count
from .values import Misfit, check_classes

_USUAL_ROWS = 300


class YoloV10(BoxList):
    format = ModelFormat.YOLOV10
    feed = Feed("RGB", "Unit", "Letterbox")
    expects = "[1, rows, 6]"
    min_side = 128  # it picks its best 300 cells, so there must be that many
    has_background = False

    def __init__(self, trial: Trial) -> None:
        self._prototypes = prototype_count(trial.shapes)
        match trial.shapes[0]:
            case (1, rows, columns) if columns == 6 + self._prototypes:
                pass
            case _:
                raise Misfit
        # A one-class YOLOX or YOLOv5 has six columns too, but a probability in the last.
        check_classes(trial.outputs[0][0, :, 5].clip(min=0))
        super().__init__(trial)
        if self._prototypes:
            self.task = Task.INSTANCE_SEGMENTATION
        if not (self.has_boxes or rows in (0, _USUAL_ROWS)):
            self.match = Match.POSSIBLE

    def rows(self, outputs: Sequence[Tensor]) -> Rows:
        table = outputs[0][0]
        return Rows(table[:, :4], table[:, 4], table[:, 5])

    def masks(
        self, outputs: Sequence[Tensor], rows: Indices, boxes: Floats, placement: Placement
    ) -> Flags | None:
        if not self._prototypes:
            return None
        return instance_masks(outputs[0][0, rows, 6:], outputs[1][0], boxes, placement)
