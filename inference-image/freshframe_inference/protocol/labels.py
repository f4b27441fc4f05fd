"""Reads class names from the files that come with models. A name's place is its class number."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from freshframe_inference.protocol.base import BadInput

MAX_LABELS = 10_000
MAX_LABEL_FILE_BYTES = 256 * 2**10
BACKGROUND = "background"
COCO_80 = (
    "person", "bicycle", "car", "motorcycle", "airplane", "bus", "train", "truck", "boat",
    "traffic light", "fire hydrant", "stop sign", "parking meter", "bench", "bird", "cat", "dog",
    "horse", "sheep", "cow", "elephant", "bear", "zebra", "giraffe", "backpack", "umbrella",
    "handbag", "tie", "suitcase", "frisbee", "skis", "snowboard", "sports ball", "kite",
    "baseball bat", "baseball glove", "skateboard", "surfboard", "tennis racket", "bottle",
    "wine glass", "cup", "fork", "knife", "spoon", "bowl", "banana", "apple", "sandwich", "orange",
    "broccoli", "carrot", "hot dog", "pizza", "donut", "cake", "chair", "couch", "potted plant",
    "bed", "dining table", "toilet", "tv", "laptop", "mouse", "remote", "keyboard", "cell phone",
    "microwave", "oven", "toaster", "sink", "refrigerator", "book", "clock", "vase", "scissors",
    "teddy bear", "hair drier", "toothbrush",
)  # fmt: skip
VEHICLES = frozenset({"car", "truck", "bus", "motorcycle", "bicycle", "boat", "van", "vehicle"})
"""What is likely parked when it is found standing still."""
LIVING = frozenset(("person", *COCO_80[COCO_80.index("bird") : COCO_80.index("backpack")]))
"""What seldom stays just as it is for long."""
INANIMATE = frozenset(
    COCO_80[COCO_80.index("traffic light") : COCO_80.index("bird")]
    + COCO_80[COCO_80.index("backpack") :]
)
"""COCO's classes that do not move by themselves: all but people, vehicles and animals."""

_FILE_SUFFIXES = (".txt", ".names", ".labels", ".yaml", ".yml", ".json", ".pbtxt", ".csv", ".tsv")
_ID_FIRST = re.compile(r"(?P<id>[0-9]{1,9})(?:\s*[:,;=]|[.)]?\s)\s*(?P<name>\S.*)")
_ID_LAST = re.compile(r"(?P<name>.*[^\s:,;=])[\s:,;=]{1,8}(?P<id>[0-9]{1,9})")
_HEADER = re.compile(r"(?i)(class[ _]?)?(id|index)\W{1,8}(class[ _]?)?(name|label|class)")
_LABEL_MAP_FIELD = re.compile(r"""\b(id|name|display_name) *: *("[^"\n]*"|'[^'\n]*'|[0-9]+)""")


def numbered(number: int) -> str:
    """What a class with no name is called."""
    return f"class{number}"


def labels_from_flag(text: str) -> tuple[str, ...]:
    """The value of `--labels`: names with commas between them, or a file."""
    try:
        if not (text.lower().endswith(_FILE_SUFFIXES) or _is_file(text)):
            return _checked(name for name in text.split(",") if name.strip())
        with Path(text).open("rb") as file:
            return parse_labels(file.read(MAX_LABEL_FILE_BYTES + 1))
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise BadInput("BadArgument", f"cannot read the labels in {text[:200]}: {cause}") from None


def parse_labels(content: bytes) -> tuple[str, ...]:
    """Lines with or without ids, a data.yaml, JSON or a TensorFlow label map. Else ValueError."""
    if len(content) > MAX_LABEL_FILE_BYTES:
        raise ValueError(f"it is over {MAX_LABEL_FILE_BYTES // 2**10} KiB")
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeError:
        raise ValueError("it is not UTF-8 text") from None
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith(("#", "```"))]
    if not lines:
        raise ValueError("it holds no names")
    if lines[0].lower().startswith(("<!doctype", "<html", "<?xml")):
        raise ValueError("it is a web page or XML")
    if re.match(r"item\s*\{", lines[0]):
        return _from_label_map("\n".join(lines))
    is_yaml = any(re.match(r"(names|nc|train) *:|- |---", line) for line in lines)
    if is_yaml or re.match(r"""\{|\[\s*(["']|$)|\[.*,.*\]$""", lines[0]):
        return _from_document(text)
    return _from_lines(lines)


def labels_from_table(names: object) -> tuple[str, ...]:
    """A list of names, or names by their ids. Else ValueError."""
    if isinstance(names, dict):
        return _by_id([(_scalar(id_), _scalar(name)) for id_, name in names.items()])
    if isinstance(names, list | tuple):
        return _checked(map(_scalar, names))
    raise ValueError("it has no list of names")


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # a long list of names is too long for a path
        return False


def _from_lines(lines: list[str]) -> tuple[str, ...]:
    if len(lines) == 1:
        lines = [name.strip() for name in re.split("[,;]", lines[0]) if name.strip()]
        if len(lines) == 2 and lines[0] == "0":
            del lines[0]
    elif _HEADER.fullmatch(lines[0].strip('"')):
        lines = lines[1:]
    for pattern in (_ID_FIRST, _ID_LAST):
        matches = [pattern.fullmatch(line.replace('"', "")) for line in lines]
        pairs = [(match["id"], match["name"].strip("'")) for match in matches if match]
        if not _are_ids(pairs, len(lines)):
            continue
        if len(pairs) < len(lines):
            raise ValueError(f"{lines[matches.index(None)][:40]!r} has no id, as the others do")
        return _by_id(pairs)
    return _checked(lines)


def _are_ids(pairs: list[tuple[str, str]], line_count: int) -> bool:
    """Ids start at 0 or 1. In "30 km/h", or "1 euro" and "2 euro", the number is of the name."""
    lowest = min((int(id_) for id_, _ in pairs), default=None)
    if len(pairs) == 1:
        return lowest == 0 and line_count == 1
    are_distinct = 2 * len({name for _, name in pairs}) > len(pairs)
    return lowest in (0, 1) and are_distinct and 2 * len(pairs) >= line_count


def _from_document(text: str) -> tuple[str, ...]:
    import yaml  # the workers' image has none, and reads no label file

    try:
        try:
            document = json.loads(text)
        except ValueError:
            document = yaml.load(text, yaml.BaseLoader)  # which leaves a class called "no" as text
    except (yaml.YAMLError, RecursionError):
        raise ValueError("it is neither valid JSON nor valid YAML") from None
    if isinstance(document, dict):
        keys = (key for key in ("names", "id2label", "labels", "classes") if key in document)
        document = document.get(next(keys, None), document)
    return labels_from_table(document)


def _from_label_map(text: str) -> tuple[str, ...]:
    pairs = []
    for item in re.split(r"\bitem\s*\{", text)[1:]:
        # The first of each field, since an item's key points have ids too.
        fields = {key: value.strip("\"'") for key, value in _LABEL_MAP_FIELD.findall(item)[::-1]}
        pairs.append((fields.get("id", ""), fields.get("display_name", fields.get("name", ""))))
    return _by_id(pairs)


def _by_id(pairs: list[tuple[str, str]]) -> tuple[str, ...]:
    names: dict[int, str] = {}
    for id_, name in pairs:
        if not re.fullmatch("[0-9]{1,9}", id_):
            raise ValueError(f"it has no list of names, and {id_[:40]!r} is no class id")
        if int(id_) >= MAX_LABELS:
            raise ValueError(f"the id {id_} is over {MAX_LABELS - 1}")
        if int(id_) in names:
            raise ValueError(f"the id {id_} stands twice")
        names[int(id_)] = name
    ids = range(max(names, default=-1) + 1)
    return _checked(names.get(id_, numbered(id_) if id_ else BACKGROUND) for id_ in ids)


def _scalar(value: object) -> str:
    if not isinstance(value, str | int):
        raise ValueError("it has no plain list of names")
    return str(value)


def _checked(names: Iterable[str]) -> tuple[str, ...]:
    labels = tuple(name.strip() or numbered(number) for number, name in enumerate(names))
    if not 0 < len(labels) <= MAX_LABELS:
        raise ValueError(f"it holds {len(labels)} names, not 1 to {MAX_LABELS}")
    for number, name in enumerate(labels):
        if re.search("[\x00-\x1f\ud800-\udfff]", name):
            raise ValueError(f"the name of class {number} is {name[:40]!r}")
    return labels
