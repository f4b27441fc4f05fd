"""YOLO-NAS, as it is and with suppression in its graph. Its flat export is read as YOLOv7's."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat

from ..arrays import Tensor
from ..feeding import Feed, Placement
from .box_list import BoxList, Parts, Rows
from .boxes import MAX_OBJECTS, best_rows, corners, suppress
from .decoder import Decoded, Decoder, Match, Trial
from .values import Misfit, are_inverted, check_centred, check_pixels, check_scores, used

_FEED = Feed("RGB", "Unit", "Letterbox")


class YoloNas(Decoder):
    format = ModelFormat.YOLO_NAS
    feed = _FEED
    expects = "boxes [1, cells, 4] and scores [1, cells, classes]"
    has_background = False

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(1, cells, 4), (1, rows, classes)] if cells == rows and classes:
                self._boxes = int(classes == 4 and trial.outputs[0].max(initial=0) <= 1)
            case [(1, rows, classes), (1, cells, 4)] if cells == rows and classes:
                self._boxes = 1
            case _:
                raise Misfit
        self.class_count = classes
        boxes, scores = used(trial.outputs[self._boxes][0]), trial.outputs[1 - self._boxes][0]
        check_scores(scores)
        if classes > 1 and np.allclose(scores.sum(axis=1), 1, atol=0.01):
            raise Misfit("its scores add up to 1, so one of its classes is the background")
        check_pixels(boxes, trial.size)
        self._centred = are_inverted(boxes)
        if self._centred:
            check_centred(boxes)

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        likelihoods = outputs[1 - self._boxes][0]
        peaks = likelihoods.max(axis=1)
        rows = best_rows(peaks, min_score)
        classes, scores = likelihoods[rows].argmax(axis=1), peaks[rows].astype(np.float32)
        boxes = outputs[self._boxes][0, rows].astype(np.float32)
        boxes = corners(boxes) if self._centred else boxes
        kept = suppress(boxes, scores, classes, MAX_OBJECTS)
        return Decoded(classes[kept], scores[kept], placement.fractions(boxes[kept]))


class CountedList(BoxList):
    """YOLOv6 and others that follow TensorRT's suppression plug-in give the same."""

    format = ModelFormat.YOLO_NAS
    feed = _FEED
    expects = "a count, boxes [1, N, 4], scores [1, N] and classes [1, N]"
    has_background = False

    def __init__(self, trial: Trial) -> None:
        self._parts = Parts.among(trial)
        if self._parts.length is None:
            raise Misfit
        super().__init__(trial)
        if not self.has_boxes and trial.outputs[self._parts.length].dtype.kind == "f":
            self.match = Match.IF_NAMED  # TensorFlow counts in floats

    def rows(self, outputs: Sequence[Tensor]) -> Rows:
        return self._parts.of(outputs)
