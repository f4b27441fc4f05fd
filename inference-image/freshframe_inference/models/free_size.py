"""Rewrites a fixed-size graph to declare a free size. Only a trial run shows if that is true."""

from pathlib import Path

from freshframe_inference.protocol import Layout

from .arrays import Size


def with_free_size(path: Path, input_name: str, layout: Layout, size: Size) -> bytes | None:
    """The graph with symbolic sides, no stored shapes, and its old size noted as `imgsz`.

    None if it keeps its weights in other files, or is not in ONNX's own format.
    """
    import onnx  # a third of a worker's start-up, so only when the cache has no answer
    from google.protobuf.message import DecodeError

    try:
        model = onnx.load_model_from_string(path.read_bytes())
    except DecodeError:
        return None
    graph = model.graph
    if any(tensor.external_data for tensor in graph.initializer):
        return None
    sides = next(i for i in graph.input if i.name == input_name).type.tensor_type.shape.dim
    height, width = sides[-2:] if layout == "NCHW" else sides[-3:-1]
    height.dim_param, width.dim_param = "height", "width"
    for output in graph.output:
        output.type.tensor_type.ClearField("shape")
    del graph.value_info[:]
    entries = {entry.key: entry.value for entry in model.metadata_props}
    onnx.helper.set_model_props(model, {**entries, "imgsz": str([size.height, size.width])})
    return bytes(model.SerializeToString())
