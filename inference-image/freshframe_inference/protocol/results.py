"""What comes out of a stream."""

from freshframe_inference.protocol.base import Message


class Mask(Message):
    """COCO run-length encoding. `size` is (height, width) of a grid over the whole frame."""

    size: tuple[int, int]
    counts: str


class FoundObject(Message):
    label: str
    score: float
    box: tuple[int, int, int, int]
    mask: Mask | None = None
    zones: tuple[str, ...] | None = None


class Result(Message):
    """One frame's answer. Boxes are corners in source pixels.

    A semantic model gives one object for each class that it sees.
    """

    stream: str
    frame: int
    captured_at: str
    age_seconds: float
    model: str
    resolution: int
    objects: tuple[FoundObject, ...]
    width: int
    height: int
