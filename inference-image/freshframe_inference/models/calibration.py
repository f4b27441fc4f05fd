"""Reads a detector's answer to the test card, to settle what the shapes of its outputs leave open.

If it knows the sign, the answer shows how it wants its pixels, how it numbers its classes, and
whether its boxes are being read rightly. A model that does not know the sign is left as it is.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from freshframe_inference.protocol import BadInput, Fault, ModelConfig, ModelFormat, Task

from .arrays import Indices, Size
from .card import SIGN, card, sign_box
from .families.decoder import Decoded, Decoder, Trial
from .families.values import Misfit
from .feeding import Feed, Painter, Placement
from .labels import BACKGROUND, COCO_80, COCO_91, fitted
from .network import Network

log = logging.getLogger(__name__)

FIRST_FEED = Feed("RGB", "Unit", "Stretch")
"""For the trial that shows the family. No network overflows on it."""
_FEEDS = (
    FIRST_FEED,
    Feed("BGR", "None", "Stretch"),
    Feed("RGB", "None", "Stretch"),
    Feed("RGB", "ImageNet", "Stretch"),
    Feed("RGB", "Unit", "Stretch", (0.5, 0.5, 0.5), (0.5, 0.5, 0.5)),
)
_NUMBERINGS = {labels.index(SIGN): labels for labels in (COCO_80, COCO_91[1:], COCO_91)}
_COCO_LENGTHS = range(len(COCO_80) - 1, len(COCO_91) + 2)
"""So many labels may be COCO's in other words, and one too few or too many."""
_FAINT, _CLEAR = 0.1, 0.5
_ON_THE_SIGN, _OFF_THE_SIGN = 0.7, 0.4


@dataclass(frozen=True)
class Interpretation:
    """How to feed a network, and what to make of its outputs."""

    decoder: Decoder
    feed: Feed
    labels: tuple[str, ...]


@dataclass(frozen=True)
class _Answer:
    decoder: Decoder
    feed: Feed
    found: Decoded
    size: Size

    def rows_on_sign(self, min_overlap: float = _ON_THE_SIGN) -> Indices:
        sign, boxes = sign_box(self.size), self.found.boxes * (self.size * 2)
        sides = np.minimum(boxes[:, 2:], sign[2:]) - np.maximum(boxes[:, :2], sign[:2])
        shared = sides.clip(min=0).prod(axis=1)
        areas = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1) + (sign[2:] - sign[:2]).prod()
        return np.flatnonzero(shared > min_overlap * (areas - shared))

    def sighting(self, numbers: set[int]) -> tuple[float, int | None]:
        """The score and class that it gives the sign, if that class is one of `numbers`."""
        for row in self.rows_on_sign()[:1]:
            if (number := int(self.found.classes[row])) in numbers:
                return float(self.found.scores[row]), number
        return 0, None


def run_trial(network: Network, size: Size, feed: Feed, *, with_sign: bool = True) -> Trial:
    tensor, planes = network.blank(size)
    picture = card(size, with_sign=with_sign)
    Painter(feed, network.dtype).paint(picture, Placement(size, size), planes)
    outputs = network.run(tensor, size)
    if not outputs or not all(
        isinstance(o, np.ndarray) and o.dtype.kind in "fiub" for o in outputs
    ):
        raise Fault("ModelInvalid", "its outputs are not all arrays of numbers")
    return Trial(size, outputs, network.metadata, network.output_names, network.takes_size)


def calibrate(
    config: ModelConfig, network: Network, decoder: Decoder, first: Trial
) -> Interpretation:
    """`first` is the trial with `FIRST_FEED` that `decoder` was chosen by."""
    feed = decoder.feed.overridden(config, network.metadata)
    given = config.labels or network.metadata.labels
    if decoder.task is Task.SEMANTIC_SEGMENTATION:
        return Interpretation(decoder, feed, _semantic_labels(given, decoder))
    try:
        return _Calibration(config, network, decoder, first).reading(feed, given)
    except Misfit as misfit:
        raise BadInput("OutputImplausible", f"as {decoder.format}, {misfit}") from None


def _semantic_labels(given: tuple[str, ...] | None, decoder: Decoder) -> tuple[str, ...]:
    labels = given or decoder.default_labels()
    if decoder.class_count == 1 and len(labels) == 2:
        return labels[1:]  # the background, which a sigmoid has no channel for, was named too
    if decoder.class_count not in (None, len(labels)):
        raise _miscounted(labels, decoder, decoder.class_count)
    return labels


def _numbering(sign: int, decoder: Decoder) -> tuple[str, ...]:
    """The COCO names under which the sign has this number."""
    if _NUMBERINGS[sign] != COCO_91[1:] or decoder.default_labels() == COCO_91[1:]:
        return _NUMBERINGS[sign]
    if decoder.format is ModelFormat.SSD:
        raise BadInput(
            "LabelsMismatch", "its classes are COCO's, from 0 or from 1; give its labels"
        )
    return (BACKGROUND, *COCO_80)


def _miscounted(labels: tuple[str, ...], decoder: Decoder, count: int | None) -> BadInput:
    return BadInput(
        "LabelsMismatch",
        f"it has {len(labels)} labels, but as {decoder.format} its output has {count} classes",
    )


@dataclass(frozen=True)
class _Calibration:
    config: ModelConfig
    network: Network
    decoder: Decoder
    first: Trial

    def reading(self, feed: Feed, given: tuple[str, ...] | None) -> Interpretation:
        labels, number = given or self.decoder.default_labels(), None
        if SIGN in labels or len(labels) in _COCO_LENGTHS:
            numbers = {*_NUMBERINGS, *(n for n, label in enumerate(labels) if label == SIGN)}
            answer = self._best_fed(feed, numbers)
            score, number = answer.sighting(numbers)
            number = number if score >= _CLEAR else None
        else:
            answer = self._ask(feed)
        labels = self._labels(given, answer.decoder, number)
        self._check(answer, labels, number)
        feed = answer.feed
        # With COCO's gapped ids it is no D-FINE, but the first DETR with post-processing added.
        is_wrapped = answer.decoder.class_count is None and number == COCO_91.index(SIGN)
        if is_wrapped and self._may_scale and feed.scaling == "Unit":
            is_bare = self.network.first_stride() is not None
            feed = replace(feed, scaling="ImageNet") if is_bare else feed
        return Interpretation(answer.decoder, feed, labels)

    @property
    def _may_scale(self) -> bool:
        config, metadata = self.config, self.network.metadata
        return not (config.scaling or config.mean or config.deviation or metadata.text("scaling"))

    def _ask(self, feed: Feed, *, with_sign: bool = True) -> _Answer:
        trial, size = self.first, self.first.size
        if not with_sign or replace(feed, fit=FIRST_FEED.fit) != FIRST_FEED:
            trial = run_trial(self.network, size, feed, with_sign=with_sign)
        with np.errstate(all="ignore"):
            decoder = type(self.decoder)(trial)
            found = decoder.decode(trial.outputs, Placement(size, size), _FAINT)
        return _Answer(decoder, feed, found, size)

    def _best_fed(self, usual: Feed, numbers: set[int]) -> _Answer:
        """The answer with the usual feed, unless that misses a sign that another makes clear."""
        with suppress(Misfit):
            answer = self._ask(usual)
            if answer.sighting(numbers)[0] or self.network.dtype == np.uint8:
                return answer
        clear = []
        for feed in _FEEDS:
            order = self.config.color_order or feed.color_order
            with suppress(Misfit, Fault):
                answer = self._ask(replace(feed, color_order=order, fit=usual.fit))
                if answer.sighting(numbers)[0] >= _CLEAR:
                    clear.append(answer)
        if best := max(clear, key=lambda answer: answer.sighting(numbers)[0], default=None):
            if self._may_scale:
                return best
            log.warning(
                "model %s misses the sign on its test card with the scaling that is set, "
                "but finds it as %s with scaling %s",
                self.config.name,
                best.feed.color_order,
                best.feed.scaling,
            )
        return self._ask(usual)

    def _labels(
        self, given: tuple[str, ...] | None, decoder: Decoder, sign: int | None
    ) -> tuple[str, ...]:
        own, count = decoder.default_labels(), decoder.class_count
        if count is None and (stated := self.network.metadata.labels):
            own, count = stated, len(stated)
        elif count is None and given and sign is not None and given[sign : sign + 1] == (SIGN,):
            return given
        elif count is None and sign in _NUMBERINGS:
            own = _numbering(sign, decoder)
            count = len(own)
        if labels := fitted(given or own, own, count, decoder.has_background):
            return labels
        raise _miscounted(given or own, decoder, count)

    def _check(self, answer: _Answer, labels: tuple[str, ...], sign: int | None) -> None:
        classes, scores = answer.found.classes, answer.found.scores
        if (highest := classes.max(initial=0)) >= len(labels):
            raise BadInput("LabelsMismatch", beyond_labels(int(highest), labels))
        if SIGN not in labels:
            return
        if sign is not None and labels[sign] != SIGN:
            raise BadInput(
                "LabelsMismatch",
                f"its labels are shifted: they call the {SIGN} on its test card {labels[sign]}",
            )
        signs = np.flatnonzero((classes == labels.index(SIGN)) & (scores >= _CLEAR))
        if len(signs) and not len(answer.rows_on_sign(_OFF_THE_SIGN)):
            unprompted = self._ask(answer.feed, with_sign=False).found.classes
            if labels.index(SIGN) not in unprompted:
                raise Misfit(f"it finds the {SIGN} on its test card, but in the wrong place")


def beyond_labels(number: int, labels: tuple[str, ...]) -> str:
    return f"it gives class {number}, but has only {len(labels)} labels; name all its classes"
