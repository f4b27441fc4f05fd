"""One stream's agent and workers, as processes."""

import itertools
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from freshframe.control.runtime import Order, Stream, Worker
from freshframe.control.tokens import Keyring
from freshframe.local.processes import BackOff, Child, Supervisor
from freshframe.resources import VideoStream
from freshframe.resources.source import Source
from freshframe_inference.protocol import Role, State, StreamConfig

HUNG_AGENT_SECONDS = 45.0


@dataclass
class WorkerProcess:
    child: Child
    node: str
    url: str


class StreamProcesses:
    """`folder` holds `secrets/NAMESPACE/NAME/`, and the file that leads the agent to its worker."""

    def __init__(
        self,
        resource: VideoStream,
        supervisor: Supervisor,
        keyring: Keyring,
        folder: Path,
        on_warm: Callable[[VideoStream, WorkerProcess], None],
    ) -> None:
        self.resource = resource
        self.agent: Child | None = None
        self.workers: dict[str, WorkerProcess] = {}
        self._supervisor = supervisor
        self._keyring = keyring
        self._secrets = folder / "secrets" / resource.namespace
        self._address_file = folder / f"{resource.namespace}.{resource.name}.url"
        self._on_warm = on_warm
        self._serving: str | None = None
        self._led_to: set[str] = set()
        self._numbers = itertools.count(1)
        self._worker_back_off, self._agent_back_off = BackOff(), BackOff()
        self._worker_fault: State | None = None
        self._agent_fault: State | None = None
        self._unfed_since: float | None = None
        self._source: Source = resource.spec.source
        """The one that the agent reads."""

    def observe(self) -> Stream:
        for name, worker in list(self.workers.items()):
            if not worker.child.alive:
                del self.workers[name]
                self._worker_back_off.crashed(worker.child)
                self._worker_fault = _crash("WorkerCrashed", worker.child)
        if self.agent and not self.agent.alive:
            self._agent_back_off.crashed(self.agent)
            self._agent_fault, self.agent = _crash("AgentCrashed", self.agent), None
        return Stream(
            self.resource,
            workers=tuple(
                Worker(
                    name,
                    worker.node,
                    worker.url,
                    fault=None if name in self._led_to else self._worker_fault,
                    may_serve=name in self._led_to,
                )
                for name, worker in self.workers.items()
            ),
            agent_fault=self._agent_fault,
            resources=State(ok=True, reason="Applied") if self.workers else self._worker_fault,
        )

    async def apply(self, order: Order) -> None:
        for worker in order.retire:
            self.workers.pop(worker.name).child.stop()
        if order.node is None and not order.hold:
            self._stop_agent()
            self._serving = None
            return
        if self._source != self.resource.spec.source:
            self._stop_agent()
            self._source, self._agent_back_off = self.resource.spec.source, BackOff()
        if order.node and not order.hold and order.target is None and self._worker_back_off.over:
            await self._start_worker(order.node)
        if (
            order.serving
            and order.serving.name != self._serving
            and order.serving not in order.retire
        ):
            self._lead_to(order.serving.name)
        self._end_hung_agent(order.unfed)
        # No camera is decoded for a stream that has never had a worker to send to.
        if self.agent is None and self._serving and self._agent_back_off.over:
            await self._start_agent()

    async def remove(self) -> list[Child]:
        """Returns the processes that have yet to sign off."""
        self._stop_agent()
        children = [worker.child for worker in self.workers.values()]
        for child in children:
            child.stop()
        sinks = tuple(sink.config() for sink in self.resource.spec.sinks if sink.mqtt)
        if children or not sinks:
            return children
        name, namespace = self.resource.name, self.resource.namespace
        stream = StreamConfig(
            name=name, namespace=namespace, models=(), resolutions=(), sinks=sinks
        )
        command = ["withdraw", str(self._secrets)], {"FRESHFRAME_STREAM": stream.to_json()}
        return [await self._supervisor.start(f"{name}-withdrawal", *command)]

    def _stop_agent(self) -> None:
        if self.agent:
            self.agent.stop()
        self.agent = self._agent_fault = self._unfed_since = None

    def _end_hung_agent(self, unfed: bool) -> None:
        """An agent tells its worker even of a camera that is down, so a silence is its own."""
        now = time.monotonic()
        if not (unfed and self.agent):
            self._unfed_since = None
        elif self._unfed_since is None:
            self._unfed_since = now
        elif now - self._unfed_since > HUNG_AGENT_SECONDS:
            message = f"{self.agent.label} fell silent; it is being restarted"
            self._stop_agent()
            self._agent_fault = State(ok=False, reason="AgentCrashed", message=message)

    def _lead_to(self, name: str) -> None:
        self._serving, self._worker_fault = name, None
        self._led_to = (self._led_to & self.workers.keys()) | {name}
        self._on_warm(self.resource, self.workers[name])
        partial = self._address_file.with_suffix(".partial")
        partial.write_text(self.workers[name].url)
        partial.replace(self._address_file)

    async def _start_worker(self, node: str) -> None:
        name = f"{self.resource.name}-worker-{next(self._numbers)}"
        environment = self._keyring.worker_environment(self.resource)
        environment["FRESHFRAME_SECRETS_DIR"] = str(self._secrets)
        with socket.socket() as reserved:
            # Bound here, so that the port is known. The worker listens once it can answer.
            reserved.bind(("127.0.0.1", 0))
            arguments = ["worker", "--fd", str(reserved.fileno()), "--linger", "2"]
            child = await self._supervisor.start(name, arguments, environment, [reserved.fileno()])
            url = f"http://127.0.0.1:{reserved.getsockname()[1]}"
        self.workers[name] = WorkerProcess(child, node, url)

    async def _start_agent(self) -> None:
        source = self._source
        environment = {
            "FRESHFRAME_WORKER_URL_FILE": str(self._address_file),
            "FRESHFRAME_TOKEN": self._keyring.token(self.resource, Role.AGENT),
            "FRESHFRAME_SOURCE_URL": source.url,
        } | source.agent_environment()
        if secret := source.credentials_secret_ref:
            environment["FRESHFRAME_CREDENTIALS_DIR"] = str(self._secrets / secret.name)
        label = f"{self.resource.name}-agent"
        self.agent = await self._supervisor.start(label, ["agent"], environment)


def _crash(reason: str, child: Child) -> State:
    return State(ok=False, reason=reason, message=f"{child.obituary}; it is being restarted")
