"""Box arithmetic that the detectors share."""

import cv2
import numpy as np

from ..arrays import Floats, Indices, Size, Tensor
from .values import Misfit, check_scores

MAX_OBJECTS = 300
MAX_INSTANCES = 100
_MAX_CANDIDATES = 3000
SUPPRESSION_IOU = 0.45


def pyramid_strides(size: Size, rows: int, anchors: int = 1) -> tuple[int, ...] | None:
    """The strides of the YOLO feature pyramid that has this many rows, if there is one."""
    for strides in ((8, 16, 32), (8, 16, 32, 64), (4, 8, 16, 32)):
        if rows == anchors * sum((size.width // s) * (size.height // s) for s in strides):
            return strides
    return None


def corners(centred: Tensor) -> Floats:
    """[N, 4] centres and sizes, as corners."""
    centres, halves = centred[:, :2].astype(np.float32), centred[:, 2:4].astype(np.float32) / 2
    return np.concatenate([centres - halves, centres + halves], axis=1)


def best_rows(scores: Tensor, min_score: float, limit: int = _MAX_CANDIDATES) -> Indices:
    """The rows that reach `min_score`, best first."""
    rows = _reaching(scores, min_score)
    return rows[np.argsort(-scores[rows], kind="stable")[:limit]]


def _reaching(scores: Tensor, min_score: float) -> Indices:
    """Every score that is served passes through here, and is checked."""
    rows = np.flatnonzero(scores >= np.float32(min_score))
    if len(rows):
        check_scores(scores[rows])
    elif len(scores) and np.isnan(scores[0]) and np.isnan(scores).all():
        raise Misfit("its scores are not numbers")
    return rows


def score_by_objectness(
    table: Tensor, class_count: int, min_score: float
) -> tuple[Indices, Indices, Floats]:
    """Rows, classes and scores from [N, box + objectness + classes + ...].

    A score cannot exceed the objectness, so one column rules out nearly every row.
    """
    rows = _reaching(table[:, 4], min_score)
    likelihoods = table[rows, 5 : 5 + class_count]
    scores = likelihoods.max(axis=1).astype(np.float32) * table[rows, 4]
    best = best_rows(scores, min_score)
    return rows[best], likelihoods[best].argmax(axis=1), scores[best]


def suppress(boxes: Floats, scores: Floats, classes: Indices, limit: int) -> Indices:
    """The rows that survive non-maximum suppression within each class, best first."""
    rows = np.flatnonzero(np.isfinite(boxes).all(axis=1))
    if len(rows) < 2:
        return rows
    # OpenCV takes x, y, width, height. Given corners, it would delete neighbours.
    rectangles = boxes[rows].astype(np.float64)
    rectangles[:, 2:] -= rectangles[:, :2]
    kept = cv2.dnn.NMSBoxesBatched(
        rectangles.tolist(), scores[rows].tolist(), classes[rows].tolist(), 0, SUPPRESSION_IOU
    )
    return rows[np.asarray(kept, np.intp)[:limit]]
