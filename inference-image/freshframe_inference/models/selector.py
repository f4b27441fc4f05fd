"""Applies what the user asked for, to results and to the accuracy audit alike."""

import numpy as np

from freshframe_inference.protocol import Agreement, FoundObject, Interest, Task

from .agreement import Side, Verdict, judge_classes, judge_objects
from .arrays import Floats
from .findings import Findings
from .labels import BACKGROUND_NAMES
from .masks import encode
from .regions import Regions

_LOWEST_AUDITED_SCORE = 0.01
"""Below this a detector returns most of its grid."""


class Selector:
    def __init__(self, interest: Interest, agreement: Agreement) -> None:
        self._interest = interest
        self._agreement = agreement
        self._regions = Regions(interest)
        if interest.classes:
            lowest = min(map(self._threshold, interest.classes))
        else:
            lowest = min([interest.min_score, *interest.class_min_scores.values()])
        self.min_score = max(lowest - agreement.score_margin, min(lowest, _LOWEST_AUDITED_SCORE))
        """The lowest score that `verdict` needs `Model.infer` to return."""

    def objects(self, findings: Findings, width: int, height: int) -> tuple[FoundObject, ...]:
        """What the user asked for, with boxes in the pixels of a source of this size."""
        chosen = self._choose(findings, margin=0)
        boxes = np.rint(chosen.boxes * (width, height, width, height)).astype(int).tolist()
        masks = [None] * len(chosen) if chosen.masks is None else map(encode, chosen.masks)
        return tuple(
            FoundObject(label=label, score=round(score, 3), box=box, mask=mask, zones=zones)
            for label, score, box, mask, zones in zip(
                chosen.labels.tolist(),
                chosen.scores.tolist(),
                boxes,
                masks,
                self._regions.zones_of(chosen),
                strict=True,
            )
        )

    def verdict(self, findings: Findings, reference: Findings) -> Verdict:
        """Whether the two agree on what the user asked for. Their resolutions may differ."""
        judge = judge_classes if reference.task is Task.SEMANTIC_SEGMENTATION else judge_objects
        return judge(self._side(findings), self._side(reference), self._agreement)

    def _side(self, findings: Findings) -> Side:
        margin = self._agreement.score_margin
        chosen = self._choose(findings, margin)
        thresholds = self._thresholds(chosen)
        return Side(chosen, chosen.scores >= thresholds, chosen.scores >= thresholds + margin)

    def _choose(self, findings: Findings, margin: float) -> Findings:
        wanted = findings.scores >= self._thresholds(findings) - margin
        return self._regions.restrict(findings.take(wanted))

    def _thresholds(self, findings: Findings) -> Floats:
        return np.array([self._threshold(label) for label in findings.labels.tolist()], np.float32)

    def _threshold(self, label: str) -> float:
        """Infinite for a class of no interest. The background is one, unless it is asked for."""
        classes = self._interest.classes
        if (label not in classes) if classes else (label in BACKGROUND_NAMES):
            return np.inf
        return self._interest.class_min_scores.get(label, self._interest.min_score)
