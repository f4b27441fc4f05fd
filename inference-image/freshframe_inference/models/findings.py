"""What a model saw in one frame, in the same form for every family and resolution."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from freshframe_inference.protocol import Task

from .arrays import Flags, Floats, Indices


@dataclass(frozen=True, slots=True, eq=False)
class Findings:
    """Parallel arrays with a row for each object, or for each class that a semantic model sees."""

    task: Task
    labels: NDArray[np.str_]
    """[N]"""
    scores: Floats
    """[N]"""
    boxes: Floats
    """[N, 4]: left, top, right and bottom, in fractions of the frame."""
    masks: Flags | None = None
    """[N, height, width], on a grid of any size over the whole frame. None for detection."""

    def __post_init__(self) -> None:
        count = len(self.labels)
        if self.scores.shape != (count,) or self.boxes.shape != (count, 4):
            raise ValueError(
                f"{count} labels with scores {self.scores.shape} and boxes {self.boxes.shape}"
            )
        if (self.masks is None) != (self.task is Task.DETECTION):
            raise ValueError("the segmentation tasks have masks, and detection has none")
        if self.masks is not None and (self.masks.ndim != 3 or len(self.masks) != count):
            raise ValueError(f"{count} labels with masks {self.masks.shape}")

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, rows: Indices | Flags) -> "Findings":
        masks = None if self.masks is None else self.masks[rows]
        return Findings(self.task, self.labels[rows], self.scores[rows], self.boxes[rows], masks)
