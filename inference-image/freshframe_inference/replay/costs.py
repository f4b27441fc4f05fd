"""What a replay charges for each piece of work, in CPU seconds of the machine that was fitted."""

import hashlib
import math
from pathlib import Path
from typing import Self

from pydantic import NonNegativeFloat, PositiveFloat, ValidationError

from freshframe_inference.models.graph import read_model
from freshframe_inference.protocol import BadInput, Message

BUILT_IN = Path(__file__).with_name("costs.json")


class CallCost(Message):
    """Of running a model on one picture, with decoding that picture and reading the output."""

    seconds: NonNegativeFloat
    megapixel_seconds: PositiveFloat

    def of(self, pixels: int) -> float:
        return self.seconds + self.megapixel_seconds * pixels / 1e6


class ProcessCost(Message):
    """Of all that a process does besides running models."""

    idle_cores: NonNegativeFloat
    frame_seconds: NonNegativeFloat
    """For each frame that is reported."""
    look_seconds: NonNegativeFloat
    """More, for one that is looked at."""
    object_seconds: NonNegativeFloat = 0
    """More, for each object that is followed in it."""
    decoded_megapixel_seconds: NonNegativeFloat = 0

    def of(self, is_look: bool, objects: int) -> float:
        return self.frame_seconds + self.look_seconds * is_look + self.object_seconds * objects


class CostTable(Message):
    machine: str
    models: dict[str, CallCost]
    """By the SHA-256 of the file."""
    million_weights: CallCost
    """For any other model, the pixels' part is charged for each million of its weights."""
    worker: ProcessCost
    agent: ProcessCost
    link_seconds: NonNegativeFloat
    """From the capture of a frame to its arrival at the worker."""

    @classmethod
    def read(cls, path: Path = BUILT_IN) -> Self:
        try:
            return cls.model_validate_json(path.read_bytes())
        except OSError as error:
            raise BadInput("BadCosts", f"{path}: {error.strerror}") from None
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
            raise BadInput("BadCosts", f"{path} is no cost table: {cause}") from None

    def of_model(self, file: Path) -> CallCost:
        if known := self.models.get(digest_of(file)):
            return known
        each = self.million_weights
        megapixel_seconds = each.megapixel_seconds * weights_of(file) / 1e6
        return CallCost(seconds=each.seconds, megapixel_seconds=megapixel_seconds)


def digest_of(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def weights_of(file: Path) -> int:
    """A detector's work on a pixel is nearly in proportion to them."""
    model = read_model(file)
    counted = sum(math.prod(tensor.dims) for tensor in model.graph.initializer) if model else 0
    return max(counted, file.stat().st_size // 4)
