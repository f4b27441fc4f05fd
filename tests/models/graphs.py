"""Small ONNX files with known outputs, and pictures to give them."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from freshframe_inference.models import load_model
from freshframe_inference.protocol import ModelConfig


def value(name, shape, dtype="float32"):
    return helper.make_tensor_value_info(
        name, helper.np_dtype_to_tensor_dtype(np.dtype(dtype)), shape
    )


def save(path, nodes, inputs, outputs, constants=None, metadata=None):
    initializers = [
        numpy_helper.from_array(array, name) for name, array in (constants or {}).items()
    ]
    graph = helper.make_graph(nodes, "test", inputs, outputs, initializers)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path)
    return path


def constant(path, *arrays, shape=(1, 3, 64, 64), metadata=None):
    """A network that gives `arrays` whatever it sees."""
    return named(path, {f"out{i}": array for i, array in enumerate(arrays)}, shape, metadata)


def named(path, arrays, shape=(1, 3, 64, 64), metadata=None):
    """The same, with a name for each output."""
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    nodes = [helper.make_node("Identity", [f"fixed_{name}"], [name]) for name in arrays]
    outputs = [value(name, array.shape, array.dtype) for name, array in arrays.items()]
    constants = {f"fixed_{name}": array for name, array in arrays.items()}
    return save(path, nodes, [value("images", shape)], outputs, constants, metadata)


def echo(path, shape=(1, 3, "height", "width"), dtype="float32", metadata=None):
    """A semantic network whose score for class i is its input's channel i."""
    cast = helper.make_node("Cast", ["images"], ["scores"], to=onnx.TensorProto.FLOAT)
    inputs, outputs = [value("images", shape, dtype)], [value("scores", shape)]
    return save(path, [cast], inputs, outputs, metadata=metadata)


def load(path, **settings):
    return load_model(ModelConfig(name="test", path=str(path), **settings))


def picture(width, height, bgr=(0, 0, 0)):
    return np.full((height, width, 3), bgr, np.uint8)


def table(rows, columns, entries):
    """[1, rows, columns] of zeros, but for the rows in `entries`."""
    array = np.zeros((1, rows, columns), np.float32)
    for row, values in entries.items():
        array[0, row, : len(values)] = values
    return array
