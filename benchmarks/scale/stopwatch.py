"""`freshframe operator`, with a line of JSON on standard output for each of its passes."""

import json
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any
from unittest import mock

from freshframe.cli.main import main
from freshframe.control.runtime import World
from freshframe.kube import operator
from freshframe.kube.client.api import Api
from freshframe.kube.runtime import KubeRuntime
from freshframe.resources import EdgePool, EdgePoolStatus, VideoStream, VideoStreamStatus


@dataclass(frozen=True)
class Pass:
    """From the start of `observe` to the end of `publish`. Clocks are read at both."""

    started_at: float
    ended_at: float
    cpu_before: float
    cpu_after: float
    ended_slot: int | None
    statuses_written: int
    pod_writes: int
    """Since the operator started."""
    serving: int
    """The streams that were Ready when it began."""


class CountingApi(Api):
    pod_writes = 0

    async def _send(self, method: str, path: str, *rest: Any) -> bytes:
        CountingApi.pod_writes += method != "GET" and "/pods" in path
        return await super()._send(method, path, *rest)


class TimedRuntime(KubeRuntime):
    async def observe(self) -> World:
        self._started = time.monotonic(), time.process_time()
        world = await super().observe()
        ready = (stream.resource.status.condition("Ready") for stream in world.streams)
        self._serving = sum(bool(condition and condition.status == "True") for condition in ready)
        return world

    async def publish(
        self,
        streams: Sequence[tuple[VideoStream, VideoStreamStatus]],
        pools: Sequence[tuple[EdgePool, EdgePoolStatus]],
    ) -> None:
        await super().publish(streams, pools)
        timed = Pass(
            started_at=self._started[0],
            ended_at=time.monotonic(),
            cpu_before=self._started[1],
            cpu_after=time.process_time(),
            ended_slot=next((n.slots for pool, n in pools if n.slots != pool.status.slots), None),
            statuses_written=len(streams),
            pod_writes=CountingApi.pod_writes,
            serving=self._serving,
        )
        print(json.dumps(asdict(timed)), flush=True)


if __name__ == "__main__":
    with mock.patch.multiple(operator, Api=CountingApi, KubeRuntime=TimedRuntime):
        sys.exit(main())
