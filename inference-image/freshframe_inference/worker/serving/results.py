"""Makes results, and the findings by which they are audited."""

from datetime import UTC, datetime

import numpy as np

from freshframe_inference.models import Findings
from freshframe_inference.models.masks import decode
from freshframe_inference.protocol import Result, Task


def timestamp(unix_seconds: float) -> str:
    moment = datetime.fromtimestamp(round(unix_seconds, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def as_findings(result: Result, task: Task) -> Findings:
    """Just what the user was told."""
    objects, masks = result.objects, None
    if task is not Task.DETECTION:
        decoded = [decode(found.mask) for found in objects if found.mask]
        masks = np.array(decoded) if decoded else np.zeros((0, 1, 1), np.bool_)
    boxes = np.array([found.box for found in objects], np.float32).reshape(-1, 4)
    boxes /= (result.width, result.height) * 2
    return Findings(
        task,
        np.array([found.label for found in objects], np.str_),
        np.array([found.score for found in objects], np.float32),
        boxes,
        masks,
    )
