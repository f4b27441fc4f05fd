"""What a model is, and how to feed it."""

from enum import StrEnum
from typing import Literal

from freshframe_inference.protocol.base import Message

CPU_PROVIDER = "CPUExecutionProvider"


class Task(StrEnum):
    DETECTION = "Detection"
    SEMANTIC_SEGMENTATION = "SemanticSegmentation"
    INSTANCE_SEGMENTATION = "InstanceSegmentation"


class ModelFormat(StrEnum):
    YOLOX = "YOLOX"
    YOLOV5 = "YOLOv5"
    YOLOV8 = "YOLOv8"
    YOLOV10 = "YOLOv10"
    DETR = "DETR"
    MASK_RCNN = "MaskRCNN"
    YOLACT = "YOLACT"
    SEMANTIC = "Semantic"
    YOLOV7 = "YOLOv7"
    YOLO_NAS = "YOLO-NAS"
    DEEPSTREAM = "DeepStream"
    RT_DETR = "RT-DETR"
    RF_DETR = "RF-DETR"
    SSD = "SSD"


Layout = Literal["NCHW", "NHWC"]
ColorOrder = Literal["RGB", "BGR"]
Scaling = Literal["None", "Unit", "ImageNet"]
Fit = Literal["Pad", "Letterbox", "Stretch"]
Triple = tuple[float, float, float]


class ModelConfig(Message):
    """Where a model's file is and how to feed it. None means: as the file or its family says."""

    name: str
    task: Task | None = None
    format: ModelFormat | None = None
    path: str | None = None
    url: str | None = None
    sha256: str | None = None
    layout: Layout | None = None
    color_order: ColorOrder | None = None
    scaling: Scaling | None = None
    mean: Triple | None = None
    deviation: Triple | None = None
    fit: Fit | None = None
    labels: tuple[str, ...] | None = None
    provider: str = CPU_PROVIDER
    provider_options: tuple[tuple[str, str], ...] = ()
    strength: int = 0
