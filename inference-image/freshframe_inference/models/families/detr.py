"""D-FINE and RT-DETR: finished labels, boxes and scores, scaled to a size that we pass in."""

from collections.abc import Sequence

import numpy as np

from freshframe_inference.protocol import ModelFormat

from ..arrays import Tensor
from ..feeding import Feed, Placement
from .boxes import MAX_OBJECTS, best_rows
from .decoder import Decoded, Decoder, Misfit, Trial


class Detr(Decoder):
    format = ModelFormat.DETR
    feed = Feed("RGB", "Unit", "Stretch")
    expects = "labels [1, N], boxes [1, N, 4] and scores [1, N]"
    min_side = 128  # it picks its best 300 cells, so there must be that many

    def __init__(self, trial: Trial) -> None:
        match trial.shapes:
            case [(1, _), (1, _, 4), (1, _)] if trial.outputs[2].dtype.kind == "f":
                pass
            case _:
                raise Misfit

    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        classes, boxes, scores = (output[0] for output in outputs)
        rows = best_rows(scores, min_score, MAX_OBJECTS)
        return Decoded(
            classes[rows].astype(np.intp),
            scores[rows].astype(np.float32),
            placement.fractions(boxes[rows]),
        )
