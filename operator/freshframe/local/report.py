"""The record of a run, slot by slot: the file of `--report`."""

import json
from collections import deque
from pathlib import Path
from typing import Any

from freshframe.control.view import Slot, View
from freshframe.resources import VideoStream
from freshframe.resources.units import parse_millis, parse_quantity
from freshframe_inference.protocol import Totals

MAX_SLOTS = 10_000


def display_name(stream: VideoStream) -> str:
    return stream.name if stream.namespace == "default" else stream.key


class RunReport:
    def __init__(self) -> None:
        self.slots: deque[dict[str, Any]] = deque(maxlen=MAX_SLOTS)

    def add(self, slot: Slot) -> None:
        streams = [_stream(s, slot.totals.get(s.key, Totals())) for s in slot.streams]
        self.slots.append(
            {
                "index": slot.index,
                "pool": slot.pool.name,
                "queue": slot.pool.status.queue,
                "longTermAccuracy": slot.pool.status.long_term_accuracy,
                "streams": streams,
            }
        )

    def write(self, path: Path, view: View) -> None:
        """With the last problem of the largest pool, from which `simulate` sizes a site."""
        report: dict[str, Any] = {"slots": list(self.slots)}
        problems = [pool.problem for pool in view.pools.values()]
        if problems:
            report["problem"] = max(problems, key=lambda problem: len(problem.streams)).to_json()
        text = json.dumps(report) + "\n"
        if path.is_file() and not path.is_symlink():
            partial = path.with_name(f".{path.name}.partial")
            partial.write_text(text)
            partial.replace(path)
        else:
            path.write_text(text)


def _stream(stream: VideoStream, totals: Totals) -> dict[str, Any]:
    given, measured = stream.status.assignment, stream.status.measured
    ready = stream.status.condition("Ready")
    return {
        "name": display_name(stream),
        "node": given and given.node,
        "model": given and given.model,
        "resolution": given and given.resolution,
        "policy": given and given.policy,
        "cpuMillis": parse_millis(given.cpu) if given else 0,
        "bandwidthBps": round(parse_quantity(given.bandwidth)) if given else 0,
        "results": totals.results,
        "accuracy": measured and measured.accuracy,
        "aopiSeconds": measured and measured.aopi_seconds,
        "predictedAopiSeconds": given and given.predicted_aopi_seconds,
        "ageSeconds": measured and measured.age_seconds,
        "usedCpuMillis": measured and measured.cpu_millis,
        "usedBandwidthBps": measured and measured.bandwidth_bps,
        "drops": measured.drops if measured else {},
        "state": ready and ready.reason,
        "message": ready and ready.message,
    }
