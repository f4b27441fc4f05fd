"""Looks inside an ONNX file, at what ONNX Runtime does not tell."""

import importlib.machinery
import importlib.util
from functools import cache
from pathlib import Path
from typing import Any

_KEEPING_VALUES = ("Cast", "Identity", "Transpose", "Pad", "Unsqueeze")


def read_model(path: Path) -> Any | None:
    """Its ModelProto. None if it is in ONNX Runtime's own format."""
    from google.protobuf.message import DecodeError  # type: ignore[import-untyped]

    try:
        return _schema().ModelProto.FromString(path.read_bytes())
    except DecodeError:
        return None


def first_stride(path: Path, input_name: str) -> int | None:
    """The stride of the convolution that the input's values reach as they are, if there is one."""
    model, unchanged = read_model(path), {input_name}
    for node in model.graph.node if model else ():
        if unchanged.intersection(node.input[:1]):
            if node.op_type == "Conv":
                strides = (a.ints for a in node.attribute if a.name == "strides")
                return int(max(next(strides, ()), default=1))
            if node.op_type in _KEEPING_VALUES:
                unchanged.update(node.output)
    return None


def trivial_graph() -> bytes:
    """One convolution, which any execution provider can run: each 3x3 sum over 8x8 pixels."""
    model = _schema().ModelProto(ir_version=8, opset_import=[{"version": 13}])
    graph = model.graph
    graph.name = "trivial"
    graph.node.add(op_type="Conv", input=["in", "ones"], output=["out"])
    graph.initializer.add(name="ones", data_type=1, dims=[1, 1, 3, 3], float_data=[1] * 9)
    for ends, name, side in ((graph.input, "in", 8), (graph.output, "out", 6)):
        shape = {"dim": [{"dim_value": each} for each in (1, 1, side, side)]}
        ends.add(name=name, type={"tensor_type": {"elem_type": 1, "shape": shape}})
    return bytes(model.SerializeToString())


@cache
def _schema() -> Any:
    """onnx's protobuf classes alone. `import onnx` would double a worker's start-up time."""
    package = importlib.util.find_spec("onnx")
    folders = package.submodule_search_locations if package else None
    spec = importlib.machinery.PathFinder.find_spec("onnx_ml_pb2", folders)
    if spec is None or spec.loader is None:
        return importlib.import_module("onnx")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
