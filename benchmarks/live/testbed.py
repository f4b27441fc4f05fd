"""One live run: real agents and workers under the real controller."""

import asyncio
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from benchmarks.live.workload import FLOOR, SLOT_SECONDS, Level, Workload
from freshframe.control.estimate import Method
from freshframe.control.loop import Controller
from freshframe.control.tokens import Keyring
from freshframe.control.view import Slot
from freshframe.local.runtime import LocalRuntime
from freshframe.resources import EdgePool, VideoStreamStatus
from freshframe.resources.manifests import Manifests
from freshframe.resources.stream_status import Learned
from freshframe_inference.protocol import Result

_PATIENCE_SECONDS = 30


@dataclass
class Recording:
    results: dict[str, list[Result]]
    slots: list[tuple[float, Slot]] = field(default_factory=list)
    """Each with the time of day at its end."""

    @property
    def profiles(self) -> dict[str, Learned]:
        streams = self.slots[-1][1].streams
        return {s.name: s.status.profile for s in streams if s.status.profile}


async def record(
    workload: Workload,
    level: Level,
    method: Method,
    profiles: Mapping[str, Learned],
    seconds: float,
) -> Recording:
    """Run until every camera has played `seconds`, starting from what `profiles` knows."""
    streams = [
        camera.resource(workload.model).model_copy(
            update={
                "status": VideoStreamStatus(
                    observed_generation=1, profile=profiles.get(camera.name)
                )
            }
        )
        for camera in workload.cameras
    ]
    spec = {"slot": f"{SLOT_SECONDS}s", "minAccuracyPercent": round(100 * FLOOR)}
    pool = EdgePool.model_validate({"metadata": {"name": "default"}, "spec": spec})
    keyring = Keyring(secrets.token_bytes(32))
    manifests = Manifests((pool, workload.model, *streams))
    runtime = LocalRuntime(manifests, workload.nodes(level, 0), keyring)
    controller = Controller(runtime, keyring, method)
    recording = Recording({camera.name: [] for camera in workload.cameras})

    def keep(line: bytes) -> None:
        result = Result.model_validate_json(line)
        recording.results[result.stream].append(result)

    def end_slot(slot: Slot) -> None:
        recording.slots.append((time.time(), slot))

    def played_seconds() -> list[float]:
        last = [(recording.results[c.name][-1:], c.fps) for c in workload.cameras]
        return [result[0].frame / fps if result else 0 for result, fps in last]

    runtime.on_result = keep
    controller.on_slot.append(end_slot)
    async with runtime.running(controller.wake):
        running, started = asyncio.create_task(controller.run()), time.monotonic()
        while (
            min(played_seconds()) < seconds
            and time.monotonic() - started < seconds + _PATIENCE_SECONDS
        ):
            await asyncio.sleep(0.2)
            runtime.nodes = workload.nodes(level, round(max(played_seconds()) / SLOT_SECONDS))
        running.cancel()
        await asyncio.wait([running])
    return recording
