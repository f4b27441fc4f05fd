"""A pool's accelerator: how a worker gets the device, and how ONNX Runtime uses it."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, StrictInt, model_validator

from freshframe.resources.base import Name, NumberOrText, Part, Text, quantity_from, rules
from freshframe.resources.units import parse_millis
from freshframe_inference.protocol import CPU_PROVIDER, StreamConfig

_OPENVINO = "OpenVINOExecutionProvider"
_NAME_THE_DEVICE = "OpenVINO needs options.device_type, such as GPU, or it would take the CPU"
_EXTENDED_RESOURCE = r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?/[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$"
_Cpu = Annotated[NumberOrText, *quantity_from("10m", "64", "must be from 10m to 64")]
_Group = Annotated[StrictInt, Field(ge=0, le=2**31 - 1)]


class Accelerator(Part):
    model_config = ConfigDict(
        json_schema_extra=rules(
            (
                f"self.provider != '{_OPENVINO}' "
                "|| (has(self.options) && 'device_type' in self.options)",
                _NAME_THE_DEVICE,
            )
        )
    )

    provider: Text
    """ONNX Runtime's execution provider, such as CUDAExecutionProvider. It replaces that of
    every model."""
    options: Annotated[dict[str, Annotated[str, Field(max_length=4096)]], Field(max_length=32)] = (
        Field(default={})
    )
    """The provider's options, such as OpenVINO's device_type."""
    resource: Annotated[str, Field(max_length=317, pattern=_EXTENDED_RESOURCE)] | None = None
    """What the device plugin advertises, such as nvidia.com/gpu. Each worker asks for one. With
    none, each of the pool's nodes is taken to have one device."""
    replicas: Annotated[StrictInt, Field(ge=1, le=10_000)] | None = None
    """How many of `resource` stand for one device: NVIDIA's replicas, or Intel's sharedDevNum.
    By default all that a node advertises are one device."""
    runtime_class_name: Name | None = None
    """The workers' RuntimeClass."""
    image: Annotated[str, Field(max_length=512, pattern=r"^[!-~]+$")] | None = None
    """The workers' image, which must have the provider. By default the chart's."""
    supplemental_groups: Annotated[tuple[_Group, ...], Field(max_length=8)] = ()
    """Groups that may open the device's files, such as the id of the nodes' `render` group."""
    cpu: _Cpu = "100m"
    """Each worker's CPU request, for all that it does besides running models."""

    @model_validator(mode="after")
    def _names_its_device(self) -> Self:
        if self.provider == _OPENVINO and "device_type" not in self.options:
            raise ValueError(_NAME_THE_DEVICE)
        return self

    @property
    def cpu_millis(self) -> int:
        return parse_millis(self.cpu)

    @property
    def worker_memory(self) -> str | None:
        """A worker's default request. None is that of any other worker."""
        return {CPU_PROVIDER: None, _OPENVINO: "768Mi"}.get(self.provider, "1536Mi")

    def running(self, stream: StreamConfig) -> StreamConfig:
        """That stream, with all its models on this device."""
        provider = {
            "provider": self.provider,
            "provider_options": tuple(sorted(self.options.items())),
        }
        models = tuple(model.model_copy(update=provider) for model in stream.models)
        return stream.model_copy(update={"models": models, "on_device": True})
