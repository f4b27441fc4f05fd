"""What the families share whose graph already gives each row a box, a score and a class."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from freshframe_inference.protocol import Task

from ..arrays import Flags, Floats, Indices, Size, Tensor
from ..feeding import Placement
from .boxes import MAX_INSTANCES, MAX_OBJECTS, best_rows, corners, pyramid_strides, suppress
from .decoder import Decoded, Decoder, Trial
from .values import (
    Misfit,
    are_whole,
    check_centred,
    check_classes,
    check_corners,
    check_fractions,
    check_pixels,
    check_scores,
    used,
)

_LONGEST_FINISHED_LIST = 1000
_CONFIDENT = 0.25


class Rows(NamedTuple):
    boxes: Tensor
    """[N, 4], with x before y."""
    scores: Tensor
    classes: Tensor


class BoxList(Decoder):
    """A subclass finds the rows, says how their boxes are written, and then calls `__init__`."""

    centred = False
    """Centres and sizes, or else corners."""
    in_fractions = False
    """Of the input, or else in its pixels."""
    overlapping = False
    """Whether its duplicates are still to be suppressed."""

    def __init__(self, trial: Trial) -> None:
        self._takes_size = trial.takes_size
        boxes, scores, classes = self.rows(trial.outputs)
        filled = (scores != -1) | (classes != -1)  # some exporters pad with -1
        check_scores(scores[filled])
        check_classes(classes[scores > 0])
        confident = scores >= _CONFIDENT  # training leaves the other boxes freer
        self._check_boxes(boxes[confident if confident.any() else filled], trial.size)
        if self.centred:
            check_centred(used(boxes))
        self.has_boxes = bool(len(used(boxes)))
        if self.has_boxes and not self.overlapping and is_dense(scores, trial.size):
            raise Misfit("it has a row for every cell, so its duplicates are not yet suppressed")

    @abstractmethod
    def rows(self, outputs: Sequence[Tensor]) -> Rows: ...

    def masks(
        self, outputs: Sequence[Tensor], rows: Indices, boxes: Floats, placement: Placement
    ) -> Flags | None:
        return None

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        boxes, scores, classes = self.rows(outputs)
        limit = MAX_OBJECTS if self.task is Task.DETECTION else MAX_INSTANCES
        rows = best_rows(scores, min_score)
        # A list can be empty at load, so its values may be seen here for the first time.
        check_classes(classes[rows])
        self._check_boxes(boxes[rows[scores[rows] >= _CONFIDENT]], placement.canvas)
        boxes = self._in_pixels(boxes[rows], placement.canvas)
        scores, classes = scores[rows].astype(np.float32), classes[rows].astype(np.intp)
        kept = suppress(boxes, scores, classes, limit) if self.overlapping else slice(limit)
        boxes = placement.fractions(boxes[kept])
        masks = self.masks(outputs, rows[kept], boxes, placement)
        return Decoded(classes[kept], scores[kept], boxes, masks)

    def _check_boxes(self, boxes: Tensor, canvas: Size) -> None:
        boxes = used(boxes)
        if self.in_fractions:
            check_fractions(boxes)
        else:
            check_pixels(boxes, canvas)
        if not self.centred:
            check_corners(boxes)

    def _in_pixels(self, boxes: Tensor, canvas: Size) -> Floats:
        pixels = corners(boxes) if self.centred else boxes.astype(np.float32)
        if self.in_fractions:
            pixels *= canvas * 2
        elif self._takes_size:  # which `Network` gives as a square
            pixels *= np.divide(canvas * 2, max(canvas))
        return pixels


def is_dense(scores: Tensor, size: Size) -> bool:
    """Whether there is a row for each cell, and not only for the best."""
    count = len(scores)
    if pyramid_strides(size, count) or pyramid_strides(size, count, anchors=3):
        return True
    return count > _LONGEST_FINISHED_LIST and bool((scores[1:] > scores[:-1]).any())


class Parts(NamedTuple):
    """Which output is which, where boxes, scores and classes come apart, in any order."""

    boxes: int
    scores: int
    classes: int
    length: int | None

    @classmethod
    def among(cls, trial: Trial, indices: Sequence[int] | None = None) -> "Parts":
        outputs = trial.outputs
        others = list(range(len(outputs)) if indices is None else indices)
        tables = [i for i in others if outputs[i].ndim in (2, 3) and outputs[i].shape[-1] == 4]
        if not tables:
            raise Misfit
        boxes = max(tables, key=lambda i: outputs[i].ndim)
        *batch, rows, _ = outputs[boxes].shape
        others.remove(boxes)
        columns = [i for i in others if outputs[i].shape in ((*batch, rows), (*batch, rows, 1))]
        counts = [i for i in others if i not in columns and outputs[i].size == 1]
        if batch not in ([], [1]) or len(columns) != 2 or len(others) != 2 + len(counts[:1]):
            raise Misfit

        def is_classes(index: int) -> tuple[bool, ...]:
            output, name = outputs[index], trial.names[index].lower()
            is_named = "score" not in name and ("class" in name or "label" in name)
            return output.dtype.kind in "iu", are_whole(output), is_named, bool((output > 1).any())

        scores, classes = sorted(columns, key=is_classes)
        if outputs[scores].dtype.kind != "f":
            raise Misfit
        return cls(boxes, scores, classes, counts[0] if counts else None)

    def of(self, outputs: Sequence[Tensor]) -> Rows:
        end = (
            None if self.length is None else max(0, int(np.nan_to_num(outputs[self.length].item())))
        )
        return Rows(
            outputs[self.boxes].reshape(-1, 4)[:end],
            outputs[self.scores].ravel()[:end],
            outputs[self.classes].ravel()[:end],
        )
