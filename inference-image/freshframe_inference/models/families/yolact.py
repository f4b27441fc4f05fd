"""YOLACT: offsets from SSD priors, softmax scores with the background first, and prototypes."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Tensor
from ..feeding import Feed, Placement
from .boxes import MAX_INSTANCES, best_rows, corners, suppress
from .decoder import Decoded, Decoder, Trial
from .prototypes import instance_masks
from .values import Misfit, check_scores

_CENTRE_VARIANCE = 0.1
_SIZE_VARIANCE = 0.2


class Yolact(Decoder):
    format = ModelFormat.YOLACT
    feed = Feed("RGB", "ImageNet", "Stretch")
    expects = (
        "locations [1, N, 4], scores [1, N, 1 + classes], coefficients [1, N, K], "
        "priors [N, 4] and prototypes [1, height, width, K]"
    )
    task = Task.INSTANCE_SEGMENTATION

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(1, _, 4), (1, _, scores), (1, _, weights), (*_, 4), (1, _, _, prototypes)] if (
                weights == prototypes
            ):
                self.class_count = scores - 1
            case _:
                raise Misfit
        check_scores(trial.outputs[1])

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        locations, softmax, coefficients, priors, prototypes = outputs
        rows = best_rows(softmax[0, :, 1:].max(axis=1), min_score)
        likelihoods = softmax[0, rows, 1:].astype(np.float32)
        classes, scores = likelihoods.argmax(axis=1), likelihoods.max(axis=1)

        offsets, priors = locations[0, rows].astype(np.float32), priors.reshape(-1, 4)[rows]
        centres = priors[:, :2] + offsets[:, :2] * _CENTRE_VARIANCE * priors[:, 2:]
        sizes = priors[:, 2:] * np.exp(offsets[:, 2:] * _SIZE_VARIANCE)
        boxes = corners(np.hstack([centres, sizes]) * (placement.canvas * 2))

        kept = suppress(boxes, scores, classes, MAX_INSTANCES)
        boxes = placement.fractions(boxes[kept])
        masks = instance_masks(
            coefficients[0, rows[kept]], prototypes[0].transpose(2, 0, 1), boxes, placement
        )
        return Decoded(classes[kept], scores[kept], boxes, masks)
