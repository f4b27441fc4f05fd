"""Reads YAML files as people save them, within limits."""

import codecs
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import yaml

from freshframe_inference.protocol import BadInput

MAX_FILE_BYTES = 4 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 500_000
MAX_ITEMS = 10_000
"""Of any one list or mapping."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNSEEN = {"\t": "a tab", "\xa0": "a no-break space", "```": "a Markdown fence"}
_SURROGATES = re.compile(r"\\\\|\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
_UNQUOTED = "an unknown tag or alias; put a value that starts with ! or * in quotes"
_OCTAL = "YAML reads a number that starts with 0 as octal; drop the 0, or put the value in quotes"
_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_SafeLoader):  # type: ignore[misc]
    """Reads no number as another than it looks: 010 is not 8, and 22:00 is not 1320."""

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if isinstance(node, yaml.ScalarNode) and node.tag.endswith((":int", ":float")):
            if ":" in node.value:
                return node.value
            if re.fullmatch(r"[-+]?0+[1-7][0-7]+", node.value.replace("_", "")):
                raise yaml.MarkedYAMLError(problem=_OCTAL, problem_mark=node.start_mark)
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError):
            problem = f"not a valid {node.tag.rpartition(':')[2]}; if it is text, put it in quotes"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from None


@dataclass
class _OpenCollection:
    start: yaml.CollectionStartEvent
    name: str
    values_before: int
    events: int = 0
    """Its items, or its keys and values."""


class _TextLoader(_Loader):
    """Guesses no types, so that a password such as 0123 or `no` stays what it is."""

    yaml_implicit_resolvers: ClassVar = {
        start: [(tag, form) for tag, form in resolvers if tag.endswith((":null", ":merge"))]
        for start, resolvers in _Loader.yaml_implicit_resolvers.items()
    }


def shown_key(key: object) -> str:
    """A key, less what may be a password: `{password:abc}` and `{url: a:b,c@d}` make keys."""
    if spaceless := re.match(r"([\w./-]{1,253}):.", str(key)):
        return f"{spaceless[1]}:***"
    return str(key) if re.fullmatch(r"[\w./ \[\]-]{1,317}", str(key)) else "***"


def read_documents(path: Path, *, as_text: bool = False) -> Iterator[tuple[int, Any]]:
    """Each document that is not empty, with its number from 1. `as_text` leaves scalars text."""
    try:
        text = _decode(_read(path))
        if re.match(r"\s*[\[{]", text):  # JSON writes an emoji as two escapes, and YAML as one
            text = _SURROGATES.sub(_joined, text)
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
        if re.search(r"(?m)^ *//", text):
            hint = hint or "; a comment starts with #, not //"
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


def _joined(escapes: re.Match[str]) -> str:
    character = json.loads(f'"{escapes[0]}"')
    return f"\\U{ord(character):08x}"


def _check_size(text: str) -> None:
    """Refuse deep nesting, long lists and aliases that multiply, before building anything."""
    values, key = 0, "a list or mapping"
    anchored: dict[str | None, int] = {}
    inside: list[_OpenCollection] = []
    for event in yaml.parse(text, _Loader):
        line = event.start_mark.line + 1 if event.start_mark else 0
        if inside and isinstance(event, yaml.NodeEvent):
            holder = inside[-1]
            holder.events += 1
            is_mapping = isinstance(holder.start, yaml.MappingStartEvent)
            if holder.events > MAX_ITEMS * (1 + is_mapping):
                raise ValueError(
                    f"line {line}: {shown_key(holder.name)} has over {MAX_ITEMS} items"
                )
            if is_mapping and holder.events % 2 and isinstance(event, yaml.ScalarEvent):
                key = event.value
        if isinstance(event, yaml.AliasEvent):
            if any(each.start.anchor == event.anchor for each in inside):
                raise ValueError(f"line {line}: an alias refers to what holds it")
            values += anchored.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            inside.append(_OpenCollection(event, key, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = inside.pop()
            anchored[closed.start.anchor] = values - closed.values_before + 1
            key = closed.name
        values += 1
        if len(inside) > MAX_DEPTH:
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
                line = key.start_mark.line + 1
                if re.search("(^|:)\xa0", key.value):
                    raise ValueError(f"line {line}: has a no-break space in place of a space")
                if key.value in seen:
                    raise ValueError(f"line {line}: {shown_key(key.value)} is given twice")
                seen.add(key.value)
            _check_keys(value, depth + 1)
