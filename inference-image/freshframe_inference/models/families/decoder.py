"""What every family's decoder provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, NamedTuple

from freshframe_inference.protocol import ModelFormat, Task

from ..arrays import Flags, Floats, Indices, Size, Tensor
from ..feeding import Feed, Placement
from ..labels import COCO_80, numbered
from ..metadata import ModelMetadata


@dataclass(frozen=True)
class Trial:
    """A network's outputs for one picture. Unlike declared shapes, theirs are never symbolic."""

    size: Size
    outputs: Sequence[Tensor]
    metadata: ModelMetadata
    names: Sequence[str]
    takes_size: bool = False
    """Whether the network has a second input, which it scales its boxes to."""

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [output.shape for output in self.outputs]


class Decoded(NamedTuple):
    """The arrays of `Findings`, with classes still as numbers."""

    classes: Indices
    scores: Floats
    boxes: Floats
    masks: Flags | None = None


class Match(IntEnum):
    """How strongly outputs that a decoder can read point to it."""

    IF_NAMED = 0
    POSSIBLE = 1
    """Enough to suggest it."""
    EVIDENT = 2
    """Enough to choose it."""


class Decoder(ABC):
    format: ModelFormat
    feed: Feed
    """How the family's own code feeds it."""
    expects: ClassVar[str]
    """Its outputs, in words for an error message."""
    convolutional: ClassVar[bool] = False
    """Whether its fixed-size exports may hold nothing that depends on that size."""
    has_pyramid: ClassVar[bool] = True
    """Whether it joins maps of several strides, so that its input must be a multiple of them."""
    min_side: ClassVar[int] = 64
    """A smaller frame is padded up to this."""
    usual_size: ClassVar[Size] = Size(640, 640)
    """For an export of free size that does not state its own."""

    task: Task = Task.DETECTION
    class_count: int | None = None
    """None if the outputs do not show it."""
    has_background: bool | None = None
    """Whether class 0 is the background. None if the family's models differ."""
    match: Match = Match.EVIDENT
    doubt = ""
    """Why it must be named, if a refusal should say so."""

    @abstractmethod
    def __init__(self, trial: Trial) -> None:
        """Learns the details of this export. Raises `Misfit` unless shapes and values both fit."""

    def follows_size(self, trial: Trial, other: Trial) -> bool:
        """Whether the outputs at another size show that the network really ran at it."""
        return False

    def default_labels(self) -> tuple[str, ...]:
        if self.class_count in (None, len(COCO_80)):
            return COCO_80
        return tuple(map(numbered, range(self.class_count or 0)))

    @abstractmethod
    def decode(self, outputs: Sequence[Tensor], placement: Placement, min_score: float) -> Decoded:
        """The objects that score at least `min_score`, best first. May raise `Misfit`."""
