"""Rewrites a fixed-size graph to declare a free size. Only a trial run shows if that is true."""

from pathlib import Path
from typing import Any

from freshframe_inference.protocol import Layout

from .graph import read_model

_MAX_LOCAL_WINDOW = 3


def with_free_size(path: Path, input_name: str, layout: Layout) -> bytes | None:
    """The graph with symbolic sides and no stored shapes.

    None if it keeps its weights in other files, is in ONNX Runtime's own format, or pools widely.
    """
    if (model := read_model(path)) is None:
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
