"""Reads YAML files as people save them, within limits."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import yaml

from freshframe_inference.protocol import BadInput

MAX_FILE_BYTES = 4 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 500_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNSEEN = {"\t": "a tab", "\xa0": "a no-break space", "```": "a Markdown fence"}
_UNQUOTED = "an unknown tag or alias; put a value that starts with ! or * in quotes"
_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _TextLoader(_Loader):  # type: ignore[misc]
    """Guesses no types, so that a password such as 0123 or `no` stays what it is."""

    yaml_implicit_resolvers: ClassVar = {
        start: [(tag, form) for tag, form in resolvers if tag.endswith((":null", ":merge"))]
        for start, resolvers in _Loader.yaml_implicit_resolvers.items()
    }


def read_documents(path: Path, *, as_text: bool = False) -> Iterator[tuple[int, Any]]:
    """Each document that is not empty, with its number from 1. `as_text` leaves scalars text."""
    try:
        text = _decode(_read(path))
        _check_size(text)
        loader = (_TextLoader if as_text else _Loader)(text)
        number = 0
        while loader.check_node():
            node, number = loader.get_node(), number + 1
            _check_keys(node)
            if (document := loader.construct_document(node)) is not None:
                yield number, document
    except yaml.MarkedYAMLError as error:
        # The error's own text quotes the line, which may hold a password.
        index = error.problem_mark.line if error.problem_mark else 0
        near = "".join(text.split("\n")[max(index - 1, 0) : index + 1])
        hint = next((f"; look for {name}" for mark, name in _UNSEEN.items() if mark in near), "")
        if "block" in str(error.context) or "not allowed" in str(error.problem):
            hint = hint or "; check the indentation of this line and of those above it"
        problem = re.sub(r"(?s).*(the tag|undefined (alias|tag)).*", _UNQUOTED, str(error.problem))
        raise BadInput("InvalidManifest", f"{path}: line {index + 1}: {problem}{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise BadInput("InvalidManifest", f"{path}: {str(error).splitlines()[0]}") from None
    except OSError as error:
        raise BadInput("InvalidManifest", f"{path}: {error.strerror}") from None


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data


def _decode(data: bytes) -> str:
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line}: not valid {encoding.upper()}; save it as UTF-8") from None
    # Files joined end to end keep their marks, at the start of a line.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n")


def _check_size(text: str) -> None:
    """Refuse deep nesting and aliases that multiply, from the events, before building anything."""
    values = 0
    anchored: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        line = event.start_mark.line + 1 if event.start_mark else 0
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in open_collections):
                raise ValueError(f"line {line}: an alias refers to what holds it")
            values += anchored.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_collections.pop()
            anchored[anchor] = values - before + 1
        values += 1
        if len(open_collections) > MAX_DEPTH:
            raise ValueError(f"line {line}: nested deeper than the limit of {MAX_DEPTH}")
        if values > MAX_VALUES:
            raise ValueError(f"line {line}: more than the limit of {MAX_VALUES} values")


def _check_keys(node: yaml.Node, depth: int = 0) -> None:
    """Refuse a repeated key, of which YAML would silently keep the last."""
    if depth > MAX_DEPTH:
        raise ValueError(f"aliases nest deeper than the limit of {MAX_DEPTH}")
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check_keys(item, depth + 1)
    elif isinstance(node, yaml.MappingNode):
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise ValueError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
                seen.add(key.value)
            _check_keys(value, depth + 1)
