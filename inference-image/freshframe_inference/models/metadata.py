"""Reads what an ONNX file says about itself. Exporters write the values as Python literals."""

import ast
import json
import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from freshframe_inference.protocol import MAX_FRAME_SIDE, Triple
from freshframe_inference.protocol.labels import MAX_LABEL_FILE_BYTES, labels_from_table

from .arrays import Size


@dataclass(frozen=True)
class ModelMetadata:
    entries: Mapping[str, str]

    def text(self, key: str) -> str | None:
        return self.entries.get(key)

    def literal(self, key: str) -> object:
        """None if the entry is absent, or no literal."""
        text = self.entries.get(key, "None")
        if len(text) > MAX_LABEL_FILE_BYTES:  # a syntax tree takes hundreds of times its text
            return None
        with suppress(ValueError, RecursionError):
            return json.loads(text)
        with (
            suppress(
                ValueError, TypeError, SyntaxError, OverflowError, MemoryError, RecursionError
            ),
            warnings.catch_warnings(action="ignore"),
        ):
            return ast.literal_eval(text)
        return None

    @property
    def labels(self) -> tuple[str, ...] | None:
        names = self.literal("names")
        if isinstance(names, dict) and not names.keys() & {0, 1, "0", "1"}:
            return None
        try:
            return labels_from_table(names)
        except ValueError:
            return None

    @property
    def normalisation(self) -> tuple[Triple, Triple] | None:
        """The mean and the deviation."""
        match self.literal("normalisation"):
            case [[float(a), float(b), float(c)], [float(d), float(e), float(f)]]:
                if all(map(math.isfinite, (a, b, c, d, e, f))) and d and e and f:
                    return (a, b, c), (d, e, f)
        return None

    @property
    def size(self) -> Size | None:
        """The size that the model was trained or exported at."""
        match self.literal("imgsz"):
            case [int(height), int(width)] | (int(height) as width):
                if min(width, height) > 1 and max(width, height) <= MAX_FRAME_SIDE:
                    return Size(width, height)
        return None
