"""Changes values in YAML or JSON text, and leaves every other character as it is.

A library that loads and dumps would indent, quote and wrap the whole file in its own way.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import yaml

Place = Sequence[int | str]
"""A document's index, then the keys and indices that lead to a value in it."""

_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BREAK = re.compile("\r\n|[\r\n\x85\u2028\u2029]")
_WORD = re.compile(r"[a-z][-a-zA-Z0-9]+")


class NotEditable(Exception):
    """The change would alter something else too."""


@dataclass
class _Node:
    start: int
    end: int
    """Of its last character, so before any comment that follows."""
    is_alias: bool = False
    is_flow: bool = False
    key: str | None = None
    children: list["_Node"] = field(default_factory=list)
    """A sequence's items, or a mapping's keys and values by turns."""

    @property
    def entries(self) -> dict[str | None, tuple["_Node", "_Node"]]:
        pairs = zip(self.children[::2], self.children[1::2], strict=True)
        return {key.key: (key, value) for key, value in pairs}


class _Splice(NamedTuple):
    start: int
    end: int
    text: str


def documents_of(text: str) -> list[Any]:
    """As plain data, in which no two places share a value."""
    try:
        return [_plain(document) for document in yaml.load_all(text, _Loader)]
    except (yaml.YAMLError, ValueError):
        raise NotEditable from None


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.isoformat() if isinstance(value, datetime) else value


def with_values(text: str, place: Place, values: dict[str, Any]) -> str:
    """The text in which the mapping at `place` has these values. No comment is lost."""
    wanted, editor = documents_of(text), _Editor(text)
    node, mapping = editor.root, wanted
    try:
        for step in place:
            node = node.children[step] if isinstance(step, int) else node.entries[step][1]
            mapping = mapping[step]  # type: ignore[index]
        assert isinstance(mapping, dict)
        edited = editor.apply(list(editor.of_mapping(node, mapping, mapping | values)))
        mapping.update(values)
        if documents_of(edited) == wanted:
            return edited
    except LookupError:
        pass
    raise NotEditable


class _Editor:
    def __init__(self, text: str) -> None:
        self._text = text
        self._newline = "\r\n" if "\r\n" in text else "\n"
        self._scalars: list[_Node] = []
        self._is_json = False
        self.root = _Node(0, len(text))
        lines = [0, *(match.end() for match in _BREAK.finditer(text)), len(text)]
        open_nodes = [self.root]
        for event in yaml.parse(text, _Loader):
            marks: Any = event.start_mark, event.end_mark
            node = _Node(*(lines[mark.line] + mark.column for mark in marks))
            if isinstance(event, yaml.NodeEvent):
                node.is_alias = isinstance(event, yaml.AliasEvent)
                open_nodes[-1].children.append(node)
            if isinstance(event, yaml.ScalarEvent):
                node.key = event.value
                node.end = node.start + len(text[node.start : node.end].rstrip())
                self._scalars.append(node)
            elif isinstance(event, yaml.CollectionStartEvent):
                node.is_flow = bool(event.flow_style)
                open_nodes.append(node)
            elif isinstance(event, yaml.CollectionEndEvent):
                closed = open_nodes.pop()
                closed.end = node.end if closed.is_flow else closed.children[-1].end

    def apply(self, splices: list[_Splice]) -> str:
        """The comments in what is replaced go onto lines of their own, above it."""
        rescued = [
            _Splice(at, at, " " * self._indent(splice.start) + comment + self._newline)
            for splice in splices
            for at in [self._line_start(splice.start)]
            for comment in self._comments(splice)
        ]
        pieces, done = [], 0
        for start, end, text in sorted(rescued + splices, key=lambda splice: splice[:2]):
            pieces += [self._text[done:start], text]
            done = max(done, end)
        return "".join(pieces) + self._text[done:]

    def of_mapping(
        self, node: _Node, old: dict[str, Any], new: dict[str, Any]
    ) -> Iterator[_Splice]:
        """`new` has every key of `old`."""
        entries = node.entries
        changed = {name: value for name, value in new.items() if old.get(name) != value}
        added = {name: value for name, value in changed.items() if name not in entries}
        if node.is_alias:
            merged = f"{{<<: {self._text[node.start : node.end]}, {self._flow(added)[1:]}"
            yield _Splice(node.start, node.end, merged)
            return
        first = node.children[0].start
        self._is_json = node.is_flow and self._text[first] == '"'
        for name in changed.keys() - added.keys():
            yield from self._of_entry(*entries[name], old[name], new[name])
        if added and node.is_flow:
            end = node.children[-1].end
            starts_line = self._indent(first) == self._column(first)
            gap = self._lines([""], self._column(first)) if starts_line else " "
            text = "".join(f",{gap}{self._flow({k: v})[1:-1]}" for k, v in added.items())
            yield _Splice(end, end, text)
        elif added:
            lines = [line for name, value in added.items() for line in self._entry(name, value)]
            yield self._after(node, self._lines(lines, self._column(first)))

    def _of_entry(self, key: _Node, node: _Node, old: Any, new: Any) -> Iterator[_Splice]:
        is_block = bool(node.children) and not node.is_flow
        if is_block and _are_named(old) and _are_named(new):
            kept = [item["name"] for item in old if item["name"] in _names(new)]
            if kept == _names(new)[: len(kept)]:
                yield from self._of_items(node, old, new)
                return
        if is_block and isinstance(new, list) and len(old) == len(new) and not _are_named(new):
            pairs = zip(node.children, old, new, strict=True)
            yield from (_Splice(n.start, n.end, self._flow(b)) for n, a, b in pairs if a != b)
        elif node.is_flow or self._is_json or not is_block:
            gap = " " if node.start == node.end else ""
            yield _Splice(node.start, node.end, gap + self._flow(new))
        else:
            yield _Splice(key.end, node.end, f": {self._flow(new)}")

    def _of_items(self, node: _Node, old: list[Any], new: list[Any]) -> Iterator[_Splice]:
        """Of a block sequence, whose items are told apart by their names."""
        wanted = {item["name"]: item for item in new}
        column = self._indent(self._dash(node.children[0]))
        added = [item for item in new if item["name"] not in _names(old)]
        for child, item in zip(node.children, old, strict=True):
            dash, now = self._dash(child), wanted.get(item["name"])
            if now is None:
                start = self._line_start(dash) - len(self._newline)
                comments = self._comments(_Splice(dash, self._line_end(child.end), ""))
                yield _Splice(start, start, self._lines(comments, column))
                self._scalars.append(_Node(dash, self._line_end(child.end)))  # so not twice
                yield _Splice(start, self._line_end(child.end), "")
            elif item.keys() - now.keys():
                yield _Splice(child.start, child.end, self._flow(now))
            elif item != now:
                yield from self.of_mapping(child, item, now)
                self._is_json = False
        if added:
            yield self._after(node, self._lines(self._items(added), column))

    def _entry(self, name: str, value: Any) -> list[str]:
        if _are_named(value):
            return [f"{name}:", *(f"  {line}" for line in self._items(value))]
        return [f"{name}: {self._flow(value)}"]

    def _items(self, items: list[dict[str, Any]]) -> list[str]:
        return [
            f"{' ' if index else '-'} {name}: {self._flow(value)}"
            for item in items
            for index, (name, value) in enumerate(item.items())
        ]

    def _flow(self, value: Any) -> str:
        if isinstance(value, dict):
            pairs = (f"{self._flow(key)}: {self._flow(item)}" for key, item in value.items())
            return f"{{{', '.join(pairs)}}}"
        if isinstance(value, list):
            return f"[{', '.join(map(self._flow, value))}]"
        is_word = isinstance(value, str) and _WORD.fullmatch(value)
        if is_word and not self._is_json and yaml.safe_load(value) == value:
            return str(value)
        quoted = json.dumps(value, ensure_ascii=False)
        return re.sub("[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]", _escaped, quoted)

    def _comments(self, splice: _Splice) -> list[str]:
        bare = list(self._text[splice.start : splice.end])
        for scalar in self._scalars:
            for at in range(max(scalar.start, splice.start), min(scalar.end, splice.end)):
                bare[at - splice.start] = "x"
        return re.findall(r"#[^\r\n]*", "".join(bare))

    def _lines(self, lines: list[str], column: int) -> str:
        return "".join(f"{self._newline}{' ' * column}{line}" for line in lines)

    def _after(self, node: _Node, text: str) -> _Splice:
        return _Splice(self._line_end(node.end), self._line_end(node.end), text)

    def _dash(self, item: _Node) -> int:
        dashes = re.finditer(r"(?m)^ *(-)\s", self._text[: item.start])
        return [dash.start(1) for dash in dashes][-1]

    def _line_start(self, at: int) -> int:
        return self._text.rfind("\n", 0, at) + 1

    def _line_end(self, at: int) -> int:
        return found.start() if (found := _BREAK.search(self._text, at)) else len(self._text)

    def _column(self, at: int) -> int:
        return at - self._line_start(at)

    def _indent(self, at: int) -> int:
        before = self._text[self._line_start(at) : at]
        return len(before) - len(before.lstrip())


def _escaped(character: re.Match[str]) -> str:
    return f"\\u{ord(character[0]):04x}"


def _are_named(items: Any) -> bool:
    return bool(items) and isinstance(items, list) and all(isinstance(i, dict) for i in items)


def _names(items: list[Any]) -> list[str]:
    return [item["name"] for item in items]
