"""What a receiver that hangs does to the result rate.

Five like streams run side by side, each alone on a node too small to keep up with the camera, so
that any CPU a sink takes shows as fewer results. Two have no sink; their difference is the noise.
"""

import argparse
import contextlib
import json
import socket
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import yaml

SLOT_SECONDS = 5
WARM_SLOTS = 2
RESOLUTION = 416


class _Receiver(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response_only(204)
        self.end_headers()


@contextlib.contextmanager
def _sinks() -> Iterator[dict[str, dict[str, Any] | None]]:
    """By stream. The kernel takes connections and data for `silent`, and nothing ever answers."""
    with (
        socket.create_server(("127.0.0.1", 0), backlog=1024) as silent,
        ThreadingHTTPServer(("127.0.0.1", 0), _Receiver) as sound,
    ):
        threading.Thread(target=sound.serve_forever, daemon=True).start()
        hangs = f"127.0.0.1:{silent.getsockname()[1]}"
        yield {
            "no-sink": None,
            "webhook-hangs": {"webhook": {"url": f"http://{hangs}/"}},
            "broker-hangs": {"mqtt": {"url": f"mqtt://{hangs}"}},
            "webhook-answers": {"webhook": {"url": f"http://127.0.0.1:{sound.server_port}/"}},
            "no-sink-again": None,
        }
        sound.shutdown()


def _stream(name: str, sink: dict[str, Any] | None, model: str) -> dict[str, Any]:
    spec = {
        "source": {"url": "demo://near"},
        "models": [model],
        "resolutions": [RESOLUTION],
        "policies": ["OnDemand"],
        "pods": {"worker": {"nodeSelector": {"kubernetes.io/hostname": name}}},
        "sinks": [{"name": "out", **sink}] if sink else [],
    }
    head = {"apiVersion": "freshframe.dev/v1alpha1", "kind": "VideoStream"}
    return {**head, "metadata": {"name": name}, "spec": spec}


def _run(folder: Path, args: argparse.Namespace) -> list[dict[str, int]]:
    """Each slot's results by stream."""
    manifest, report = folder / "streams.yaml", folder / "report.json"
    with _sinks() as sinks:
        manifest.write_text(yaml.dump_all(_stream(*each, args.model) for each in sinks.items()))
        command = [sys.executable, "-m", "freshframe", "run", str(manifest), f"--report={report}"]
        command += [f"--duration={args.seconds}s", f"--slot={SLOT_SECONDS}s", "--port=0"]
        command += [f"--node={name}={args.cpu},20M" for name in sinks]
        command += [f"--history-dir={folder}"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    slots = json.loads(report.read_text())["slots"]
    return [{stream["name"]: stream["results"] for stream in slot["streams"]} for slot in slots]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=100)
    parser.add_argument("--cpu", default="50m", help="each stream's node")
    parser.add_argument("--model", default="demo-large")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        slots = _run(Path(folder), args)
    serving = [index for index, slot in enumerate(slots) if all(slot.values())]
    counted = slots[serving[0] + WARM_SLOTS :] if serving else []
    if not counted:
        sys.exit("the streams never all served; give more --seconds")
    results = sum(map(Counter, counted), Counter[str]())
    baseline = (results["no-sink"] + results["no-sink-again"]) / 2
    seconds = len(counted) * SLOT_SECONDS
    print(f"{seconds} s counted\n\n| Stream | Results a second | Against no sink |\n|---|---|---|")
    for name in counted[0]:
        print(f"| {name} | {results[name] / seconds:.2f} | {results[name] / baseline - 1:+.1%} |")


if __name__ == "__main__":
    main()
