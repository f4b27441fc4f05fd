"""YOLOv7's end-to-end export, and YOLO-NAS's flat one: a row for each object of a whole batch."""

from collections.abc import Sequence

from freshframe_inference.protocol import ModelFormat

from ..arrays import Tensor
from ..feeding import Feed
from .box_list import BoxList, Rows
from .decoder import Trial
from .values import Misfit, are_whole


class FlatList(BoxList):
    """Image and corners, then class and score (YOLOv7) or score and class (YOLO-NAS)."""

    format = ModelFormat.YOLOV7
    feed = Feed("RGB", "Unit", "Letterbox")
    expects = "[objects, 7]"
    has_background = False

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(_, 7)]:
                super().__init__(trial)
            case _:
                raise Misfit
        if _score_comes_first(trial.outputs[0]):
            self.format = ModelFormat.YOLO_NAS

    def rows(self, outputs: Sequence[Tensor]) -> Rows:
        [table] = outputs
        if (table[:, 0] > 0).any():
            raise Misfit("its rows do not start with the number of their image")
        score, class_ = (5, 6) if _score_comes_first(table) else (6, 5)
        return Rows(table[:, 1:5], table[:, score], table[:, class_])


def _score_comes_first(table: Tensor) -> bool:
    """Asked of each frame, since the list may be empty at load. A listed score is in (0, 1]."""
    first, last = table[(table[:, 5:] > 0).any(axis=1), 5:].T
    return not are_whole(first) or bool(((last == 0) | (last > 1)).any())
