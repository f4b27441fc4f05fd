"""U-Net, FPN, DeepLab and the like: a score for each class at each pixel."""

from collections.abc import Sequence

import cv2
import numpy as np

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Flags, Floats, Size, Tensor
from ..feeding import Feed, Placement
from ..labels import BACKGROUND, numbered
from ..masks import bounding_boxes, grid_to_map, resample
from .boxes import best_rows
from .decoder import Decoded, Decoder, Match, Trial
from .values import Misfit

_MAX_OUTPUT_STRIDE = 32
_CONFIDENCE_SAMPLES = 1024


class Semantic(Decoder):
    """Reads logits or probabilities, channels first or last, or a finished map of classes."""

    format = ModelFormat.SEMANTIC
    feed = Feed("RGB", "ImageNet", "Stretch")
    expects = "[1, classes, height, width] or [1, height, width, classes]"
    convolutional = True
    task = Task.SEMANTIC_SEGMENTATION

    def __init__(self, trial: Trial) -> None:
        output = trial.outputs[0]
        self._is_class_map = output.dtype.kind in "iub"
        match output.shape:
            case (1, height, width) | (1, _, height, width) if _covers(width, height, trial.size):
                self._channels_last = False
            case (1, height, width, _) if _covers(width, height, trial.size):
                self._channels_last = True
            case _:
                raise Misfit
        planes = self._planes(output)
        has_boxes = any(len(shape) == 3 and shape[-1] == 4 for shape in trial.shapes[1:])
        if has_boxes or (self._is_class_map and len(planes) > 1):
            raise Misfit
        if np.isnan(planes).all():
            raise Misfit("its scores are not numbers")
        self.class_count = None if self._is_class_map else len(planes)
        self._is_probability = bool(planes.min() >= 0 and planes.max() <= 1) and (
            len(planes) == 1 or np.allclose(planes.sum(axis=0), 1, atol=0.02)
        )
        # A second output may be an auxiliary head. Maps of several sizes are a detector's raw head.
        if len(set(trial.shapes)) > 1:
            self.match = Match.IF_NAMED
            self.doubt = "its maps differ in size, like a detector's undecoded heads"
        elif self.class_count == 1 and planes.min() >= 0 and planes.max() > 1:
            self.match = Match.IF_NAMED
            self.doubt = "its one map is never negative, like depths; for logits, set format"
        if trial.metadata.text("author") == "Ultralytics":
            self.feed = Feed("RGB", "Unit", "Letterbox")

    def follows_size(self, trial: Trial, other: Trial) -> bool:
        before, after = self._planes(trial.outputs[0]), self._planes(other.outputs[0])
        _, height, width = before.shape
        return after.shape == (
            len(before),
            height * other.size.height / trial.size.height,
            width * other.size.width / trial.size.width,
        )

    def default_labels(self) -> tuple[str, ...]:
        if self.class_count == 1:
            return ("foreground",)
        return (BACKGROUND, *map(numbered, range(1, self.class_count or 256)))

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        planes = self._planes(outputs[0])
        if self._is_class_map:
            winners = resample(planes[0].astype(np.float32), placement, None, cv2.INTER_NEAREST)
            classes = np.unique(winners).astype(np.intp)
            masks = winners == classes[:, np.newaxis, np.newaxis]
            return Decoded(classes, np.ones(len(classes), np.float32), bounding_boxes(masks), masks)

        winners = self._winners(planes, placement)
        classes = np.flatnonzero(np.bincount(winners.ravel())[: len(planes)])
        masks = winners == classes.astype(winners.dtype)[:, np.newaxis, np.newaxis]
        scores = np.empty(len(classes), np.float32)
        for row, (number, mask) in enumerate(zip(classes, masks, strict=True)):
            scores[row] = self._probabilities(planes, mask, placement)[number].mean()
        rows = best_rows(scores, min_score)
        masks = masks[rows]
        return Decoded(classes[rows], scores[rows], bounding_boxes(masks), masks)

    def _planes(self, output: Tensor) -> Tensor:
        """[channels, height, width]"""
        if output.ndim == 3:
            return output
        planes: Tensor = output[0]
        return planes.transpose(2, 0, 1) if self._channels_last else planes

    def _winners(self, planes: Tensor, placement: Placement) -> Tensor:
        """The class of each cell of the mask grid. A lone channel is class 0, and its absence 1."""
        maps = (resample(plane.astype(np.float32, copy=False), placement) for plane in planes)
        peaks = next(maps)
        if len(planes) == 1:
            return (peaks <= (0.5 if self._is_probability else 0)).astype(np.uint16)
        # A running maximum holds two maps at a time, however many classes there are.
        winners = np.zeros(peaks.shape, np.uint16)
        for number, values in enumerate(maps, 1):
            np.putmask(winners, values > peaks, number)
            np.maximum(peaks, values, out=peaks)
        return winners

    def _probabilities(self, planes: Tensor, mask: Flags, placement: Placement) -> Floats:
        """[classes, N], at an even sample of the mask's cells."""
        cells = np.flatnonzero(mask)
        rows, columns = np.divmod(cells[:: -(-len(cells) // _CONFIDENCE_SAMPLES)], mask.shape[1])
        _, height, width = planes.shape
        start, step = grid_to_map(placement, Size(width, height))
        columns = np.rint(start[0] + step[0] * columns).astype(np.intp).clip(0, width - 1)
        rows = np.rint(start[1] + step[1] * rows).astype(np.intp).clip(0, height - 1)
        values: Floats = planes[:, rows, columns].astype(np.float32)
        if self._is_probability:
            return values
        if len(planes) == 1:
            values = np.vstack([values, np.zeros_like(values)])  # a sigmoid is a softmax with 0
        np.exp(values - values.max(axis=0), out=values)
        values /= values.sum(axis=0)
        return values


def _covers(width: int, height: int, size: Size) -> bool:
    """Whether a map of this size is a picture of the input: as large or smaller, and its shape."""
    if not (width and height):
        return False
    across, down = size.width / width, size.height / height
    return 0.9 <= across <= _MAX_OUTPUT_STRIDE and abs(across / down - 1) < 0.1
