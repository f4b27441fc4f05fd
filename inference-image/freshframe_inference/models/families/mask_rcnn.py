"""torchvision's Mask R-CNN, and its detectors, which give the same without the masks."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Tensor
from ..feeding import Feed, Placement
from ..labels import COCO_91
from ..masks import resample
from .boxes import MAX_INSTANCES, MAX_OBJECTS, best_rows
from .decoder import Decoded, Decoder, Misfit, Trial


class MaskRcnn(Decoder):
    format = ModelFormat.MASK_RCNN
    feed = Feed("RGB", "Unit", "Pad")
    expects = "boxes [N, 4], labels [N], scores [N] and optionally masks [N, 1, height, width]"

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(_, 4), (_,), (_,)]:
                pass
            case [(_, 4), (_,), (_,), (_, _, _, _)]:
                self.task = Task.INSTANCE_SEGMENTATION
            case _:
                raise Misfit
        # The R-CNNs put the labels first; RetinaNet, FCOS and SSD put the scores first.
        self._labels, self._scores = (1, 2) if trial.outputs[1].dtype.kind in "iu" else (2, 1)

    def default_labels(self) -> tuple[str, ...]:
        return COCO_91

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        has_masks = self.task is Task.INSTANCE_SEGMENTATION
        scores = outputs[self._scores].astype(np.float32)
        rows = best_rows(scores, min_score, MAX_INSTANCES if has_masks else MAX_OBJECTS)
        masks = None
        if has_masks:
            grid = placement.mask_grid
            masks = np.empty((len(rows), grid.height, grid.width), np.bool_)
            for mask, row in zip(masks, rows, strict=True):
                likelihoods = outputs[3][row, 0].astype(np.float32, copy=False)
                mask[:] = resample(likelihoods, placement) > 0.5
        classes = outputs[self._labels][rows].astype(np.intp)
        return Decoded(classes, scores[rows], placement.fractions(outputs[0][rows]), masks)
