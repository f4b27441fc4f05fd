"""Class names for files that carry none, and the fit of a list of names to a model."""

import re

from freshframe_inference.protocol.labels import BACKGROUND as BACKGROUND
from freshframe_inference.protocol.labels import COCO_80 as COCO_80
from freshframe_inference.protocol.labels import numbered as numbered

BACKGROUND_NAMES = frozenset({BACKGROUND, "__background__", "_background_"})


def _by_coco_id() -> tuple[str, ...]:
    unused = {12, 26, 29, 30, 45, 66, 68, 69, 71, 83}
    names = iter((BACKGROUND, *COCO_80))
    return tuple(numbered(id_) if id_ in unused else next(names) for id_ in range(91))


COCO_91 = _by_coco_id()
"""The same classes under the data set's own ids, which have gaps."""

_NO_CLASS = {"background", "bg", "n/a", "???", "unlabeled", "none", "no object", "no-object"}


def fitted(
    given: tuple[str, ...], own: tuple[str, ...], count: int | None, has_background: bool | None
) -> tuple[str, ...] | None:
    """`given` in a detector's `own` numbering. None if they cannot be its `count` classes.

    Lists of the same classes differ in whether they name the background and the unused ids.
    """
    first, last = _is_no_class(given[0]), _is_no_class(given[-1])
    if count is None:
        if len(given) == len(COCO_80) and own in (COCO_91, COCO_91[1:]) and given[0] == "person":
            return _spread(given, own)
        if has_background is None or has_background == first:
            return given
        return (BACKGROUND, *given) if has_background else given[1:]
    named = tuple(n for n in given if not (_is_no_class(n) or re.fullmatch(r"class\d+", n)))
    candidates = [given, given[: len(given) - last], given[first:], named]
    if _is_no_class(own[0]) and not first:
        candidates.append((BACKGROUND, *given))
    if len(named) == len(COCO_80) and own in (COCO_91, COCO_91[1:]):
        candidates.append(_spread(named, own))
    return next((labels for labels in candidates if len(labels) == count), None)


def _is_no_class(name: str) -> bool:
    return name.lower().strip("_") in _NO_CLASS


def _spread(names: tuple[str, ...], by_id: tuple[str, ...]) -> tuple[str, ...]:
    """Eighty names, on COCO's ids."""
    renamed = dict(zip(COCO_80, names, strict=True))
    return tuple(renamed.get(name, name) for name in by_id)
