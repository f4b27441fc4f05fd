"""InferenceModel: an ONNX file and how to feed it."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, StrictInt, model_validator

from freshframe.resources.base import Part, Resource, Text, rules
from freshframe_inference.protocol import (
    ColorOrder,
    Fit,
    Layout,
    ModelConfig,
    ModelFormat,
    Scaling,
    Task,
    Triple,
)

_ONE_PLACE = "give either path or url"
_DIGEST_NEEDED = "a url needs its sha256"
_Decimal = Annotated[str, Field(max_length=16, pattern=r"^-?[0-9]+(\.[0-9]+)?$")]
_PerChannel = Annotated[tuple[_Decimal, ...], Field(min_length=3, max_length=3)]


class ModelSource(Part):
    model_config = ConfigDict(
        json_schema_extra=rules(
            ("has(self.path) != has(self.url)", _ONE_PLACE),
            ("!has(self.url) || has(self.sha256)", _DIGEST_NEEDED),
        )
    )

    path: Annotated[str, Field(min_length=1, max_length=1024)] | None = None
    """The file. A relative path starts at the manifest's folder, or at the stream's volume."""
    url: Annotated[str, Field(max_length=2048, pattern=r"^https?://.+")] | None = None
    """Where to download the file."""
    sha256: Annotated[str, Field(max_length=64, pattern=r"^[0-9a-f]{64}$")] | None = None
    """The file's digest. A file with another is refused."""

    @model_validator(mode="after")
    def _one_checked_place(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError(_ONE_PLACE)
        if self.url and not self.sha256:
            raise ValueError(_DIGEST_NEEDED)
        return self


class ModelInput(Part):
    layout: Layout | None = None
    """Channels first or last."""
    color_order: ColorOrder | None = None
    """The order of the channels."""
    scaling: Scaling | None = None
    """Pixels as 0 to 255 (None), as 0 to 1 (Unit), or less ImageNet's mean, over its deviation."""
    mean: _PerChannel | None = None
    """Three quoted decimals, taken from the pixels after `scaling`."""
    deviation: _PerChannel | None = None
    """Three quoted decimals, by which the pixels are then divided."""
    fit: Fit | None = None
    """How a frame fills the input: padded at right and bottom, padded evenly, or stretched."""


class InferenceModelSpec(Part):
    task: Task = Task.DETECTION
    """What the model does."""
    format: ModelFormat | None = None
    """The family whose output it has. Optional where the file makes it plain."""
    source: ModelSource
    """Where the ONNX file is."""
    input: ModelInput = ModelInput()
    """How to feed it, where that differs from its family."""
    labels: Annotated[tuple[Text, ...], Field(min_length=1, max_length=4096)] | None = None
    """The class names in the model's order. By default from the file, or COCO's."""
    provider: Text = "CPUExecutionProvider"
    """ONNX Runtime's execution provider. To share out a device, name it in the pool instead."""
    strength: Annotated[StrictInt, Field(ge=0, le=1000)] = 0
    """Among a stream's models the strongest is the reference. If any of them leaves this at 0,
    the costliest is."""


def _triple(values: tuple[str, ...] | None) -> Triple | None:
    return (float(values[0]), float(values[1]), float(values[2])) if values else None


class InferenceModel(Resource):
    """An ONNX model that streams may be given."""

    kind: Literal["InferenceModel"] = "InferenceModel"
    spec: InferenceModelSpec
    """The file and how to read it."""

    def config(self) -> ModelConfig:
        """The model as a worker is told of it."""
        spec, given = self.spec, self.spec.input
        return ModelConfig(
            name=self.name,
            task=spec.task if "task" in spec.model_fields_set else None,
            format=spec.format,
            path=spec.source.path,
            url=spec.source.url,
            sha256=spec.source.sha256,
            layout=given.layout,
            color_order=given.color_order,
            scaling=given.scaling,
            mean=_triple(given.mean),
            deviation=_triple(given.deviation),
            fit=given.fit,
            labels=spec.labels,
            provider=spec.provider,
            strength=spec.strength,
        )
