"""Rewrites a fixed-size graph to declare a free size. Only a trial run shows if that is true."""

import importlib.machinery
import importlib.util
from functools import cache
from pathlib import Path
from typing import Any

from freshframe_inference.protocol import Layout

_MAX_LOCAL_WINDOW = 3


def with_free_size(path: Path, input_name: str, layout: Layout) -> bytes | None:
    """The graph with symbolic sides and no stored shapes.

    None if it keeps its weights in other files, is in ONNX Runtime's own format, or pools widely.
    """
    from google.protobuf.message import DecodeError  # type: ignore[import-untyped]

    try:
        model = _schema().ModelProto.FromString(path.read_bytes())
    except DecodeError:
        return None
    graph = model.graph
    if any(tensor.external_data for tensor in graph.initializer) or _pools_widely(graph):
        return None
    sides = next(i for i in graph.input if i.name == input_name).type.tensor_type.shape.dim
    height, width = sides[-2:] if layout == "NCHW" else sides[-3:-1]
    height.dim_param, width.dim_param = "height", "width"
    for output in graph.output:
        output.type.tensor_type.ClearField("shape")
    del graph.value_info[:]
    return bytes(model.SerializeToString())


def _pools_widely(graph: Any) -> bool:
    """A wide window was sized for one map. It runs on somewhat larger ones, but averages a part."""
    return any(
        max(attribute.ints, default=0) > _MAX_LOCAL_WINDOW
        for node in graph.node
        if node.op_type == "AveragePool"
        for attribute in node.attribute
        if attribute.name == "kernel_shape"
    )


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
