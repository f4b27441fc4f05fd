"""Fits the cost table that `freshframe analyze` charges from, on this machine. Run it alone.

Models are timed at a camera's pace, since their caches are cold then. The rest is regressed on the
frames and looks of live runs. Give the result to `analyze --costs`.
"""

import argparse
import json
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil
from scipy.optimize import nnls

from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.camera import file_frames
from freshframe_inference.imaging.geometry import WHOLE
from freshframe_inference.imaging.pictures import encode_region
from freshframe_inference.models import decode_image, load_model
from freshframe_inference.models.files import locate
from freshframe_inference.protocol import ModelConfig
from freshframe_inference.replay import costs
from freshframe_inference.watching.detections import detect

CLIPS = {
    "vtest.avi": "person",
    "cdnet-highway.mp4": "car",
    "one-by-one-person-detection.mp4": "person",
}
PACES = ([], ["--solver=static", "--static-fps=1", "--node=a=10m,30M"], ["--node=a=20m,30M"])
"""At one pace alone, a frame's cost could not be told from a look's or an idle second's."""
SIDES = (96, 160, 224, 320, 416)
_PAUSE_SECONDS, _CALLS = 0.05, 9
_WINDOW_SECONDS, _WINDOWS = 5, 4


def call_cost(config: ModelConfig, clip: Path) -> costs.CallCost:
    model, frame, rows = load_model(config), next(file_frames(clip)), []
    for side in SIDES:
        jpeg, times = encode_region(frame.part(WHOLE, (side, side))), []
        for _ in range(_CALLS):
            time.sleep(_PAUSE_SECONDS)
            started = time.thread_time()
            detect(model, WHOLE, decode_image(jpeg), 0.2)
            times.append(time.thread_time() - started)
        width, height = model.fixed_size or (side, side)
        rows.append((not model.fixed_size, width * height / 1e6, statistics.median(times)))
    table = np.array(rows)
    # By relative error, or the largest calls would decide alone.
    (seconds, megapixel_seconds), _ = nnls(table[:, :2] / table[:, 2:], np.ones(len(table)))
    return costs.CallCost(seconds=round(seconds, 5), megapixel_seconds=round(megapixel_seconds, 5))


def live_windows(
    clip: Path, model: Path, label: str, flags: list[str]
) -> tuple[np.ndarray, list[float]]:
    """For each window: seconds, frames, looks, objects, megapixels, and the CPU of worker, agent
    and decoder. Also the ages of the results that waited for no look."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results")
        command = [sys.executable, "-m", "freshframe", "run", "--camera", clip, "--model", model]
        command += ["--class", label, "--port=0", "--results", results, "--history-dir", folder]
        with subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL) as run:
            try:
                while run.poll() is None and not (results.exists() and results.stat().st_size):
                    time.sleep(0.2)
                children = psutil.Process(run.pid).children(recursive=True)
                parts = [next(c for c in children if r in c.cmdline()) for r in ("worker", "agent")]
                samples = []
                for _ in range(_WINDOWS + 1):
                    time.sleep(_WINDOW_SECONDS)
                    told = [json.loads(line) for line in results.read_text().split("\n")[:-1]]
                    samples.append(_sample(told, *parts))
            finally:
                run.terminate()
    return np.diff(samples, axis=0), [r["ageSeconds"] for r in told if "regions" not in r]


def _sample(told: list[dict], worker: psutil.Process, agent: psutil.Process) -> list[float]:
    def loop_seconds(process: psutil.Process) -> float:
        return next(t.user_time + t.system_time for t in process.threads() if t.id == process.pid)

    megapixels = told[-1]["frame"] * told[-1]["width"] * told[-1]["height"] / 1e6
    followed = sum(not found["stationary"] for r in told for found in r["objects"])
    counts = [time.monotonic(), len(told), sum("regions" in r for r in told), followed, megapixels]
    decoding = sum(agent.cpu_times()[:2]) - loop_seconds(agent)
    return [*counts, loop_seconds(worker), loop_seconds(agent), decoding]


def process_cost(windows: np.ndarray, column: int, **more: float) -> costs.ProcessCost:
    scale = np.maximum(windows[:, column], np.median(windows[:, column]) / 2)[:, None]
    fitted = nnls(windows[:, :4] / scale, windows[:, column] / scale[:, 0])[0]
    idle, frame, look, each = np.round(fitted, 5)
    return costs.ProcessCost(
        idle_cores=idle, frame_seconds=frame, look_seconds=look, object_seconds=each, **more
    )


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--model", type=Path, action="append", default=[], help="one more to time")
    parser.add_argument("--out", type=Path, default=costs.BUILT_IN)
    args = parser.parse_args()
    data = args.data.resolve()
    files = [data / f"models/{name}.onnx" for name in ("yolox_nano", "yolov5n", "yolov8n_int8")]
    configs = [ModelConfig(name=file.stem, path=str(file)) for file in (*files, *args.model)]
    configs += [CATALOGUE[name].config() for name in ("demo-small", "demo-large")]
    timed = {locate(config): call_cost(config, data / "clips/vtest.avi") for config in configs}
    by_weights = (1e6 * timed[file].megapixel_seconds / costs.weights_of(file) for file in files)
    cases = [(data / "clips" / c, files[0], label, f) for c, label in CLIPS.items() for f in PACES]
    with ThreadPoolExecutor(len(PACES)) as pool:
        runs = list(pool.map(lambda case: live_windows(*case), cases))
    windows = np.vstack([each for each, _ in runs])
    decoding = round(windows[:, 7].sum() / windows[:, 4].sum(), 5)
    table = costs.CostTable(
        machine=machine(),
        models={costs.digest_of(file): cost for file, cost in timed.items()},
        million_weights=costs.CallCost(
            seconds=timed[files[0]].seconds,
            megapixel_seconds=round(statistics.median(by_weights), 5),
        ),
        worker=process_cost(windows, 5),
        agent=process_cost(windows, 6, decoded_megapixel_seconds=decoding),
        link_seconds=statistics.median(age for _, ages in runs for age in ages),
    )
    args.out.write_text(table.model_dump_json(indent=1) + "\n")
    print(table.model_dump_json(indent=1))


if __name__ == "__main__":
    main()
