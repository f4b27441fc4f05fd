"""Reads what an ONNX file says about itself. Exporters write the values as Python literals."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

from freshframe_inference.protocol import MAX_FRAME_SIDE

from .arrays import Size


@dataclass(frozen=True)
class Metadata:
    entries: Mapping[str, str]

    def text(self, key: str) -> str | None:
        return self.entries.get(key)

    def literal(self, key: str) -> object:
        try:
            return ast.literal_eval(self.entries.get(key, "None"))
        except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            return None

    @property
    def labels(self) -> tuple[str, ...] | None:
        names = self.literal("names")
        if isinstance(names, dict):
            by_number = {str(number): name for number, name in names.items()}
            names = [by_number.get(str(number)) for number in range(len(names))]
        if isinstance(names, list | tuple) and names and None not in names:
            return tuple(map(str, names))
        return None

    @property
    def size(self) -> Size | None:
        """The size that the model was trained or exported at."""
        match self.literal("imgsz"):
            case [int(height), int(width)] | (int(height) as width):
                if min(width, height) > 0 and max(width, height) <= MAX_FRAME_SIDE:
                    return Size(width, height)
        return None
