"""One decoder for each family of models, and the choice between them."""

from contextlib import suppress

from freshframe_inference.protocol import BadInput, ModelFormat

from .decoder import Decoder, Misfit, Trial
from .detr import Detr
from .mask_rcnn import MaskRcnn
from .semantic import Semantic
from .yolact import Yolact
from .yolov5 import YoloV5
from .yolov8 import YoloV8
from .yolov10 import YoloV10
from .yolox import YoloX

FAMILIES: dict[ModelFormat, type[Decoder]] = {
    family.format: family
    for family in (YoloX, YoloV5, YoloV8, YoloV10, Detr, MaskRcnn, Yolact, Semantic)
}
_FOREIGN_TASKS = ("pose", "obb", "classify")


def choose_decoder(format: ModelFormat | None, trial: Trial) -> Decoder:
    """By the format that the user gave, else the file's metadata, else the count of rows."""
    shapes = " and ".join(str(list(shape)) for shape in trial.shapes)
    if (task := trial.metadata.text("task")) in _FOREIGN_TASKS:
        raise BadInput("TaskMismatch", f"it is a {task} model, not one that detects or segments")

    if format := format or _stated_format(trial):
        try:
            return FAMILIES[format](trial)
        except Misfit:
            likely = [str(d.format) for d in _fitting(trial) if d.is_evident(trial)]
            raise BadInput(
                "FormatMismatch",
                f"{format} gives {FAMILIES[format].expects}, but at {trial.size} it gives {shapes}"
                + (f", which looks like {' or '.join(likely)}" if likely else ""),
            ) from None

    fitting = _fitting(trial)
    evident = [decoder for decoder in fitting if decoder.is_evident(trial)]
    if len(evident) == 1:
        return evident[0]
    possible = " or ".join(decoder.format for decoder in evident or fitting)
    raise BadInput(
        "FormatUnknown",
        f"at {trial.size} it gives {shapes}, which "
        + (f"could be read as {possible}" if possible else "fits no known family")
        + f"; set format to one of {', '.join(FAMILIES)}",
    )


def _stated_format(trial: Trial) -> ModelFormat | None:
    if (stated := trial.metadata.text("format")) in FAMILIES:
        return ModelFormat(stated)
    arguments = trial.metadata.literal("args")
    has_suppression = isinstance(arguments, dict) and arguments.get("nms") is True
    if has_suppression or trial.metadata.literal("end2end") is True:
        return ModelFormat.YOLOV10
    return None


def _fitting(trial: Trial) -> list[Decoder]:
    decoders = []
    for family in FAMILIES.values():
        with suppress(Misfit):
            decoders.append(family(trial))
    return decoders
