"""Names for the kinds of array that pass between this package's modules."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Tensor = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Image = NDArray[np.uint8]
"""[height, width, 3], in BGR order."""


class Size(NamedTuple):
    width: int
    height: int

    def __str__(self) -> str:
        return f"{self.width}x{self.height}"

    def times(self, scale: float) -> "Size":
        return Size(max(1, round(self.width * scale)), max(1, round(self.height * scale)))
