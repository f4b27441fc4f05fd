"""Class names for files that carry none."""

COCO_80 = (
    "person", "bicycle", "car", "motorcycle", "airplane", "bus", "train", "truck", "boat",
    "traffic light", "fire hydrant", "stop sign", "parking meter", "bench", "bird", "cat", "dog",
    "horse", "sheep", "cow", "elephant", "bear", "zebra", "giraffe", "backpack", "umbrella",
    "handbag", "tie", "suitcase", "frisbee", "skis", "snowboard", "sports ball", "kite",
    "baseball bat", "baseball glove", "skateboard", "surfboard", "tennis racket", "bottle",
    "wine glass", "cup", "fork", "knife", "spoon", "bowl", "banana", "apple", "sandwich", "orange",
    "broccoli", "carrot", "hot dog", "pizza", "donut", "cake", "chair", "couch", "potted plant",
    "bed", "dining table", "toilet", "tv", "laptop", "mouse", "remote", "keyboard", "cell phone",
    "microwave", "oven", "toaster", "sink", "refrigerator", "book", "clock", "vase", "scissors",
    "teddy bear", "hair drier", "toothbrush",
)  # fmt: skip

BACKGROUND = "background"
BACKGROUND_NAMES = frozenset({BACKGROUND, "__background__", "_background_"})


def numbered(number: int) -> str:
    return f"class{number}"


def _by_coco_id() -> tuple[str, ...]:
    unused = {12, 26, 29, 30, 45, 66, 68, 69, 71, 83}
    names = iter((BACKGROUND, *COCO_80))
    return tuple(numbered(id_) if id_ in unused else next(names) for id_ in range(91))


COCO_91 = _by_coco_id()
"""The same classes under the data set's own ids, which have gaps."""
