"""What takes a process of its own to show: repeatability, signals, a terminal and memory."""

import contextlib
import json
import os
import pty
import signal
import subprocess
import sys
from collections import Counter

import pytest

from freshframe_inference.replay.playback import Recording
from testbed.live import until
from testbed.manifests import manifest, stream
from testbed.needs import FRESHFRAME
from tests.camera.footage import write_clip

ANALYZE = [*FRESHFRAME, "analyze"]
OUTPUTS = ["--results", "results", "--events", "events", "--report", "report"]


def test_two_processes_write_the_same_bytes(street, tmp_path):
    models = {"models": ["demo-small", "demo-large"]}
    lines = [{"name": name, "points": [[x, 0], [x, 100]]} for name, x in (("a", 40), ("b", 60))]
    site = manifest(
        tmp_path,
        stream("lines", str(street), lines=lines, classes=["person", "car"], **models),
        stream("far", "demo://far"),
        stream("plain", str(street), mode="FrameByFrame", **models),
    )
    flags = ["--node", "a=150m,4M", "--node", "b=60m,2M", "--slot", "1s", "--duration", "6s"]

    def written(seed):
        command, environment = [*ANALYZE, site, *flags, *OUTPUTS], {"PYTHONHASHSEED": seed}
        printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | environment)
        return [printed, *((tmp_path / name).read_bytes() for name in OUTPUTS[1::2])]

    first = written("1")
    assert all(first) and first == written("2")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
def test_a_signal_ends_it_with_every_output_whole(tmp_path, number):
    command = [*ANALYZE, "--camera=demo://near", "--duration=10h", "--video=out.mp4", *OUTPUTS]
    events, pipes = tmp_path / "events", {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        try:
            until(lambda: events.exists() and events.stat().st_size)
            process.send_signal(number)
            printed, errors = process.communicate()
        finally:
            process.kill()
    assert process.returncode == 1 and "interrupted" in errors and "Traceback" not in errors
    kinds = Counter(json.loads(line)["type"] for line in events.read_text().splitlines())
    assert kinds["ObjectEntered"] == kinds["ObjectLeft"] > 0
    assert "slots" in json.loads((tmp_path / "report").read_text())
    frames = sum(1 for _ in Recording(str(tmp_path / "out.mp4")))
    assert printed.splitlines()[-1].split()[2] == str(frames)


def test_a_terminal_shows_a_progress_bar(short):
    ours, theirs = pty.openpty()
    command, shown = [*ANALYZE, short, "--model=demo-small"], b""
    environment = {"TERM": "xterm", "TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen(command, stderr=theirs, env=os.environ | environment) as process:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while more := terminal.read(4096):
                shown += more
    assert process.returncode == 0 and b"short" in shown and b"%" in shown


def test_memory_does_not_grow_with_a_file_ten_times_as_long(images, tmp_path):
    """To keep the longer file's frames would take 180 MB more."""
    # A child's peak starts from its parent's size, so a small process has to stand between.
    between = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True)"
    between += "; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"

    def peak(repeats):
        clip = write_clip(tmp_path / "clip.mp4", images * repeats, fps=10)
        command = [*ANALYZE, clip, "--model=demo-small", "--node=a=30m,4M", *OUTPUTS]
        printed = subprocess.check_output([sys.executable, "-c", between, *command], cwd=tmp_path)
        return int(printed.split()[-1])

    assert peak(10) < 1.25 * peak(1)
