"""DETR and its descendants: a box for each query, with no duplicates to suppress."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat

from ..arrays import Floats, Size, Tensor
from ..feeding import Feed, Placement
from ..labels import COCO_80, COCO_91
from .box_list import BoxList, Parts, Rows
from .boxes import MAX_OBJECTS, best_rows, corners, pyramid_strides
from .decoder import Decoded, Decoder, Match, Trial
from .values import Misfit, are_whole, check_centred, check_fractions, used

_MIN_SIDE = 128
"""Most pick their best 300 cells as queries, so there must be that many."""
_MAX_QUERIES = 2000
_LARGEST_USUAL_LOGIT = 15
_IDLE_LOGIT = -1
"""Under a sigmoid, a query that has found nothing is below this in every class."""


class FinishedDetr(BoxList):
    """D-FINE's and RT-DETR's own exports, and any other with its post-processing inside."""

    format = ModelFormat.DETR
    feed = Feed("RGB", "Unit", "Stretch")
    expects = "labels [1, N], boxes [1, N, 4] and scores [1, N]"
    min_side = _MIN_SIDE

    def __init__(self, trial: Trial) -> None:
        self._parts = Parts.among(trial)
        if sorted(map(len, trial.shapes)) != [2, 2, 3] or any(s[0] != 1 for s in trial.shapes):
            raise Misfit
        super().__init__(trial)

    def rows(self, outputs: Sequence[Tensor]) -> Rows:
        return self._parts.of(outputs)


class RtDetrTable(BoxList):
    """Ultralytics' export: centre and size, then a score and a class, or once every score."""

    format = ModelFormat.RT_DETR
    feed = Feed("RGB", "Unit", "Stretch")
    expects = "[1, queries, 6] or [1, queries, 4 + classes]"
    min_side = _MIN_SIDE
    centred = in_fractions = True
    has_background = False

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(1, queries, columns)] if 0 < queries <= _MAX_QUERIES and columns > 4:
                table = trial.outputs[0][0]
            case _:
                raise Misfit
        if table.dtype.kind != "f" or pyramid_strides(trial.size, columns):
            raise Misfit
        if columns != 6 or not are_whole(table[:, 5]):
            self.class_count = columns - 4
        super().__init__(trial)
        if not self.has_boxes:
            self.match = Match.IF_NAMED

    def rows(self, outputs: Sequence[Tensor]) -> Rows:
        table = outputs[0][0]
        if self.class_count is None:
            return Rows(table[:, :4], table[:, 4], table[:, 5])
        return Rows(table[:, :4], table[:, 4:].max(axis=1), table[:, 4:].argmax(axis=1))


class _Queries(Decoder):
    """Logits, and centres and sizes from 0 to 1. Hidden states may follow them."""

    expects = "logits [1, queries, classes] and boxes [1, queries, 4]"
    min_side = _MIN_SIDE

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(1, queries, first), (1, others, second), *_] if (
                0 < queries == others <= _MAX_QUERIES and 4 in (first, second) and first * second
            ):
                self._boxes = int(first != 4 or (second == 4 and not _in_unit(trial.outputs[0])))
            case _:
                raise Misfit
        boxes, logits = used(trial.outputs[self._boxes][0]), self._logits(trial.outputs)
        check_fractions(boxes)
        check_centred(boxes)
        if not np.isfinite(logits.max()):
            raise Misfit("its logits are not numbers")
        if np.median(logits) > _LARGEST_USUAL_LOGIT:
            raise Misfit(f"its logits would reach {logits.max():.3g}")
        if _in_unit(logits):
            raise Misfit("its scores are probabilities, where logits are expected")
        # Most queries find nothing. Each kind of head has its own way of saying so.
        self._idles_low = bool(np.median(logits.max(axis=1)) < _IDLE_LOGIT)
        self._idles_last = bool(np.mean(logits.argmax(axis=1) == logits.shape[1] - 1) >= 0.5)
        self.class_count = logits.shape[1]
        # `freshframe export` names every class, which leaves nothing to infer.
        if trial.metadata.text("format") and (labels := trial.metadata.labels):
            self._idles_last = len(labels) < self.class_count
            self._idles_low = not self._idles_last

    def default_labels(self) -> tuple[str, ...]:
        return COCO_91 if self.class_count == len(COCO_91) else super().default_labels()

    def _logits(self, outputs: Sequence[Tensor]) -> Floats:
        logits: Floats = outputs[1 - self._boxes][0].astype(np.float32, copy=False)
        return logits

    def _corners(self, outputs: Sequence[Tensor], rows: Tensor, placement: Placement) -> Floats:
        return placement.fractions(corners(outputs[self._boxes][0, rows]) * (placement.canvas * 2))


class SoftmaxDetr(_Queries):
    """The first DETR, and YOLOS. The last class is "no object"."""

    format = ModelFormat.DETR
    feed = Feed("RGB", "ImageNet", "Stretch")
    usual_size = Size(1066, 800)
    has_pyramid = False

    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        if self._idles_low or self.class_count == 1:
            raise Misfit('its logits are for a sigmoid, with no class for "no object"')
        self.class_count = self._logits(trial.outputs).shape[1] - 1
        if not self._idles_last:
            self.match = Match.POSSIBLE

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        logits = self._logits(outputs)
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        scores = odds[:, :-1].max(axis=1) / odds.sum(axis=1)
        rows = best_rows(scores, min_score, MAX_OBJECTS)
        classes = logits[rows, :-1].argmax(axis=1)
        return Decoded(classes, scores[rows], self._corners(outputs, rows, placement))


class _SigmoidDetr(_Queries):
    """Each class is scored by itself, so one query can be two objects."""

    def __init__(self, trial: Trial) -> None:
        super().__init__(trial)
        if self._idles_last and not self._idles_low:
            raise Misfit('its logits are for a softmax, whose last class is "no object"')
        # The two kinds differ only in their input, which just these habits give away.
        kind = None
        if "dets" in trial.names or self.class_count == len(COCO_91):
            kind = ModelFormat.RF_DETR
        elif self.class_count == len(COCO_80):
            kind = ModelFormat.RT_DETR
        if kind not in (None, self.format):
            self.match = Match.IF_NAMED
        elif kind is None or not self._idles_low:
            self.match = Match.POSSIBLE

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        logits = self._logits(outputs)
        scores = 1 / (1 + np.exp(-logits.ravel()))
        best = best_rows(scores, min_score, MAX_OBJECTS)
        rows, classes = np.divmod(best, logits.shape[1])
        return Decoded(classes, scores[best], self._corners(outputs, rows, placement))


class RtDetr(_SigmoidDetr):
    """RT-DETR and D-FINE as transformers has them."""

    format = ModelFormat.RT_DETR
    feed = Feed("RGB", "Unit", "Stretch")


class RfDetr(_SigmoidDetr):
    """RF-DETR, and Deformable and Conditional DETR."""

    format = ModelFormat.RF_DETR
    feed = Feed("RGB", "ImageNet", "Stretch")


def _in_unit(values: Tensor) -> bool:
    return bool(values.min() >= 0 and values.max() <= 1)
