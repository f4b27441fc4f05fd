"""One ONNX Runtime session: on one thread, stoppable, and with its image input understood."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnxruntime

from freshframe_inference.protocol import MAX_FRAME_SIDE, BadInput, Fault, Layout

from .arrays import Size, Tensor
from .graph import first_stride
from .impostors import identify
from .metadata import Metadata

_FATAL_ONLY = 4
_PIXEL_TYPES = {"tensor(float)": "float32", "tensor(float16)": "float16", "tensor(uint8)": "uint8"}
_SIZE_TYPES = {"tensor(int64)": "int64", "tensor(int32)": "int32", "tensor(float)": "float32"}
_MASK_TYPES = _SIZE_TYPES | {"tensor(bool)": "bool", "tensor(float16)": "float16"}


class Aborted(Exception):
    """The inference was stopped through its `Abort`."""


class Abort:
    """Stops one inference from any thread, before or while it runs. It cannot be reset."""

    def __init__(self) -> None:
        self.run_options = onnxruntime.RunOptions()
        self.run_options.log_severity_level = _FATAL_ONLY

    def abort(self) -> None:
        self.run_options.terminate = True

    @property
    def aborted(self) -> bool:
        return bool(self.run_options.terminate)


class _Input(NamedTuple):
    name: str
    type: str
    shape: list[int | str | None]


class Network:
    """A graph whose inputs are one image and, optionally, its size and a mask of its pixels."""

    def __init__(self, graph: Path | bytes, provider: str, layout: Layout | None) -> None:
        self._session = _open_session(graph, provider)
        self._path = graph if isinstance(graph, Path) else None
        try:
            self.output_names = [output.name for output in self._session.get_outputs()]
            self.metadata = Metadata(self._session.get_modelmeta().custom_metadata_map)
            inputs = [_Input(i.name, i.type, i.shape) for i in self._session.get_inputs()]
        except UnicodeDecodeError:
            raise BadInput("ModelInvalid", "its names or metadata are damaged") from None

        masks = [i for i in inputs if len(inputs) > 1 and _is_pixel_mask(i)]
        images = [i for i in inputs if len(i.shape) in (3, 4) and i.type in _PIXEL_TYPES]
        images = [i for i in images if i not in masks]
        sizes = [i for i in inputs if i.shape[1:] == [2] and i.type in _SIZE_TYPES]
        if len(images) != 1 or len(sizes) > 1 or len(inputs) != 1 + len(sizes) + len(masks[:1]):
            found = ", ".join(f"{i.name} {i.type} {i.shape}" for i in inputs) or "nothing"
            raise BadInput(
                "ModelInvalid",
                "it must take one float32, float16 or uint8 image, and at most its size and a "
                f"pixel mask besides, but it takes {found}",
            )
        self.input_name: str = images[0].name
        self.dtype = np.dtype(_PIXEL_TYPES[images[0].type])
        self._size_input = (sizes[0].name, _SIZE_TYPES[sizes[0].type]) if sizes else None
        self._mask_input = masks[0] if masks else None
        self.takes_size = bool(sizes)

        shape = [side if isinstance(side, int) and side > 0 else None for side in images[0].shape]
        self._batched = len(shape) == 4
        if self._batched and shape[0] not in (1, None):
            raise BadInput("ModelInvalid", f"it takes batches of {shape[0]}; export it for 1")
        self.layout: Layout = layout or ("NHWC" if shape[-1] == 3 else "NCHW")
        if self.layout == "NCHW":
            channels, height, width = shape[-3:]
        else:
            height, width, channels = shape[-3:]
        if channels not in (3, None):
            raise BadInput(
                "ModelInvalid", f"its input {images[0].shape} is no {self.layout} colour image"
            )
        side = width or height
        self.declared_size = Size(width or side, height or side) if side else None
        if self.declared_size and max(self.declared_size) > MAX_FRAME_SIDE:
            raise BadInput(
                "ModelTooLarge", f"its input is {self.declared_size}, over {MAX_FRAME_SIDE} a side"
            )

    def first_stride(self) -> int | None:
        """Of its first convolution. None if the graph scales the pixels before that."""
        return first_stride(self._path, self.input_name) if self._path else None

    def blank(self, size: Size) -> tuple[Tensor, Tensor]:
        """An uninitialised input, and a [3, height, width] view of it to write through."""
        if self.layout == "NCHW":
            tensor = planes = np.empty((3, size.height, size.width), self.dtype)
        else:
            tensor = np.empty((size.height, size.width, 3), self.dtype)
            planes = tensor.transpose(2, 0, 1)
        return tensor[np.newaxis] if self._batched else tensor, planes

    def run(self, tensor: Tensor, size: Size, abort: Abort | None = None) -> list[Tensor]:
        feed = {self.input_name: tensor}
        if self._size_input:
            name, dtype = self._size_input
            # A square, since some graphs take (width, height) and others (height, width).
            feed[name] = np.full((1, 2), max(size), dtype)
        if mask := self._mask_input:
            sides = zip(mask.shape, (1, size.height, size.width), strict=True)
            shape = [side if isinstance(side, int) and side > 0 else ours for side, ours in sides]
            feed[mask.name] = np.ones(shape, _MASK_TYPES[mask.type])
        try:
            outputs: list[Tensor] = self._session.run(None, feed, abort and abort.run_options)
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            if abort and abort.aborted:
                raise Aborted from None
            raise Fault("InferenceFailed", f"it fails at {size}: {_cause(error)}") from None
        return outputs


def _is_pixel_mask(input: _Input) -> bool:
    is_no_image = "mask" in input.name or input.type not in _PIXEL_TYPES
    return len(input.shape) == 3 and input.type in _MASK_TYPES and is_no_image


def check_provider(provider: str) -> None:
    available = onnxruntime.get_available_providers()
    if provider not in available:
        raise BadInput(
            "ProviderUnavailable",
            f"this build of ONNX Runtime has no {provider}; it has {', '.join(available)}",
        )


def _open_session(graph: Path | bytes, provider: str) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    options.log_severity_level = _FATAL_ONLY
    # A memory pattern is one more block for every input size, and the arena never gives it back.
    options.enable_mem_pattern = False
    options.add_session_config_entry("session.use_env_allocators", "1")
    _register_shared_arena()
    try:
        session = onnxruntime.InferenceSession(graph, options, [provider], enable_fallback=False)
    except Exception as error:
        if isinstance(graph, Path) and (kind := identify(graph)):
            raise BadInput("ModelInvalid", f"cannot load {graph}: it is {kind}") from None
        raise BadInput("ModelInvalid", f"ONNX Runtime cannot load it: {_cause(error)}") from None
    if provider not in session.get_providers():
        raise Fault("ProviderUnavailable", f"{provider} did not start; check its drivers")
    return session


@cache
def _register_shared_arena() -> None:
    """With one arena for all sessions, a second model costs little more than its weights."""
    memory = onnxruntime.OrtMemoryInfo(
        "Cpu", onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, onnxruntime.OrtMemType.DEFAULT
    )
    # A second thread may have got here first.
    with suppress(RuntimeError):
        onnxruntime.create_and_register_allocator(memory, onnxruntime.OrtArenaCfg({}))


def _cause(error: Exception) -> str:
    """The error on one line, without ONNX Runtime's status codes."""
    text = re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : ", "", str(error))
    return " ".join(text.split())[:400]
