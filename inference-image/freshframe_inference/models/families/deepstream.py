"""Exports for DeepStream: each cell's box, best score and class, before suppression."""

from collections.abc import Sequence

from freshframe_inference.protocol import ModelFormat

from ..arrays import Tensor
from ..feeding import Feed
from .box_list import BoxList, Parts, Rows, is_dense
from .decoder import Match, Trial
from .values import Misfit, are_inverted, are_whole, used


class DeepStream(BoxList):
    """Newer exports give one table with corners; older ones give three outputs, with centres."""

    format = ModelFormat.DEEPSTREAM
    feed = Feed("RGB", "Unit", "Letterbox")
    expects = "[1, cells, 6], or boxes [1, cells, 4], scores and classes"
    overlapping = True
    has_background = False

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(1, _, 6)]:
                self._parts = None
            case [(1, _, *_), (1, _, *_), (1, _, *_)]:
                self._parts = Parts.among(trial)
            case _:
                raise Misfit
        boxes, scores, classes = self.rows(trial.outputs)
        self.centred = are_inverted(used(boxes))
        if not are_whole(classes):
            raise Misfit("its classes would not be whole numbers")
        super().__init__(trial)
        has_columns = self._parts is not None and all(len(shape) == 3 for shape in trial.shapes)
        if not (self.has_boxes and (has_columns or is_dense(scores, trial.size))):
            self.match = Match.IF_NAMED
        elif self._parts is None and self.centred and classes.all() and classes.max() == 1:
            self.match = Match.IF_NAMED  # a one-class YOLOv5 whose last column is saturated

    def rows(self, outputs: Sequence[Tensor]) -> Rows:
        if self._parts:
            return self._parts.of(outputs)
        table = outputs[0][0]
        return Rows(table[:, :4], table[:, 4], table[:, 5])
