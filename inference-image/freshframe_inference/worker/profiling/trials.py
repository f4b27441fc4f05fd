"""One probe frame: what the reference finds in it, and which variants agree. This blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from freshframe_inference.imaging.geometry import Region
from freshframe_inference.imaging.pictures import (
    Pixels,
    crop,
    encode_jpeg,
    encode_region,
    resize,
    shrink,
)
from freshframe_inference.models import Findings, Verdict, decode_image
from freshframe_inference.protocol import Task
from freshframe_inference.watching.detections import Detection, detect, distinct, findings_of
from freshframe_inference.worker.model_set import ModelSet
from freshframe_inference.worker.profiling.evidence import Variant


@dataclass
class Outcome:
    resolution: int
    informative: bool = False
    """Whether the reference saw anything."""
    audit: Verdict | None = None
    """Of the result that was served for this frame."""
    verdicts: dict[Variant, bool] = field(default_factory=dict)
    cpu_seconds: dict[Variant, float] = field(default_factory=dict)
    """Of the variants that ran on the whole frame."""


def try_variants(
    model_set: ModelSet,
    jpeg: bytes,
    current: Variant,
    served: Findings | None,
    others: Sequence[Variant],
) -> Outcome:
    """`others` are tried in order, until they have cost as much as the reference."""
    image = shrink(decode_image(jpeg), model_set.probe_resolution)
    outcome, judge = Outcome(max(image.shape[:2])), model_set.selector.verdict
    started = model_set.clock()
    trial = _Trial(model_set, image, outcome)
    allowed_seconds = model_set.clock() - started
    outcome.informative = judge(trial.truth, trial.truth).informative
    outcome.audit = None if served is None else judge(served, trial.truth)
    if not model_set.watching:
        outcome.audit = outcome.audit or judge(trial.run(current), trial.truth)
        outcome.verdicts[current] = outcome.audit.correct
    # On an empty frame every variant agrees, so trying more would teach nothing.
    if outcome.informative:
        if current not in outcome.verdicts:
            outcome.verdicts[current] = judge(trial.run(current), trial.truth).correct
        deadline = model_set.clock() + allowed_seconds
        for index, variant in enumerate([*others, *model_set.variants]):
            paid = index < len(others) and (not index or model_set.clock() < deadline)
            if variant not in outcome.verdicts and (paid or trial.is_known(variant)):
                outcome.verdicts[variant] = judge(trial.run(variant), trial.truth).correct
    return outcome


class _Trial:
    def __init__(self, model_set: ModelSet, image: Pixels, outcome: Outcome) -> None:
        self._model_set, self._image, self._outcome = model_set, image, outcome
        self._size = (image.shape[1], image.shape[0])
        self._task = model_set.stream.task
        self._known: dict[object, Findings] = {}
        self._objects: list[Detection] = []
        if self._task is Task.SEMANTIC_SEGMENTATION:
            self.truth = self.run(model_set.top)
            return
        self._objects = self._consult()
        self.truth = findings_of(self._objects, self._task, self._size)
        strongest = self._reference is model_set.references[model_set.top.model]
        if strongest and not model_set.watching and max(self._size) <= model_set.top.resolution:
            self._known[self._key(model_set.top)] = self.truth

    def is_known(self, variant: Variant) -> bool:
        """Whether it would be shown the very pixels that one already tried was shown."""
        return self._key(variant) in self._known

    def run(self, variant: Variant) -> Findings:
        if (key := self._key(variant)) not in self._known:
            run = self._in_regions if self._model_set.follows else self._whole
            self._known[key] = run(variant)
        return self._known[key]

    def _consult(self) -> list[Detection]:
        """The strongest model's word; but where it finds nothing, that of one that is sure."""
        selector = self._model_set.selector
        strongest, *rest = self._model_set.references.values()
        self._reference, objects = strongest, strongest.find(self._image)
        if any(
            d.score >= selector.threshold(d.label) and selector.place(d.box)[0] for d in objects
        ):
            strongest.has_found = True
            return objects
        for other in rest:
            found = other.find(self._image)
            if any(
                other.is_sure(d) and (other.moves(d) or not strongest.has_found)
                for d in found
                if selector.place(d.box)[0]
            ):
                self._reference = other
                return found
        return objects

    def _key(self, variant: Variant) -> object:
        if not self._model_set.follows:
            return variant.model, min(variant.resolution, max(self._size))
        framing = self._model_set.framing(variant, self._size)
        return variant.model, tuple(framing.resolution(r.wanted) for r in self._wanted(variant))

    def _wanted(self, variant: Variant) -> list[Region]:
        """What an agent that followed the reference's objects would send."""
        framing, selector = self._model_set.framing(variant, self._size), self._model_set.selector
        shown = (d.box for d in self._objects if d.score >= selector.threshold(d.label))
        return [framing.around(box, framing.wanted_for(box)) for box in shown]

    def _in_regions(self, variant: Variant) -> Findings:
        framing, found = self._model_set.framing(variant, self._size), []
        model, min_score = self._model_set.models[variant.model], self._model_set.selector.min_score
        for region in framing.plan(self._wanted(variant)):
            part = resize(crop(self._image, region.box), framing.size(region))
            found += detect(model, region.box, decode_image(encode_region(part)), min_score)
        found = self._reference.doubting(distinct(found))
        return findings_of(found, self._task, self._size)

    def _whole(self, variant: Variant) -> Findings:
        picture = shrink(self._image, variant.resolution)
        picture = picture if picture is self._image else decode_image(encode_jpeg(picture))
        started = self._model_set.clock()
        findings = self._model_set.models[variant.model].infer(
            picture, self._model_set.selector.min_score
        )
        self._outcome.cpu_seconds[variant] = self._model_set.clock() - started
        return findings
