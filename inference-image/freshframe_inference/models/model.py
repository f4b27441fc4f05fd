"""A loaded model: frame in, findings out."""

import copy
from typing import Self

import cv2
import numpy as np

from freshframe_inference.protocol import Fault, Task

from .arrays import Image, Size
from .calibration import beyond_labels
from .families.decoder import Decoder
from .families.values import Misfit
from .feeding import Feed, Painter, Placement
from .findings import Findings
from .labels import numbered
from .network import Abort, Network


class Model:
    """It keeps no state between frames, so any number of threads may call `infer` at once."""

    def __init__(
        self,
        name: str,
        network: Network,
        decoder: Decoder,
        feed: Feed,
        labels: tuple[str, ...],
        native_size: Size,
        stride: int | None,
    ) -> None:
        self.name = name
        self.format = decoder.format
        self.task = decoder.task
        self.feed = feed
        self.labels = labels
        self.metadata = network.metadata
        self.fixed_size: tuple[int, int] | None = None if stride else native_size
        """(width, height), or None if it runs at the size of each frame."""
        self.native_resolution = max(native_size)
        self._native_size = native_size
        self._stride = stride
        self._network = network
        self._decoder = decoder
        self._painter = Painter(feed, network.dtype)

    def on_threads(self, threads: int) -> Self:
        """A twin that uses so many while that pays, and takes one caller at a time. This blocks."""
        twin = copy.copy(self)
        twin._network = self._network.on_threads(threads)
        return twin

    @property
    def speedup(self) -> float | None:
        """What its threads have been measured to gain over one, if it has several."""
        return self._network.speedup

    def infer(self, image_bgr: Image, min_score: float, abort: Abort | None = None) -> Findings:
        """Raises `Aborted` if `abort` stops it, and a `Fault` for any other failure."""
        try:
            return self._infer(image_bgr, min_score, abort)
        except Fault as fault:
            raise Fault(fault.state.reason, f"model {self.name}: {fault}") from None
        except Misfit as misfit:
            raise Fault(
                "OutputImplausible", f"model {self.name}: as {self.format}, {misfit}"
            ) from None
        except (ValueError, IndexError, MemoryError, cv2.error) as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            raise Fault(
                "InferenceFailed", f"model {self.name} cannot be run as {self.format}: {cause}"
            ) from error

    def _infer(self, image: Image, min_score: float, abort: Abort | None) -> Findings:
        if image.dtype != np.uint8 or image.shape[2:] != (3,) or not image.size:
            raise ValueError(f"a frame of {image.dtype} {image.shape} is no BGR image")
        size = Size(image.shape[1], image.shape[0])
        if self._stride:
            placement = Placement.unscaled(
                size, self._stride, self.feed.fit, self._decoder.min_side
            )
            placement = placement.on(self._network.canvas_for(placement.canvas))
        else:
            placement = Placement.scaled(size, self._native_size, self.feed.fit)
        tensor, planes = self._network.blank(placement.canvas)
        self._painter.paint(image, placement, planes)
        outputs = self._network.run(tensor, placement.canvas, abort)
        with np.errstate(all="ignore"):
            classes, scores, boxes, masks = self._decoder.decode(outputs, placement, min_score)

        numbers, count = classes.tolist(), len(self.labels)
        # A finished semantic map may have a number of its own for "unknown".
        if self.task is not Task.SEMANTIC_SEGMENTATION and max(numbers, default=0) >= count:
            raise Fault("LabelsMismatch", beyond_labels(max(numbers), self.labels))
        names = [self.labels[n] if 0 <= n < count else numbered(n) for n in numbers]
        findings = Findings(self.task, np.array(names, np.str_), scores, boxes, masks)
        # This drops what lay wholly in the padding, and any row that is not a number.
        visible = (boxes[:, 2:] > boxes[:, :2]).all(axis=1) & np.isfinite(scores)
        return findings if visible.all() else findings.take(visible)
