"""Masks on grids: resampling, outlines and COCO's run-length encoding."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import cv2
import numpy as np

from freshframe_inference.protocol import Mask, Polygon

from .arrays import Flags, Floats, Size, Tensor
from .feeding import Placement


def grid_to_map(placement: Placement, map_size: Size) -> tuple[Floats, Floats]:
    """Cell (x, y) of the frame's mask grid lies at start + step * (x, y) of a map of the input."""
    per_pixel = np.divide(map_size, placement.canvas)
    step = per_pixel * placement.frame / placement.mask_grid
    return per_pixel * (placement.left, placement.top) + step / 2 - 0.5, step


def resample(
    values: Tensor,
    placement: Placement,
    window: Sequence[int] | None = None,
    interpolation: int = cv2.INTER_LINEAR,
) -> Tensor:
    """A map over the network's whole input, padding and all, on the frame's mask grid.

    `window` is the left, top, right and bottom of the only part of that grid to compute.
    """
    grid = placement.mask_grid
    left, top, right, bottom = window or (0, 0, *grid)
    start, step = grid_to_map(placement, Size(values.shape[1], values.shape[0]))
    start += step * (left, top)
    return cv2.warpAffine(
        values,
        np.array([[step[0], 0, start[0]], [0, step[1], start[1]]]),
        (right - left, bottom - top),
        flags=interpolation | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )


def grid_of(masks: Flags) -> Size:
    return Size(masks.shape[-1], masks.shape[-2])


def regrid(masks: Flags, grid: Size) -> Flags:
    """[N, h, w] masks on another grid over the same frame."""
    if grid_of(masks) == grid:
        return masks
    moved = np.empty((len(masks), grid.height, grid.width), np.bool_)
    for target, mask in zip(moved, masks, strict=True):
        target[:] = cv2.resize(mask.view(np.uint8), grid, interpolation=cv2.INTER_NEAREST_EXACT)
    return moved


def bounding_boxes(masks: Flags) -> Floats:
    """[N, 4] corners, in fractions of the frame."""
    boxes = np.array([cv2.boundingRect(m.view(np.uint8)) for m in masks], np.float32).reshape(-1, 4)
    boxes[:, 2:] += boxes[:, :2]
    boxes /= grid_of(masks) * 2
    return boxes


def fill(polygons: Iterable[Polygon], grid: Size) -> Flags:
    """The cells whose centre is in any of the polygons. cv2.fillPoly would add their outlines."""
    x = (np.arange(grid.width) + 0.5) / grid.width
    y = (np.arange(grid.height)[:, np.newaxis] + 0.5) / grid.height
    covered = np.zeros((grid.height, grid.width), np.bool_)
    for polygon in polygons:
        inside = np.zeros_like(covered)
        for (x0, y0), (x1, y1) in pairwise((*polygon, polygon[0])):
            if y0 != y1:  # a ray from an inner point crosses an odd number of edges
                inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        covered |= inside
    return covered


def encode(mask: Flags) -> Mask:
    """The compressed run-length encoding that pycocotools reads."""
    cells = cv2.transpose(mask.view(np.uint8)).ravel()
    changes = np.flatnonzero(cells[1:] != cells[:-1]) + 1
    runs = np.diff(np.concatenate([[0] * (1 + int(cells[0])), changes, [cells.size]]))
    # From the fourth on, a run is stored as its difference from the last run of its colour.
    runs[3:] = runs[3:] - runs[1:-2]
    # Each number is signed, five bits to a character, lowest first; 0x20 says that more follow.
    shifted = runs[:, np.newaxis] >> np.arange(0, 35, 5)
    more = (shifted < -16) | (shifted > 15)
    used = np.ones_like(more)
    used[:, 1:] = more[:, :-1]
    characters = ((shifted & 0x1F) + 0x20 * more + 48)[used]
    height, width = mask.shape
    return Mask(size=(height, width), counts=characters.astype(np.uint8).tobytes().decode())


def decode(mask: Mask) -> Flags:
    """The inverse of `encode`."""
    runs: list[int] = []
    number = shift = 0
    for code in (byte - 48 for byte in mask.counts.encode()):
        number |= (code & 0x1F) << shift
        shift += 5
        if not code & 0x20:
            number -= (code & 0x10) << (shift - 4)
            runs.append(number + (runs[-2] if len(runs) > 2 else 0))
            number = shift = 0
    columns = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(mask.size[::-1])
    return np.ascontiguousarray(columns.T)
