"""Turns a frame into a network's input, and remembers where in that input the frame lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, cast, get_args

import cv2
import numpy as np

from freshframe_inference.protocol import ColorOrder, Fit, ModelConfig, Scaling, Triple

from .arrays import Floats, Image, Size, Tensor
from .metadata import ModelMetadata

IMAGENET_MEAN = (0.485, 0.456, 0.406)
IMAGENET_DEVIATION = (0.229, 0.224, 0.225)
_PADDING_GREY = 114
MAX_MASK_SIDE = 640


@dataclass(frozen=True, slots=True)
class Placement:
    """The rectangle that the frame takes up in the network's input, in the input's pixels."""

    canvas: Size
    frame: Size
    left: int = 0
    top: int = 0

    @classmethod
    def scaled(cls, image: Size, canvas: Size, fit: Fit) -> Self:
        """For a network of fixed size."""
        if fit == "Stretch":
            return cls(canvas, canvas)
        scale = min(canvas.width / image.width, canvas.height / image.height)
        return cls._padded(canvas, image.times(scale), fit)

    @classmethod
    def unscaled(cls, image: Size, stride: int, fit: Fit, min_side: int = 0) -> Self:
        """For a network of free size: the frame's own, rounded up to the stride."""
        canvas = Size(*(-(-max(side, min_side) // stride) * stride for side in image))
        return cls(canvas, canvas) if fit == "Stretch" else cls._padded(canvas, image, fit)

    @classmethod
    def _padded(cls, canvas: Size, frame: Size, fit: Fit) -> Self:
        if fit == "Pad":
            return cls(canvas, frame)
        spare_width, spare_height = canvas.width - frame.width, canvas.height - frame.height
        return cls(canvas, frame, spare_width // 2, spare_height // 2)

    def on(self, canvas: Size) -> Self:
        """The same, with padding to its right and below it."""
        return replace(self, canvas=canvas)

    @property
    def mask_grid(self) -> Size:
        return self.frame.times(min(1, MAX_MASK_SIDE / max(self.frame)))

    def fractions(self, boxes: Floats) -> Floats:
        """[N, 4] corners in the input's pixels, as fractions of the frame and inside it."""
        origin = np.array((self.left, self.top) * 2, np.float32)
        fractions: Floats = (boxes - origin) / np.array(self.frame * 2, np.float32)
        return fractions.clip(0, 1)


@dataclass(frozen=True, slots=True)
class Feed:
    """The pixels that a network expects: (pixel, scaled, less the mean) / deviation."""

    color_order: ColorOrder
    scaling: Scaling
    fit: Fit
    mean: Triple | None = None
    deviation: Triple | None = None

    def overridden(self, config: ModelConfig, metadata: ModelMetadata) -> "Feed":
        """A family's habits give way to the file's metadata, and those to the user's settings."""

        def stated(key: str, choices: object) -> str | None:
            return text if (text := metadata.text(key)) in get_args(choices) else None

        mean, deviation = self.mean, self.deviation  # they go with the scaling that they follow
        if config.scaling:
            mean = deviation = None
        elif stated("scaling", Scaling):
            mean, deviation = metadata.normalisation or (None, None)
        return Feed(
            cast(
                ColorOrder,
                config.color_order or stated("color_order", ColorOrder) or self.color_order,
            ),
            cast(Scaling, config.scaling or stated("scaling", Scaling) or self.scaling),
            cast(Fit, config.fit or stated("fit", Fit) or self.fit),
            config.mean or mean,
            config.deviation or deviation,
        )

    def tables(self, dtype: np.dtype[np.generic]) -> Tensor | None:
        """[3, 256]: each channel's input value for each pixel value. None if they are the same."""
        if dtype == np.uint8 or (self.scaling, self.mean, self.deviation) == ("None", None, None):
            return None
        mean: Sequence[float] = (0, 0, 0)
        deviation: Sequence[float] = (1, 1, 1)
        if self.scaling == "ImageNet":
            step = 1 if self.color_order == "RGB" else -1
            mean, deviation = IMAGENET_MEAN[::step], IMAGENET_DEVIATION[::step]
        values = np.arange(256) / (1 if self.scaling == "None" else 255)
        centred = values - np.array(self.mean or mean)[:, np.newaxis]
        return np.asarray(centred / np.array(self.deviation or deviation)[:, np.newaxis], dtype)


class Painter:
    """Writes frames into a network's input as its `Feed` says, touching each value once."""

    def __init__(self, feed: Feed, dtype: np.dtype[np.generic]) -> None:
        self._step = 1 if feed.color_order == "BGR" else -1
        self._tables = feed.tables(dtype)
        self._padding = (
            _PADDING_GREY if self._tables is None else self._tables[:, _PADDING_GREY, None, None]
        )

    def paint(self, image: Image, placement: Placement, planes: Tensor) -> None:
        """Fills `planes`, which is [3, height, width]."""
        frame, left, top = placement.frame, placement.left, placement.top
        right, bottom = left + frame.width, top + frame.height
        if image.shape[:2] != (frame.height, frame.width):
            image = cast(Image, cv2.resize(image, frame))
        for index, channel in enumerate(cv2.split(image)[:: self._step]):
            values = channel if self._tables is None else cv2.LUT(channel, self._tables[index])
            planes[index, top:bottom, left:right] = values
        planes[:, :top] = planes[:, bottom:] = self._padding
        planes[:, top:bottom, :left] = planes[:, top:bottom, right:] = self._padding
