"""One ONNX Runtime session: stoppable, timed, and with its image input understood."""

import copy
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import onnxruntime

from freshframe_inference.protocol import CPU_PROVIDER, MAX_FRAME_SIDE, BadInput, Fault, Layout

from .arrays import Size, Tensor
from .graph import first_stride
from .metadata import ModelMetadata
from .parallel import OnnxSession, Parallel
from .sessions import FATAL_ONLY, Provider, cause_of, open_session

_PIXEL_TYPES = {"tensor(float)": "float32", "tensor(float16)": "float16", "tensor(uint8)": "uint8"}
_SIZE_TYPES = {"tensor(int64)": "int64", "tensor(int32)": "int32", "tensor(float)": "float32"}
_MASK_TYPES = _SIZE_TYPES | {"tensor(bool)": "bool", "tensor(float16)": "float16"}

DEVICE_SIZES = tuple(
    Size(*sides)
    for sides in ((128, 128), (192, 192), (320, 256), (448, 320), (640, 576), (832, 832))
)
"""The inputs of a network on a device, which compiles or plans anew for each size. The last holds
any region of a stream that watches, and all are multiples of any stride."""

Graph = Path | Callable[[], bytes]
"""A file, or what makes a changed copy of one whenever it is needed, so that none is kept."""


class _Waited(threading.local):
    seconds = 0.0


_waited = _Waited()


def device_time() -> float:
    """Like `time.thread_time`: the seconds for which this thread has waited on models' runs."""
    return _waited.seconds


class Aborted(Exception):
    """The inference was stopped through its `Abort`."""


class Abort:
    """Stops one inference from any thread, before or while it runs. It cannot be reset."""

    def __init__(self) -> None:
        self.run_options = onnxruntime.RunOptions()
        self.run_options.log_severity_level = FATAL_ONLY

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

    def __init__(self, graph: Graph, provider: Provider, layout: Layout | None) -> None:
        session = open_session(_read(graph), provider)
        self._session: OnnxSession = session
        self._sized: dict[Size, OnnxSession] = {}
        self._graph, self._provider = graph, provider
        self._path = graph if isinstance(graph, Path) else None
        try:
            self.output_names = [output.name for output in session.get_outputs()]
            self.metadata = ModelMetadata(session.get_modelmeta().custom_metadata_map)
            inputs = [_Input(i.name, i.type, i.shape) for i in session.get_inputs()]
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

    def warm_sizes(self) -> None:
        """For a network of free size. On a device, each of `DEVICE_SIZES` gets its own session."""
        for size in DEVICE_SIZES if self._provider.name != CPU_PROVIDER else ():
            self._sized[size] = open_session(_read(self._graph), self._provider)
            tensor, _ = self.blank(size)
            tensor.fill(0)
            try:
                self.run(tensor, size)
            except Fault:  # too small for this network, or too large for this device
                del self._sized[size]

    def canvas_for(self, size: Size) -> Size:
        """The least warm size that holds this one, or else itself."""
        holding = (s for s in self._sized if s.width >= size.width and s.height >= size.height)
        return next(holding, size)

    def on_threads(self, threads: int) -> Self:
        """A twin that may use so many, for one caller at a time."""
        if threads == 1 or self._provider.name != CPU_PROVIDER:
            return self
        twin = copy.copy(self)
        several = open_session(_read(self._graph), self._provider, threads)
        twin._session = Parallel(self._session, several)
        return twin

    @property
    def speedup(self) -> float | None:
        return self._session.speedup if isinstance(self._session, Parallel) else None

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
        started = time.perf_counter()
        try:
            return self._sized.get(size, self._session).run(None, feed, abort and abort.run_options)
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            if abort and abort.aborted:
                raise Aborted from None
            raise Fault("InferenceFailed", f"it fails at {size}: {cause_of(error)}") from None
        finally:
            _waited.seconds += time.perf_counter() - started


def _read(graph: Graph) -> Path | bytes:
    return graph if isinstance(graph, Path) else graph()


def _is_pixel_mask(input: _Input) -> bool:
    is_no_image = "mask" in input.name or input.type not in _PIXEL_TYPES
    return len(input.shape) == 3 and input.type in _MASK_TYPES and is_no_image
