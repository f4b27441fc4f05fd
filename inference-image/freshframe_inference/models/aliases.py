"""A model that answers in a stream's own class names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from freshframe_inference.imaging.geometry import iou
from freshframe_inference.protocol import Task

from .arrays import Image
from .families.boxes import SUPPRESSION_IOU
from .findings import Findings
from .masks import bounding_boxes
from .model import Model
from .network import Abort


class AliasedModel(Model):
    """It leaves `model` as it is, so that other aliases need no new load."""

    def __init__(self, model: Model, aliases: Mapping[str, str]) -> None:
        self.name, self.format, self.task = model.name, model.format, model.task
        self.feed, self.metadata = model.feed, model.metadata
        self.fixed_size, self.native_resolution = model.fixed_size, model.native_resolution
        self.labels = tuple(aliases.get(label, label) for label in model.labels)
        self._model, self._aliases = model, aliases

    def on_threads(self, threads: int) -> Self:
        return type(self)(self._model.on_threads(threads), self._aliases)

    @property
    def speedup(self) -> float | None:
        return self._model.speedup

    def infer(self, image_bgr: Image, min_score: float, abort: Abort | None = None) -> Findings:
        return renamed(self._model.infer(image_bgr, min_score, abort), self._aliases)


def renamed(findings: Findings, aliases: Mapping[str, str]) -> Findings:
    """Each name is looked up once, so an alias of an alias is not followed."""
    own = findings.labels.tolist()
    if aliases.keys().isdisjoint(own):
        return findings
    findings = replace(findings, labels=np.array([aliases.get(n, n) for n in own], np.str_))
    if findings.task is Task.SEMANTIC_SEGMENTATION:
        return _joined(findings)
    return _without_repeats(findings, own)


def _without_repeats(findings: Findings, own: list[str]) -> Findings:
    """An object that the model gave two names keeps its best box. Its neighbours all stay."""
    labels, boxes = findings.labels.tolist(), findings.boxes.tolist()
    kept: list[int] = []
    for row in np.argsort(-findings.scores, kind="stable").tolist():
        rivals = (k for k in kept if labels[k] == labels[row] and own[k] != own[row])
        if not any(iou(boxes[row], boxes[k]) > SUPPRESSION_IOU for k in rivals):
            kept.append(row)
    return findings.take(np.array(kept, np.intp))


def _joined(findings: Findings) -> Findings:
    """One row for each class, with all its pixels and their mean score."""
    assert findings.masks is not None
    labels = np.array(list(dict.fromkeys(findings.labels.tolist())), np.str_)
    groups = findings.labels == labels[:, np.newaxis]
    masks = np.stack([findings.masks[rows].any(axis=0) for rows in groups])
    weights = groups * findings.masks.sum(axis=(1, 2))
    scores = (weights @ findings.scores / weights.sum(axis=1)).astype(np.float32)
    return Findings(findings.task, labels, scores, bounding_boxes(masks), masks)
