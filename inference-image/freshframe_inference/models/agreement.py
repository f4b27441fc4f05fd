"""Whether a frame's findings agree with the reference's: F1 for objects, mean IoU for classes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from freshframe_inference.protocol import Agreement

from .arrays import Flags, Floats
from .findings import Findings
from .masks import grid_of, regrid

MIN_CLASS_SHARE = 0.001
"""A semantic class that covers less of the frame than this, on both sides, is a speck."""


@dataclass(frozen=True, slots=True)
class Verdict:
    correct: bool
    informative: bool
    """False if there was nothing to judge. Such a frame agrees with every model."""
    closeness: float = field(default=1.0, compare=False)
    """The F1 or the mean IoU behind `correct`."""


_NOTHING_TO_JUDGE = Verdict(correct=True, informative=False)


class Side(NamedTuple):
    """One model's findings of interest, down to the margin below their thresholds."""

    findings: Findings
    shown: Flags
    """The rows that reach their threshold."""
    firm: Flags
    """The rows that clear it by the margin."""


def judge_objects(served: Side, reference: Side, agreement: Agreement) -> Verdict:
    """A pair that both sides show is a hit, and a firm object with no partner is an error.

    Everything else is borderline on one side, and counts for neither.
    """
    ours, theirs = served.findings, reference.findings
    overlaps = _overlaps(ours, theirs)
    eligible = (overlaps >= agreement.match_iou) & (ours.labels[:, np.newaxis] == theirs.labels)
    rows, columns = np.nonzero(eligible)
    is_hit = served.shown[rows] & reference.shown[columns]
    # Hits go first, so that a faint duplicate cannot take an object's partner.
    order = np.lexsort((-overlaps[rows, columns], ~is_hit))

    lone_ours, lone_theirs = np.ones(len(ours), np.bool_), np.ones(len(theirs), np.bool_)
    hits = 0
    for row, column, hit in zip(rows[order], columns[order], is_hit[order], strict=True):
        if lone_ours[row] and lone_theirs[column]:
            lone_ours[row] = lone_theirs[column] = False
            hits += bool(hit)
    errors = int((lone_ours & served.firm).sum() + (lone_theirs & reference.firm).sum())
    if not hits and not errors:
        return _NOTHING_TO_JUDGE
    f1 = 2 * hits / (2 * hits + errors)
    return Verdict(f1 >= agreement.min_f1, informative=True, closeness=f1)


def judge_classes(served: Side, reference: Side, agreement: Agreement) -> Verdict:
    """The mean IoU of the classes that both sides show, or that either is firm about."""
    ours, theirs = _on_one_grid(served.findings, reference.findings)
    ious = []
    for label in np.union1d(served.findings.labels, reference.findings.labels):
        rows, columns = served.findings.labels == label, reference.findings.labels == label
        shown_by_both = served.shown[rows].any() and reference.shown[columns].any()
        if not (shown_by_both or served.firm[rows].any() or reference.firm[columns].any()):
            continue
        one, other = ours[rows].any(axis=0), theirs[columns].any(axis=0)
        if max(np.count_nonzero(one), np.count_nonzero(other)) >= MIN_CLASS_SHARE * one.size:
            ious.append(np.count_nonzero(one & other) / np.count_nonzero(one | other))
    if not ious:
        return _NOTHING_TO_JUDGE
    mean_iou = float(np.mean(ious))
    return Verdict(mean_iou >= agreement.min_mean_iou, informative=True, closeness=mean_iou)


def _overlaps(ours: Findings, theirs: Findings) -> Floats:
    """[N, M] IoU: of masks if both sides have them, else of boxes."""
    overlaps = _box_overlaps(ours.boxes, theirs.boxes)
    if ours.masks is not None and theirs.masks is not None:
        our_masks, their_masks = _on_one_grid(ours, theirs)
        for row, column in np.argwhere(overlaps > 0):
            one, other = our_masks[row], their_masks[column]
            # Two objects too small to have a mask on this grid keep the IoU of their boxes.
            if union := np.count_nonzero(one | other):
                overlaps[row, column] = np.count_nonzero(one & other) / union
    return overlaps


def _box_overlaps(ours: Floats, theirs: Floats) -> Floats:
    one, other = ours[:, np.newaxis], theirs[np.newaxis]
    sides = np.minimum(one[..., 2:], other[..., 2:]) - np.maximum(one[..., :2], other[..., :2])
    shared = sides.clip(min=0).prod(axis=-1)
    areas = [(box[..., 2:] - box[..., :2]).prod(axis=-1) for box in (one, other)]
    overlaps: Floats = shared / np.maximum(areas[0] + areas[1] - shared, 1e-12)
    return overlaps


def _on_one_grid(ours: Findings, theirs: Findings) -> tuple[Flags, Flags]:
    """Both sides' masks on the finer of their grids."""
    assert ours.masks is not None and theirs.masks is not None
    grid = max(grid_of(ours.masks), grid_of(theirs.masks))
    return regrid(ours.masks, grid), regrid(theirs.masks, grid)
