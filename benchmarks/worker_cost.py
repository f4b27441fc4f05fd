"""A real worker's CPU for each frame against a bare ONNX Runtime call, and its peak memory.

YOLOX-Nano at 416 on vtest.avi. The bare call gets the same input, once at the camera's pace, as the
worker meets its frames, and once back to back with warm caches.
"""

import argparse
import asyncio
import itertools
import os
import statistics
import time
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnx
import onnxruntime

from freshframe.control.loop import Controller
from freshframe.control.planning.estimate import Method
from freshframe.control.runtime import Node
from freshframe.control.tokens import Keyring
from freshframe.control.view import Slot
from freshframe.local.runtime import LocalRuntime
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.catalogue import find_model
from freshframe.resources.manifests import Manifests
from freshframe_inference.camera import file_frames
from freshframe_inference.models import decode_image

_SIDE, _PADDED_HEIGHT, _FRAME_SECONDS, _ROUNDS = 416, 320, 0.1, 4


def bare_session(path: Path) -> onnxruntime.InferenceSession:
    """The official file with its sizes made free, so that it takes the worker's 416x320."""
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


def tensors(clip: Path) -> list[np.ndarray]:
    made = []
    for frame in itertools.islice(file_frames(clip), 40):
        image = decode_image(frame.jpeg(_SIDE))
        tensor = np.full((1, 3, _PADDED_HEIGHT, _SIDE), 114, np.float32)
        tensor[0, :, : len(image)] = image.transpose(2, 0, 1)
        made.append(tensor)
    return made


def peak_mebibytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


async def measure(clip: Path, model_file: Path) -> None:
    model, session, inputs = find_model(str(model_file)), bare_session(model_file), tensors(clip)
    spec = {"source": {"url": str(clip)}, "models": [model.name], "classes": ["person"]}
    spec |= {"mode": "FrameByFrame"}
    stream = VideoStream.model_validate({"metadata": {"name": "plaza"}, "spec": spec})
    pool = EdgePool.model_validate({"metadata": {"name": "default"}, "spec": {"slot": "5s"}})
    keyring, slots = Keyring(os.urandom(32)), asyncio.Queue[Slot]()
    runtime = LocalRuntime(Manifests((pool, model, stream)), [Node("a", 400)], keyring)
    controller = Controller(runtime, keyring, Method("static", _SIDE))
    controller.on_slot.append(slots.put_nowait)
    rows = []
    async with runtime.running(controller.wake):
        running = asyncio.create_task(controller.run())
        await slots.get()
        for _ in range(_ROUNDS):
            paced = await asyncio.to_thread(bare_seconds, session, inputs, _FRAME_SECONDS)
            await slots.get()
            warm = await asyncio.to_thread(bare_seconds, session, inputs, 0)
            totals = (await slots.get()).totals[stream.key]
            served = (totals.cpu_seconds - totals.profiling_cpu_seconds) / totals.results
            rows.append((served, paced, warm))
        crew = runtime.streams[stream.key]
        assert crew.agent
        (worker,) = crew.workers.values()
        peaks = [peak_mebibytes(child.process.pid) for child in (worker.child, crew.agent)]
        running.cancel()
        await asyncio.wait([running])
    served, paced, warm = (1000 * statistics.median(column) for column in zip(*rows, strict=True))
    print(f"worker: {served:.2f} ms a frame, profiling apart")
    print(f"bare, at the camera's pace: {paced:.2f} ms; ratio {served / paced:.2f}")
    print(f"bare, back to back: {warm:.2f} ms; ratio {served / warm:.2f}")
    print(f"peak memory: worker {peaks[0]:.0f} MiB, agent {peaks[1]:.0f} MiB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    data = parser.parse_args().data.resolve()
    asyncio.run(measure(data / "clips/vtest.avi", data / "models/yolox_nano.onnx"))
