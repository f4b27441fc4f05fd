"""What a still camera costs among 4, 16 and 40, what 40 cost to start, and whether sizing is true.

Every process of each run is counted. The runs follow one another, and only CPU time is compared.
"""

import argparse
import contextlib
import itertools
import json
import os
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av
import psutil

from testbed import release
from testbed.live import Run, live_run
from testbed.needs import FRESHFRAME

FPS, SIZE = 5, (320, 240)
_SAMPLES = 10


class Cost(NamedTuple):
    starting_cpu_seconds: float
    """Until every camera has given a result."""
    millis: float
    mebibytes: float
    """The proportional set size."""


def write_clip(data: Path, path: Path) -> None:
    """Ten seconds of an empty room."""
    with (
        av.open(str(data / "clips/one-by-one-person-detection.mp4")) as source,
        av.open(str(path), "w") as output,
    ):
        stream = output.add_stream("h264", FPS, {"bf": "0"}, width=SIZE[0], height=SIZE[1])
        pictures = [f.reformat(*SIZE) for f in itertools.islice(source.decode(video=0), 2 * FPS)]
        for picture in 5 * pictures:
            output.mux(stream.encode(av.VideoFrame.from_ndarray(picture.to_ndarray(), "yuv420p")))
        output.mux(stream.encode())


def cpu_seconds(run: Run) -> float:
    everyone = psutil.Process(run.process.pid), *run.children()
    return sum(sum(each.cpu_times()[:4]) for each in everyone)


def mebibytes(run: Run) -> float:
    everyone = psutil.Process(run.process.pid), *run.children()
    return sum(each.memory_full_info().pss for each in everyone) / 2**20


@contextlib.contextmanager
def serving(folder: Path, cameras: int, data: Path, **environment: str) -> Iterator[Run]:
    folder.mkdir()
    flags = [f"--camera={folder.parent / 'still.mp4'}"] * cameras
    flags.append(f"--model={data / 'models/yolox_nano.onnx'}")
    with live_run(folder, "run", *flags, **environment) as run:
        while len({result["stream"] for result in run.results()}) < cameras:
            if run.process.poll() is not None:
                raise SystemExit(run.output)
            time.sleep(0.5)
        yield run


def measure(folder: Path, cameras: int, args: argparse.Namespace) -> Cost:
    with serving(folder, cameras, args.data) as run:
        starting = cpu_seconds(run)
        time.sleep(args.seconds)
        before, began, sizes = cpu_seconds(run), time.monotonic(), []
        for _ in range(_SAMPLES):
            time.sleep(args.seconds / _SAMPLES)
            sizes.append(mebibytes(run))
        millis = 1000 * (cpu_seconds(run) - before) / (time.monotonic() - began)
    last = json.loads((folder / "report.json").read_text())["slots"][-1]
    if others := {stream["state"] for stream in last["streams"]} - {"Serving"}:
        raise SystemExit(f"of {cameras} cameras, some ended as {others}")
    return Cost(starting, millis, statistics.fmean(sizes))


def sized(report: Path, cameras: int) -> tuple[int, int]:
    """The millicores and the mebibytes that `simulate` expects."""
    command = [*FRESHFRAME, "simulate", f"--profiles={report}", f"--cameras={cameras}"]
    text = subprocess.run([*command, "--size-for=2"], capture_output=True, text=True).stdout
    if not (found := re.search(r"CPU used: (\d+)m.*Memory: (\d+)Mi", text, re.S)):
        raise SystemExit(f"simulate gave no sizes: {text}")
    return int(found[1]), int(found[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--seconds", type=float, default=50, help="to settle, and to measure")
    args = parser.parse_args()
    args.data = args.data.resolve()
    with tempfile.TemporaryDirectory() as name:
        out, costs = Path(name), {}
        write_clip(args.data, out / "still.mp4")
        print(
            "| Cameras | CPU to start, s | Millicores a camera | MiB a camera |\n|---|---|---|---|"
        )
        for count in (4, 16, 40):
            start, millis, memory = costs[count] = measure(out / str(count), count, args)
            print(
                f"| {count} | {start:.1f} | {millis / count:.1f} | {memory / count:.0f} |",
                flush=True,
            )
        with serving(out / "release", 40, args.data, **release.environment(release.LATEST)) as run:
            start, memory = cpu_seconds(run), mebibytes(run)
        print(f"| 40, release {release.LATEST} | {start:.1f} | | {memory / 40:.0f} |\n")
        print(f"40 start on {costs[40].starting_cpu_seconds / start:.2f} of the release's CPU.")
        expected = sized(out / "4/report.json", 16)
        for unit, guess, real in zip(("m", " MiB"), expected, costs[16][1:], strict=True):
            print(
                f"16 sized from 4: {guess}{unit}, really {real:.0f}{unit} ({guess / real - 1:+.0%})"
            )


if __name__ == "__main__":
    main()
