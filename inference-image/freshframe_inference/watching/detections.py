"""What the model finds in some regions, as one list over the whole frame."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import cast

import cv2
import numpy as np

from freshframe_inference.imaging.geometry import NO_SIDES, Box, Sides, iou, share_inside
from freshframe_inference.imaging.pictures import Pixels, brightened, crop, fitted
from freshframe_inference.models import Abort, Findings, Model
from freshframe_inference.models.arrays import Flags, Floats
from freshframe_inference.models.feeding import MAX_MASK_SIDE
from freshframe_inference.protocol import Task
from freshframe_inference.watching.tunings import TUNED

_EDGE_PIXELS = 2.5
_COLOUR_BANDS = (1, 4)


@dataclass(frozen=True, slots=True, eq=False)
class Detection:
    label: str
    score: float
    box: Box
    cut: bool = False
    """Whether its region's edge may hide some of it."""
    appearance: Floats | None = None
    """The colours of a few bands from its top to its bottom, by which it is known again."""
    mask: Pixels | None = None
    """Over its own box alone."""
    open_sides: Sides = NO_SIDES
    """Those at the edge of its region or of the frame, beyond which the object may go on."""


def detect(
    model: Model,
    box: Box,
    image: Pixels,
    min_score: float,
    abort: Abort | None = None,
    lifts: bool = True,
) -> list[Detection]:
    """`image` shows the part `box` of the frame. With `lifts` it is brightened if it is dark."""
    findings = model.infer(brightened(image) if lifts else image, min_score, abort)
    detections = []
    left, top, width, height = box[0], box[1], box[2] - box[0], box[3] - box[1]
    near_x, near_y = _EDGE_PIXELS / image.shape[1], _EDGE_PIXELS / image.shape[0]
    rows = zip(
        findings.labels.tolist(), findings.scores.tolist(), findings.boxes.tolist(), strict=True
    )
    for row, (label, score, (x0, y0, x1, y1)) in enumerate(rows):
        sides = x0 < near_x, y0 < near_y, x1 > 1 - near_x, y1 > 1 - near_y
        cut = any(1e-3 < edge < 1 - 1e-3 for edge in compress(box, sides))
        quarter = (x1 - x0) / 4
        middle = crop(image, (x0 + quarter, y0, x1 - quarter, y1))
        appearance = cv2.resize(middle, _COLOUR_BANDS, interpolation=cv2.INTER_AREA)
        mask = None
        if findings.masks is not None:
            mask = crop(findings.masks[row].view(np.uint8), (x0, y0, x1, y1)).copy()
        place = (left + x0 * width, top + y0 * height, left + x1 * width, top + y1 * height)
        colours = appearance.astype(np.float32)
        detections.append(Detection(label, score, place, cut, colours, mask, sides))
    return detections


def distinct(
    detections: Iterable[Detection], is_wanted: Callable[[Detection], bool] | None = None
) -> list[Detection]:
    """One for each object, though regions overlap.

    With `is_wanted`, also though a van is both a car and a truck. Then a wanted class wins.
    """
    kept: list[Detection] = []
    rank = is_wanted or bool
    for each in sorted(detections, key=lambda each: (each.cut, not rank(each), -each.score)):
        if not any(_repeats(each, other, across_classes=bool(is_wanted)) for other in kept):
            kept.append(each)
    return kept


def _repeats(each: Detection, other: Detection, across_classes: bool) -> bool:
    if each.label != other.label:
        return across_classes and iou(each.box, other.box) > TUNED.part_inside
    if each.cut:
        return share_inside(each.box, other.box) > TUNED.part_inside
    return iou(each.box, other.box) > TUNED.same_object_iou


def placed_mask(mask: Pixels | None, box: Box, frame: tuple[int, int]) -> Flags:
    """A box's mask on a grid over the whole frame. With none, the box itself."""
    grid = np.zeros(fitted(frame, MAX_MASK_SIDE)[::-1], np.uint8)
    window = crop(grid, box)
    size, nearest = window.shape[::-1], cv2.INTER_NEAREST_EXACT
    window[:] = 1 if mask is None else cv2.resize(mask, size, interpolation=nearest)
    return cast(Flags, grid.view(np.bool_))


def findings_of(detections: Sequence[Detection], task: Task, frame: tuple[int, int]) -> Findings:
    masks = None
    if task is not Task.DETECTION:
        masks = np.zeros((len(detections), *fitted(frame, MAX_MASK_SIDE)[::-1]), np.bool_)
        for target, each in zip(masks, detections, strict=True):
            target[:] = placed_mask(each.mask, each.box, frame)
    return Findings(
        task,
        np.array([each.label for each in detections], np.str_),
        np.array([each.score for each in detections], np.float32),
        np.array([each.box for each in detections], np.float32).reshape(-1, 4),
        masks,
    )
