"""One stream's real agent and workers, as tasks of a virtual loop."""

import asyncio
import functools
import hashlib
import itertools
from collections.abc import Callable, Iterable

from freshframe_inference.agent.sender import Agent
from freshframe_inference.camera import Frame
from freshframe_inference.link import observation
from freshframe_inference.process import clock
from freshframe_inference.protocol import Result
from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import Event
from freshframe_inference.replay.costs import CostTable
from freshframe_inference.replay.host import VirtualHost
from freshframe_inference.replay.playback import Playback
from freshframe_inference.replay.transport import VirtualTransport
from freshframe_inference.worker.worker import Worker

_LAST_LOOK_SECONDS = 1.0


class ReplayedStream:
    """Its tasks run in `tasks`. Ids follow from `name`, and times of day from 1970."""

    def __init__(
        self,
        name: str,
        costs: CostTable,
        tasks: asyncio.TaskGroup,
        on_result: Callable[[Result], None],
        on_event: Callable[[Event], None],
        host: type[VirtualHost] = VirtualHost,
        on_alert: Callable[[Alert], None] = lambda _: None,
    ) -> None:
        self.playback = Playback()
        self.serving: Worker | None = None
        """The worker to which the stream's address leads."""
        self._name, self._costs, self._tasks, self._host = name, costs, tasks, host
        self._on_result, self._on_event = on_result, on_event
        self._workers: dict[Worker, tuple[VirtualHost, asyncio.Task[None]]] = {}
        self._numbers = itertools.count()
        self._agent: tuple[Agent, asyncio.Task[None]] | None = None
        self._agent_seconds = 0.0
        self._last_sequences: dict[str, int] = {}
        self._on_alert, self._told_alerts = on_alert, set[str]()

    def start_worker(self) -> Worker:
        boot_id = hashlib.sha256(f"{self._name}/{next(self._numbers)}".encode()).hexdigest()[:12]
        host = self._host(boot_id, self._costs, self.playback.position_at)
        worker = Worker(host=host)
        worker.on_served.append(lambda served: self._on_result(served.result))
        self._workers[worker] = host, self._tasks.create_task(worker.run())
        self._tasks.create_task(self._copy_events(worker))
        self._tasks.create_task(self._copy_alerts(worker))
        return worker

    def stop_worker(self, worker: Worker) -> None:
        """At once, as if it were killed."""
        self._workers.pop(worker)[1].cancel()
        worker.upstream.hang_up()
        worker.events.log.close()
        worker.alerts.log.close()

    def stop_agent(self) -> None:
        if self._agent:
            self._agent[1].cancel()
        self._agent = None

    async def play(self, frames: Iterable[Frame]) -> None:
        """Starts an agent if there is none. The first frame waits for it to reach its worker."""
        if not self._agent:
            agent = Agent(
                self.playback, self._dial, self._agent_cpu_seconds, lambda: self._agent_seconds
            )
            self._agent = agent, self._tasks.create_task(agent.run())
        await self._agent[0].uplink.connected()
        await self.playback.play(frames)

    async def finish(self) -> None:
        """As when a run ends: the last look is answered, and open objects are closed."""
        await asyncio.sleep(_LAST_LOOK_SECONDS)
        self.stop_agent()
        if self.serving:
            self.serving.events.end()
            self.serving.alerts.end()

    def stop(self) -> None:
        self.stop_agent()
        for worker in list(self._workers):
            self.stop_worker(worker)

    async def _dial(self, leaving: str) -> VirtualTransport:
        worker = self.serving
        if not (worker in self._workers and worker.ready and worker.boot_id != leaving):
            raise ConnectionRefusedError("no worker is ready")
        charge = functools.partial(self._charge, self._workers[worker][0])
        return VirtualTransport(worker, charge)

    def _charge(self, host: VirtualHost, message: bytes | str) -> float:
        """Only frames cost anything. A delay in one direction would also skew the agent's clock."""
        if isinstance(message, str) or message[0] > observation.KIND:
            return 0
        is_upload, agent = message[0] < observation.KIND, self._costs.agent
        objects, regions = (0, 1) if is_upload else observation.counts_of(message)
        is_look = regions > 0
        host.overhead_seconds += self._costs.worker.of(is_look, objects)
        self._agent_seconds += agent.of(is_look, objects)
        return self._costs.link_seconds + agent.look_seconds * is_look

    def _agent_cpu_seconds(self) -> float:
        cost = self._costs.agent
        decoding = cost.decoded_megapixel_seconds * self.playback.decoded_megapixels
        return cost.idle_cores * clock.now() + decoding + self._agent_seconds

    async def _copy_alerts(self, worker: Worker) -> None:
        async for batch in worker.alerts.log.follow("0", idle_seconds=3600):
            for alert in batch:
                if alert.key not in self._told_alerts:
                    self._told_alerts.add(alert.key)
                    self._on_alert(alert)

    async def _copy_events(self, worker: Worker) -> None:
        """A new worker repeats those of the last."""
        async for batch in worker.events.log.follow("0", idle_seconds=3600):
            for event in batch:
                if event.sequence > self._last_sequences.get(event.series, 0):
                    self._last_sequences[event.series] = event.sequence
                    position = round(self.playback.position_of(event.frame), 3)
                    self._on_event(event.model_copy(update={"position_seconds": position}))
