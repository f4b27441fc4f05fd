"""What a frame costs around the network: `python benchmarks/model_overhead.py YOLOX.onnx CLIP`.

The bare call is a plain one-thread ONNX Runtime session on the same graph and input size. The two
take turns on each frame, so that a change in the machine's speed falls on both.
"""

import argparse
import itertools
import json
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import av
import numpy as np

from freshframe_inference.models import Model, Selector, decode_image, load_model
from freshframe_inference.models.arrays import Size
from freshframe_inference.models.feeding import Placement
from freshframe_inference.models.free_size import with_free_size
from freshframe_inference.protocol import Agreement, Interest, ModelConfig

# isort: split
# After freshframe_inference, which switches ONNX Runtime's telemetry off.
import cv2
import onnxruntime

RESOLUTIONS = (160, 256, 416, 640)
FRAMES = 200
SELECTOR = Selector(Interest(), Agreement())


def cpu_ms(work: Callable[..., object], *arguments: object) -> float:
    started = time.process_time()
    work(*arguments)
    return 1000 * (time.process_time() - started)


def uploads(clip: Path, resolution: int) -> tuple[Size, list[bytes]]:
    jpegs = []
    with av.open(str(clip)) as video:
        source = Size(video.streams.video[0].width, video.streams.video[0].height)
        size = source.times(resolution / max(source))
        for frame in itertools.islice(video.decode(video=0), FRAMES):
            image = frame.to_ndarray(format="bgr24", width=size.width, height=size.height)
            jpegs.append(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes())
    return size, jpegs


def serve(model: Model, jpeg: bytes) -> None:
    image = decode_image(jpeg)
    SELECTOR.objects(model.infer(image, SELECTOR.min_score), image.shape[1], image.shape[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("clip", type=Path)
    args = parser.parse_args()

    started = time.process_time()
    model = load_model(ModelConfig(name="measured", path=str(args.model.absolute())))
    print(json.dumps({"loadCpuSeconds": round(time.process_time() - started, 2)}))

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    graph = with_free_size(args.model, "images", "NCHW")
    bare = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
    for resolution in RESOLUTIONS:
        size, jpegs = uploads(args.clip, resolution)
        canvas = Placement.unscaled(size, 32, "Pad").canvas
        feed = {"images": np.full((1, 3, canvas.height, canvas.width), 114, np.float32)}
        pairs = [(cpu_ms(bare.run, None, feed), cpu_ms(serve, model, jpeg)) for jpeg in jpegs]
        row = {
            "input": str(canvas),
            "bareMs": round(statistics.median(bare_ms for bare_ms, _ in pairs), 2),
            "ratio": round(statistics.median(ours / bare_ms for bare_ms, ours in pairs), 2),
        }
        print(json.dumps(row))


if __name__ == "__main__":
    main()
