"""SSD and the other detectors of TensorFlow's Object Detection API, converted by tf2onnx."""

from collections.abc import Sequence

from freshframe_inference.protocol import ModelFormat

from ..arrays import Tensor
from ..feeding import Feed
from ..labels import COCO_91
from .box_list import BoxList, Parts, Rows
from .decoder import Match, Trial
from .values import Misfit

_NAMES = ("detection_boxes", "detection_scores", "detection_classes", "num_detections")
_LITE_NAMES = ("TFLite_Detection_PostProcess", "StatefulPartitionedCall")


class Ssd(BoxList):
    format = ModelFormat.SSD
    feed = Feed("RGB", "None", "Stretch")
    expects = "detection_boxes [1, N, 4], detection_scores, detection_classes and num_detections"
    in_fractions = True

    def __init__(self, trial: Trial) -> None:
        # TensorFlow 2 adds the raw boxes and scores, which only their names tell apart.
        named = [i for i, name in enumerate(trial.names) if name.partition(":")[0] in _NAMES]
        self._parts = Parts.among(trial, named if len(named) >= 3 else None)
        count = self._parts.length
        if count is None and len(named) < 3:
            raise Misfit
        super().__init__(trial)
        if not (named or self.has_boxes or trial.outputs[count or 0].dtype.kind == "f"):
            self.match = Match.POSSIBLE
        # By way of TensorFlow Lite, it loses its background class and its own scaling.
        self.has_background = not trial.names[0].startswith(_LITE_NAMES)
        if not self.has_background:
            self.feed = Feed("RGB", "Unit", "Stretch", (0.5,) * 3, (0.5,) * 3)

    def default_labels(self) -> tuple[str, ...]:
        return COCO_91 if self.has_background else COCO_91[1:]

    def rows(self, outputs: Sequence[Tensor]) -> Rows:
        rows = self._parts.of(outputs)
        return rows._replace(boxes=rows.boxes[:, [1, 0, 3, 2]])
