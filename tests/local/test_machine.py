"""A run's nodes have the memory of its machine or cgroup, and a camera without room waits."""

import psutil
import pytest

from freshframe.control.planning.memory import LOCAL_GUESS_BYTES
from freshframe.local.machine import memory_for_streams
from testbed import live
from testbed.live import live_run

MIB = 2**20
V1, V2 = "4:memory:/a/b\n3:cpu:/\n", "0::/a/b\n"


@pytest.mark.parametrize(
    ("own", "files", "mebibytes"),
    [
        (V2, {"a/b/memory.max": "max", "a/memory.max": 600 * MIB, "memory.max": 900 * MIB}, 600),
        (V1, {"memory/a/b/memory.limit_in_bytes": 700 * MIB}, 700),
        (V1, {"memory/memory.limit_in_bytes": 500 * MIB}, 500),  # as in a container
        (V1, {"memory/a/b/memory.limit_in_bytes": 2**63}, None),
        ("", {}, None),
    ],
)
def test_the_tightest_limit_counts(tmp_path, own, files, mebibytes):
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (paths | {"proc/self/cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    total = mebibytes * MIB if mebibytes else psutil.virtual_memory().total
    assert total - memory_for_streams(tmp_path) == 244 * MIB


def test_a_camera_waits_for_memory_and_starts_once_another_is_measured(tmp_path, monkeypatch):
    program = f"""
from freshframe.cli import main, run
run.memory_for_streams = lambda: {2 * LOCAL_GUESS_BYTES - 1}
main.main()"""
    monkeypatch.setattr(live, "FRESHFRAME", [live.FRESHFRAME[0], "-c", program])
    cameras = ["--camera=demo://near"] * 2
    with live_run(tmp_path, "run", *cameras, "--model=demo-small", "--slot=1s") as run:
        run.until(lambda: run.state("camera-1") == run.state("camera-2") == "Serving")
    first = run.history("camera-2")[0]
    assert first["state"] == "InsufficientMemory"
    assert first["message"] == "no node has 128Mi of memory left for it"
    last = run.history("camera-1")[-1]
    assert min(last["memoryBytes"], last["agentMemoryBytes"]) > 2 * MIB
