"""A decoder for each layout of outputs, the families that have them, and the choice among them."""

from collections.abc import Iterable

import numpy as np

from freshframe_inference.protocol import BadInput, ModelFormat

from ..metadata import ModelMetadata
from .decoder import Decoder, Match, Trial
from .deepstream import DeepStream
from .detr import FinishedDetr, RfDetr, RtDetr, RtDetrTable, SoftmaxDetr
from .mask_rcnn import MaskRcnn
from .semantic import Semantic
from .ssd import Ssd
from .values import Misfit
from .yolact import Yolact
from .yolo_nas import CountedList, YoloNas
from .yolov5 import YoloV5
from .yolov7 import FlatList
from .yolov8 import YoloV8
from .yolov10 import YoloV10
from .yolox import YoloX

FAMILIES: dict[ModelFormat, tuple[type[Decoder], ...]] = {
    ModelFormat.YOLOX: (YoloX,),
    ModelFormat.YOLOV5: (YoloV5,),
    ModelFormat.YOLOV8: (YoloV8,),
    ModelFormat.YOLOV10: (YoloV10,),
    ModelFormat.YOLOV7: (FlatList, YoloV5),
    ModelFormat.YOLO_NAS: (YoloNas, CountedList, FlatList),
    ModelFormat.DEEPSTREAM: (DeepStream,),
    ModelFormat.DETR: (SoftmaxDetr, FinishedDetr, RtDetrTable, RtDetr, RfDetr),
    ModelFormat.RT_DETR: (RtDetrTable, RtDetr, FinishedDetr),
    ModelFormat.RF_DETR: (RfDetr,),
    ModelFormat.SSD: (Ssd,),
    ModelFormat.MASK_RCNN: (MaskRcnn,),
    ModelFormat.YOLACT: (Yolact,),
    ModelFormat.SEMANTIC: (Semantic,),
}
# A refusal quotes the first whose shapes fit, so the most particular shapes come first.
_DECODERS = (
    *(YoloV10, FlatList, FinishedDetr, CountedList, Ssd, DeepStream, MaskRcnn, Yolact, YoloNas),
    *(SoftmaxDetr, RtDetr, RfDetr, YoloV8, YoloX, YoloV5, RtDetrTable, Semantic),
)
_FOREIGN_TASKS = ("pose", "obb", "classify", "depth")


class _Fitting:
    """The decoders that a trial's shapes and values allow."""

    def __init__(self, candidates: Iterable[type[Decoder]], trial: Trial) -> None:
        self.decoders: list[Decoder] = []
        self.complaint = ""
        """What is wrong with the values, for a decoder that the shapes alone would allow."""
        for candidate in candidates:
            try:
                with np.errstate(all="ignore"):
                    self.decoders.append(candidate(trial))
                self.complaint = self.complaint or self.decoders[-1].doubt
            except Misfit as misfit:
                self.complaint = self.complaint or str(misfit)

    def best(self, at_least: Match = Match.IF_NAMED) -> list[Decoder]:
        level = max([at_least, *(decoder.match for decoder in self.decoders)])
        return [decoder for decoder in self.decoders if decoder.match == level]


def choose_decoder(format: ModelFormat | None, trial: Trial) -> Decoder:
    """By the format that the user gave, else the file's metadata, else the outputs themselves."""
    if (task := trial.metadata.text("task")) in _FOREIGN_TASKS:
        raise BadInput("TaskMismatch", f"it is a {task} model, not one that detects or segments")
    if format is None and (stated := trial.metadata.text("format")) in FAMILIES:
        format = ModelFormat(stated)
    named = _Fitting(FAMILIES[family] if (family := format or _hint(trial.metadata)) else (), trial)
    best = named.best()
    if len(best := [decoder for decoder in best if decoder.format is family] or best) == 1:
        return best[0]

    fitting = _Fitting(_DECODERS, trial)
    likely = fitting.best(at_least=Match.POSSIBLE)
    if not format and len(likely) == 1 and likely[0].match is Match.EVIDENT:
        return likely[0]

    gives = f"at {trial.size} it gives {' and '.join(str(list(s)) for s in trial.shapes[:8])}"
    choices = " or ".join(dict.fromkeys(decoder.format for decoder in likely))
    if format and not named.decoders:
        expected = "; or ".join(dict.fromkeys(decoder.expects for decoder in FAMILIES[format]))
        cause = f"{gives}, but as {format} {named.complaint}"
        cause = cause if named.complaint else f"{format} gives {expected}, but {gives}"
        raise BadInput("FormatMismatch", cause + (f"; it looks like {choices}" if likely else ""))
    if likely:
        raise BadInput("FormatUnknown", f"{gives}, which could be read as {choices}; set format")
    if fitting.complaint and any(output.any() for output in trial.outputs):
        raise BadInput("FormatUnknown", f"{gives}, which cannot be read: {fitting.complaint}")
    raise BadInput("FormatUnknown", f"{gives}, which is like none of {', '.join(FAMILIES)}")


def _hint(metadata: ModelMetadata) -> ModelFormat | None:
    """What Ultralytics' metadata points to. The values have the last word."""
    if metadata.text("head") == "RTDETRDecoder":
        return ModelFormat.RT_DETR
    arguments = metadata.literal("args")
    has_suppression = isinstance(arguments, dict) and arguments.get("nms") is True
    if has_suppression or metadata.literal("end2end") is True:
        return ModelFormat.YOLOV10
    return None
