"""Applies what the user asked for, to results and to the accuracy audit alike."""

import numpy as np

from freshframe_inference.imaging.geometry import Box
from freshframe_inference.protocol import Agreement, FoundObject, Interest, Task

from .agreement import Side, Verdict, judge_classes, judge_objects
from .arrays import Floats
from .findings import Findings
from .labels import BACKGROUND_NAMES
from .masks import encode
from .zones import Zones

_LOWEST_AUDITED_SCORE = 0.01
"""Below this a detector returns most of its grid."""


class Selector:
    def __init__(self, interest: Interest, agreement: Agreement) -> None:
        self._interest = interest
        self._agreement = agreement
        self._zones = Zones(interest)
        aliases = interest.class_aliases
        self._unwanted = BACKGROUND_NAMES | (aliases.keys() - aliases.values())
        """With no `classes`. A track from before an alias may still bear the model's name."""
        self._limits_size = (interest.min_size, interest.max_size) != ((0, 0), (1, 1))
        if interest.classes:
            lowest = min(map(self.threshold, interest.classes))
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
                self._zones.zones_of(chosen),
                strict=True,
            )
        )

    def place(self, box: Box) -> tuple[bool, tuple[str, ...] | None]:
        """Whether an object of this size and place is wanted, and the zones that it is in."""
        return self._zones.place(box) if self._fits(box) else (False, None)

    def still_threshold(self, label: str) -> float:
        return max(self.threshold(label), self._interest.min_still_score)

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
        if self._limits_size and findings.task is not Task.SEMANTIC_SEGMENTATION:
            wanted &= np.array([self._fits(box) for box in findings.boxes.tolist()], np.bool_)
        return self._zones.restrict(findings.take(wanted))

    def _fits(self, box: Box) -> bool:
        least, most = self._interest.min_size, self._interest.max_size
        return least[0] <= box[2] - box[0] <= most[0] and least[1] <= box[3] - box[1] <= most[1]

    def _thresholds(self, findings: Findings) -> Floats:
        return np.array([self.threshold(label) for label in findings.labels.tolist()], np.float32)

    def threshold(self, label: str) -> float:
        """Infinite for a class of no interest. The background is one, unless it is asked for."""
        classes = self._interest.classes
        if (label not in classes) if classes else (label in self._unwanted):
            return np.inf
        return self._interest.class_min_scores.get(label, self._interest.min_score)
