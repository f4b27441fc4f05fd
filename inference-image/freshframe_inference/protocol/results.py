"""What comes out of a stream."""

from enum import StrEnum

from freshframe_inference.protocol.base import Message


class Basis(StrEnum):
    """How a result was made. Each kind comes from its own frame's pixels."""

    INFERRED = "Inferred"
    """The model saw this frame, or the regions of it that needed a look."""
    FOLLOWED = "Followed"
    """Known objects were moved as their pixels moved."""
    UNCHANGED = "Unchanged"
    """The frame was compared with earlier ones, and nothing that matters had changed."""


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
    id: str | None = None
    """Of a tracked object. It is never used for a second object of the stream."""
    stationary: bool | None = None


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
    basis: Basis | None = None
    inferred_frame: int | None = None
    """The last frame that the model saw."""
    regions: tuple[tuple[int, int, int, int], ...] | None = None
    """The parts of `inferred_frame` that it saw, in the first result after that look."""
