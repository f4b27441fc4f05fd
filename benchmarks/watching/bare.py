"""A bare call of ONNX Runtime, which is the unit in which machines' CPU times compare."""

import os
import time
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnx
import onnxruntime


def bare_session(path: Path) -> onnxruntime.InferenceSession:
    """The official file with its sizes made free, so that it takes any input."""
    model = onnx.load(path)
    for axis in (2, 3):
        model.graph.input[0].type.tensor_type.shape.dim[axis].dim_param = f"side{axis}"
    model.graph.output[0].type.tensor_type.shape.dim[1].dim_param = "rows"
    del model.graph.value_info[:]
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(model.SerializeToString(), options)


def bare_seconds(
    session: onnxruntime.InferenceSession, inputs: list[np.ndarray], pause: float
) -> float:
    spent, name = 0.0, session.get_inputs()[0].name
    for tensor in inputs:
        time.sleep(pause)
        start = time.thread_time()
        session.run(None, {name: tensor})
        spent += time.thread_time() - start
    return spent / len(inputs)
