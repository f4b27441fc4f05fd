"""torchvision's Mask R-CNN, and its detectors, which give the same without the masks."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Flags, Floats, Indices, Tensor
from ..feeding import Feed, Placement
from ..labels import COCO_91
from ..masks import resample
from .box_list import BoxList, Parts, Rows
from .decoder import Trial
from .values import Misfit


class MaskRcnn(BoxList):
    format = ModelFormat.MASK_RCNN
    feed = Feed("RGB", "Unit", "Pad")
    expects = "boxes [N, 4], labels [N], scores [N] and optionally masks [N, 1, height, width]"

    def __init__(self, trial: Trial) -> None:
        ranks = [len(shape) for shape in trial.shapes]
        if sorted(ranks[:3]) != [1, 1, 2] or ranks[3:] not in ([], [4]):
            raise Misfit
        self._parts = Parts.among(trial, range(3))
        if ranks[3:]:
            self.task = Task.INSTANCE_SEGMENTATION
            self.has_background = True
        super().__init__(trial)

    def default_labels(self) -> tuple[str, ...]:
        return COCO_91

    def rows(self, outputs: Sequence[Tensor]) -> Rows:
        return self._parts.of(outputs)

    def masks(
        self, outputs: Sequence[Tensor], rows: Indices, boxes: Floats, placement: Placement
    ) -> Flags | None:
        if self.task is Task.DETECTION:
            return None
        if len(rows) and outputs[3].shape[2:] == (28, 28):
            raise Misfit("its masks cover their boxes, where the whole input is expected")
        grid = placement.mask_grid
        masks = np.empty((len(rows), grid.height, grid.width), np.bool_)
        for mask, row in zip(masks, rows, strict=True):
            likelihoods = outputs[3][row, 0].astype(np.float32, copy=False)
            mask[:] = resample(likelihoods, placement) > 0.5
        return masks
