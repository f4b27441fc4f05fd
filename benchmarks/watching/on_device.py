"""Ten minutes of watching through OpenVINO's CPU device, against the CPU provider.

Run as `make bench-openvino`. One labelled scene plays in a loop on the replay's virtual clock, in a
process for each provider. That holds the agent and the controller too, so a worker alone needs less
memory. It exits with 1 if the sizes, the memory or the F1 miss their bounds.
"""

import argparse
import itertools
import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import psutil

from benchmarks.watching import scoring
from benchmarks.watching.scenes import LABELLED, Scene, scene
from freshframe.analysis.replay import Reel, Replay
from freshframe.control.runtime import Node
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.accelerator import Accelerator
from freshframe.resources.manifests import Manifests
from freshframe.resources.units import parse_quantity
from freshframe_inference.camera import Frame
from freshframe_inference.models.network import Network
from freshframe_inference.protocol import Result
from freshframe_inference.replay.playback import Recording

OPTIONS = {"CPU": {}, "OpenVINO": {"device_type": "CPU", "num_of_threads": "1"}}
MOST_SIZES, MOST_GROWTH, MOST_F1_LOST = 6, 0.05, 0.02


def accelerator(name: str) -> Accelerator:
    return Accelerator(provider=f"{name}ExecutionProvider", options=OPTIONS[name])


def looped(whole: Scene, count: int, mebibytes: list[float]) -> Iterator[Frame]:
    """It notes the memory once a second."""
    rounds = (itertools.islice(Recording(str(whole.clip)), len(whole.labels)) for _ in range(count))
    for number, frame in enumerate(itertools.islice(itertools.chain.from_iterable(rounds), count)):
        if number % whole.fps == 0:
            mebibytes.append(psutil.Process().memory_info().rss / 2**20)
        yield Frame(number, number / whole.fps, frame.picture)


def measure(name: str, args: argparse.Namespace) -> dict[str, float]:
    def made(kind, **body):
        return kind.model_validate({"metadata": {"name": "default"}, "spec": body})

    def run(network, tensor, size, abort=None):
        if file.tell():  # loading tries sizes of its own, once
            sizes.add(size)
        return real_run(network, tensor, size, abort)

    logging.getLogger("freshframe_inference").setLevel(logging.ERROR)
    whole, model = scene(args.scene, args.data, args.out), args.data / "models/yolox_nano.onnx"
    count, real_run = args.seconds * whole.fps, Network.run
    sizes, mebibytes = set(), []
    stream = made(VideoStream, source={"url": "recording"}, classes=whole.classes)
    pool = made(EdgePool, slot="5s", accelerator=accelerator(name))
    manifests = Manifests((pool, made(InferenceModel, source={"path": str(model)}), stream))
    reel = Reel(looped(whole, count, mebibytes))
    # In a file, so that what is kept for scoring is not taken for the worker's growth.
    with tempfile.TemporaryFile("w+") as file, mock.patch.object(Network, "run", run):
        reel.on_result.append(lambda result: print(result.to_json(), file=file))
        Replay(manifests, [Node("a", 1000)], {stream.key: reel}).run()
        if reel.failure:
            raise reel.failure
        file.seek(0)
        found = [Result.model_validate_json(line) for line in file]
    labels, ignored = (
        list(itertools.islice(itertools.cycle(rows), count)) if rows else None
        for rows in (whole.labels, whole.ignored)
    )
    quarter = len(mebibytes) // 4
    return {
        "sizes": len(sizes),
        "f1": scoring.score(found, labels, whole.fps, ignored).f1,
        "early": max(mebibytes[quarter : 2 * quarter]),
        "late": max(mebibytes[-quarter:]),
        "peak": max(mebibytes),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    parser.add_argument("--data", type=lambda path: Path(path).resolve(), default=data)
    parser.add_argument("--out", type=Path, default="out/watching", help="for the scenes' clips")
    parser.add_argument("--scene", choices=LABELLED, default="busy")
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--only", choices=OPTIONS, help="print that provider's figures, as JSON")
    args = parser.parse_args()
    if args.only:
        print(json.dumps(measure(args.only, args)))
        return
    print(
        "| Provider | Input sizes | F1 | Memory, second quarter | Last quarter |\n"
        + "|---" * 5
        + "|"
    )
    rows = {}
    for name in OPTIONS:
        row = rows[name] = json.loads(subprocess.check_output([*sys.orig_argv, f"--only={name}"]))
        memory = f"{row['early']:.0f} MiB | {row['late']:.0f} MiB"
        print(f"| {name} | {row['sizes']} | {row['f1']:.3f} | {memory} |", flush=True)
    device, request = (
        rows["OpenVINO"],
        parse_quantity(accelerator("OpenVINO").worker_memory) / 2**20,
    )
    bounds = {
        "too many input sizes": device["sizes"] <= MOST_SIZES,
        "its memory grows": device["late"] <= (1 + MOST_GROWTH) * device["early"],
        f"over its request of {request:.0f} MiB": device["peak"] <= request,
        "its F1 is lower": device["f1"] >= rows["CPU"]["f1"] - MOST_F1_LOST,
    }
    sys.exit("; ".join(miss for miss, holds in bounds.items() if not holds) or None)


if __name__ == "__main__":
    main()
