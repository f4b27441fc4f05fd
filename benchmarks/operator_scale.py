"""What a slot costs the operator at 100 and 1,000 streams, and with a fifth of them unreachable.

The last release is measured first, by its own copy of this program, at the largest count.

The operator, the API server and etcd are real; nodes and workers are simulated. It needs root,
since it all runs in a network namespace of its own, and the programs of hack/cluster.
"""

import argparse
import asyncio
import contextlib
import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from statistics import fmean

from benchmarks.scale.control_plane import Client, control_plane, prepare
from benchmarks.scale.nodes import Nodes
from benchmarks.scale.stopwatch import Pass
from benchmarks.scale.workers import POD_RANGE, Workers
from freshframe.kube.client.api import POOLS, STREAMS
from freshframe.resources import API_VERSION
from testbed import release

STREAMS_PER_NODE = 10
_PATIENCE_SECONDS = 900
_COLUMNS = (
    "Streams",
    "Workers",
    "Slot, wall",
    "Slot, CPU",
    "All CPU a slot",
    "Status writes",
    "Pod writes",
    "Peak memory",
)
_ISOLATED_VARIABLE = "FRESHFRAME_ISOLATED_PID"


class Operator:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process

    async def await_pass(self, accept: Callable[[Pass], object]) -> Pass:
        assert self._process.stdout
        async with asyncio.timeout(_PATIENCE_SECONDS):
            async for line in self._process.stdout:
                if accept(timed := Pass(**json.loads(line))):
                    return timed
        raise RuntimeError("the operator has ended")

    async def await_slot(self) -> Pass:
        return await self.await_pass(lambda timed: timed.ended_slot)

    def peak_mebibytes(self) -> float:
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024


@contextlib.asynccontextmanager
async def _operator(folder: Path) -> AsyncIterator[Operator]:
    (folder / "secret").write_text(secrets.token_hex())
    options = [
        f"--kubeconfig={folder}/kubeconfig",
        f"--key-file={folder}/secret",
        f"--token-file={folder}/secret",
        "--namespace=default",
        "--image=simulated",
        "--catalogue",
        "--port=8090",
    ]
    with (folder / "operator.log").open("wb") as log:
        command = [sys.executable, "-m", "benchmarks.scale.stopwatch", "operator", *options]
        process = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE, stderr=log)
    try:
        yield Operator(process)
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def _create_pool(client: Client, slot_seconds: int) -> None:
    """One with a past, since in its first slots a pool solves several times to find its queue."""
    head = {"apiVersion": API_VERSION, "kind": "EdgePool", "metadata": {"name": "default"}}
    await client.await_path(POOLS.path())
    await client.call("POST", POOLS.path(), head | {"spec": {"slot": f"{slot_seconds}s"}})
    await client.call("PATCH", POOLS.path(None, "default", "status"), {"status": {"slots": 10}})


async def _create_streams(client: Client, count: int, mode: str) -> None:
    async def create(name: str) -> None:
        spec = {
            "source": {"url": f"rtsp://{name}.invalid"},
            "models": ["yolox-nano", "yolox-tiny"],
        } | {"mode": mode}
        head = {"apiVersion": API_VERSION, "kind": "VideoStream", "metadata": {"name": name}}
        await client.call("POST", STREAMS.path("default"), head | {"spec": spec})

    await client.await_path(STREAMS.path())
    await asyncio.gather(*(create(f"camera-{index}") for index in range(count)))


async def _measure(count: int, args: argparse.Namespace, folder: Path) -> list[Pass]:
    """Prints a row for each state of the workers.

    Returns the slots in which all answered, after the one before them.
    """
    workers = Workers()
    async with control_plane(folder) as client, workers.serving(), asyncio.TaskGroup() as group:
        nodes = Nodes(client, workers, max(count // STREAMS_PER_NODE, 1))
        await nodes.register()
        await _create_pool(client, args.slot_seconds)
        await _create_streams(client, count, args.mode)
        kubelets = group.create_task(nodes.run())
        async with _operator(folder) as operator:
            await operator.await_pass(lambda timed: timed.serving == count)
            slots = [await operator.await_slot()]

            async def row(state: str) -> list[Pass]:
                slots.extend([await operator.await_slot() for _ in range(args.slots)])
                before, *measured = slots[-args.slots - 1 :]
                _print_row(count, state, before, measured, operator.peak_mebibytes())
                return [before, *measured]

            answering = await row("all answer")
            # Not the same fifth, or they would be away for long enough to be replaced.
            with workers.silent(list(workers.by_address)[0::5]):
                await row("a fifth silent")
            with workers.black_holed(list(workers.by_address)[1::5]):
                await row("a fifth black-holed")
        kubelets.cancel()
    return answering


def _wall_seconds(slots: list[Pass]) -> float:
    return fmean(slot.ended_at - slot.started_at for slot in slots)


def _cpu_seconds(slots: list[Pass]) -> float:
    return fmean(slot.cpu_after - slot.cpu_before for slot in slots)


def _all_cpu_seconds(slots: list[Pass]) -> float:
    """From the end of one slot to the end of the next."""
    return (slots[-1].cpu_after - slots[0].cpu_after) / (len(slots) - 1)


def _measure_release(count: int, args: argparse.Namespace) -> float:
    """Prints its row in which all answer. Returns all its CPU a slot."""
    command = [sys.executable, "-m", "benchmarks.operator_scale", f"--streams={count}"]
    command += [f"--slot-seconds={args.slot_seconds}", f"--slots={args.slots}"]
    command += [f"--mode={args.mode}", "--alone"]
    options = {"cwd": release.checkout(release.LATEST), "text": True}
    options["env"] = os.environ | release.environment(release.LATEST)
    with tempfile.TemporaryDirectory() as folder:
        options["env"]["TMPDIR"] = folder
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
        ) as run:
            row = next((line for line in run.stdout if "all answer" in line), None)
            run.terminate()
            _, errors = run.communicate()
    if row is None:
        sys.exit(f"the release could not be measured:\n{errors}")
    print(row.replace("all answer", f"all answer, release {release.LATEST}"), end="", flush=True)
    return float(row.split("|")[1 + _COLUMNS.index("All CPU a slot")].removesuffix(" s "))


def _print_row(count: int, state: str, before: Pass, slots: list[Pass], mebibytes: float) -> None:
    all_cpu_seconds = _all_cpu_seconds([before, *slots])
    print(
        f"| {count:,} | {state} | {_wall_seconds(slots):.2f} s | {_cpu_seconds(slots):.2f} s "
        f"| {all_cpu_seconds:.2f} s | {fmean(slot.statuses_written for slot in slots):.0f} "
        f"| {(slots[-1].pod_writes - before.pod_writes) / len(slots):.0f} | {mebibytes:.0f} MiB |",
        flush=True,
    )


def _isolate() -> None:
    """Start again in a new network namespace, where every pod address is our own."""
    if os.geteuid() != 0:
        sys.exit("needs root, to make a network namespace")
    if os.environ.get(_ISOLATED_VARIABLE) != str(os.getpid()):
        prepare()
        os.environ[_ISOLATED_VARIABLE] = str(os.getpid())
        os.execvp("unshare", ["unshare", "--net", *sys.orig_argv])
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    subprocess.run(["ip", "route", "add", "local", POD_RANGE, "dev", "lo"], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--slot-seconds", type=int, default=15)
    parser.add_argument("--slots", type=int, default=2, help="measured for each row")
    parser.add_argument("--mode", choices=["Watch", "FrameByFrame"], default="Watch")
    parser.add_argument("--alone", action="store_true", help="do not measure the last release")
    args = parser.parse_args()
    _isolate()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are ended
    print(f"load average before the run: {os.getloadavg()[0]:.1f}\n")
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|", flush=True)
    released = None if args.alone else _measure_release(args.streams[-1], args)
    runs = []
    for count in args.streams:
        folder = Path(tempfile.mkdtemp(prefix="freshframe-scale-"))
        try:
            runs.append(asyncio.run(_measure(count, args, folder)))
        except BaseException:
            print(f"the logs are in {folder}", file=sys.stderr)
            raise
        shutil.rmtree(folder)
    print(
        f"\n{args.streams[-1]:,} streams against {args.streams[0]:,}: "
        f"{_wall_seconds(runs[-1][1:]) / _wall_seconds(runs[0][1:]):.1f} times the wall time, "
        f"{_all_cpu_seconds(runs[-1]) / _all_cpu_seconds(runs[0]):.1f} times the CPU"
    )
    if released:
        print(f"against the release: {_all_cpu_seconds(runs[-1]) / released:.2f} times the CPU")


if __name__ == "__main__":
    main()
