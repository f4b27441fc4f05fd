"""A torch module to export, and what its publisher says of it."""

from dataclasses import dataclass
from typing import Any

from freshframe_inference.protocol import ModelFormat

from ..arrays import Size
from ..feeding import Feed


@dataclass(frozen=True)
class TorchModel:
    module: Any
    labels: tuple[str, ...] | None = None
    format: ModelFormat | None = None
    feed: Feed | None = None
    size: Size | None = None
    """Its input for a 4:3 picture."""
    fixed_size: bool = False
    """Whether it was trained at that size alone."""
