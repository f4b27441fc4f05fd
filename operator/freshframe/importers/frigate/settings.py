"""A place in Frigate's file. What is read is marked, so that all the rest can be listed."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import getitem
from typing import Any

from freshframe.resources.documents import shown_key
from freshframe.resources.outline import NO_SPACE
from freshframe_inference.protocol import BadInput

_VARIABLE = re.compile(r"\{\{|\}\}|\{(FRIGATE_\w+)\}")
_TRUTH = dict.fromkeys(("true", "yes", "on", "y", "t", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "f", "0"), False
)


@dataclass(frozen=True)
class FrigateSetting:
    """Its errors name the place and never the value, which may be a password."""

    value: Any = field(repr=False)
    path: tuple[str | int, ...] = ()
    outcomes: dict[tuple[str | int, ...], str] = field(default_factory=dict, repr=False)
    """For the whole file: why a place was left out, or '' if it was carried over."""

    def __str__(self) -> str:
        steps = (f"[{p}]" if isinstance(p, int) else f".{shown_key(p)}" for p in self.path)
        return "".join(steps)[1:]

    def __bool__(self) -> bool:
        return self.value not in (None, "", [], {})

    def __getitem__(self, key: str) -> "FrigateSetting":
        return replace(self, value=self._mapping().get(key), path=(*self.path, key))

    def named(self) -> dict[str, "FrigateSetting"]:
        return {str(key): self[key] for key in self._mapping()}

    def listed(self) -> list["FrigateSetting"]:
        """The items of a list, or else the one value: Frigate mostly takes either."""
        if not isinstance(self.value, list):
            return [self] if self else []
        return [replace(self, value=v, path=(*self.path, i)) for i, v in enumerate(self.value)]

    def names(self) -> list[str]:
        """Those in a list, or in one text with commas."""
        parts = (part.strip() for each in self.listed() for part in each.text().split(","))
        return [part for part in parts if part]

    def find(self, pattern: str) -> Iterator["FrigateSetting"]:
        """The places below that a pattern such as `zones.*.inertia` names."""
        first, _, rest = pattern.partition(".")
        for key in self.value if isinstance(self.value, dict) else ():
            if first in ("*", key):
                yield from self[key].find(rest) if rest else [self[key]]

    def check_spaces(self) -> None:
        """In braces, `enabled:false` is a key with no value, and its setting would be lost."""
        if isinstance(self.value, dict | list):
            for part in self._parts():
                if part.value is None and str(part).endswith(":***"):
                    raise part.error(f"has no value; {NO_SPACE}")
                part.check_spaces()

    def text(self) -> str:
        if isinstance(self.value, dict) and str(next(iter(self.value), "")).startswith("FRIGATE_"):
            raise self.error("a value that starts with { must be in quotes")
        if not isinstance(self.value, str | None):
            raise self.error("must be text")
        self.take()
        return self.value or ""

    def number(self) -> float:
        try:
            number = float(self.text())
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf:
            raise self.error("must be a number, and not negative")
        return number

    def is_off(self) -> bool:
        if self and self.text().lower() not in _TRUTH:
            raise self.error("must be true or false")
        return bool(self) and not _TRUTH[self.text().lower()]

    def is_on(self) -> bool:
        return bool(self) and not self.is_off()

    def take(self) -> None:
        self.outcomes.setdefault(self.path, "")

    def leave(self, reason: str) -> None:
        if self.value is not None:
            self.outcomes[self.path] = reason

    def error(self, problem: str) -> BadInput:
        return BadInput("InvalidConfig", f"{self}: {problem}")

    def left_out(self) -> Iterator[str]:
        """Each largest part that was not carried over, with the reason if one was given."""
        touched = {path[:depth] for path in self.outcomes for depth in range(len(path))}

        def walk(setting: FrigateSetting) -> Iterator[str]:
            if reason := self.outcomes.get(setting.path):
                yield f"{setting}: {reason}"
            elif setting.path in touched and isinstance(setting.value, dict | list):
                for part in setting._parts():
                    yield from walk(part)
            elif setting and setting.path not in self.outcomes:
                yield str(setting)

        return walk(self)

    def _parts(self) -> list["FrigateSetting"]:
        return self.listed() if isinstance(self.value, list) else [*self.named().values()]

    def _mapping(self) -> dict[Any, Any]:
        if self and not isinstance(self.value, dict):
            raise self.error("must be a mapping")
        return self.value or {}


@contextlib.contextmanager
def or_left_out(setting: FrigateSetting) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        setting.leave(re.sub(rf"^{re.escape(str(setting))}(\.|: )", "", str(error)))


def inherited(root: FrigateSetting, camera: FrigateSetting, *keys: str) -> FrigateSetting:
    """A camera's own setting wins over the global one."""
    own, shared = (reduce(getitem, keys, section) for section in (camera, root))
    if own.value is None:
        return shared
    shared.take()
    return own


@dataclass
class Variables:
    values: Mapping[str, str] = field(repr=False)
    unset: set[str] = field(default_factory=set)

    def fill(self, setting: FrigateSetting) -> str:
        """The text with its variables in place. Those that have no value are noted in `unset`."""

        def value(match: re.Match[str]) -> str:
            if match[1] and match[1] not in self.values:
                self.unset.add(match[1])
            return self.values.get(match[1], "unset") if match[1] else match[0][0]

        return _VARIABLE.sub(value, setting.text())

    @property
    def passwords(self) -> set[str]:
        secret = re.compile("FRIGATE_.*(PASS|PW|SECRET|TOKEN|KEY)", re.IGNORECASE)
        return {value for name, value in self.values.items() if secret.match(name)}
