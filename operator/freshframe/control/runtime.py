"""The controller's view of a place that runs streams: Kubernetes, or this machine.

A runtime starts `python -m freshframe_inference worker --host H --port P` with:

    FRESHFRAME_*_TOKEN_SHA256   from `Keyring.worker_environment`
    FRESHFRAME_STATE_DIR        writable; the last assignment is kept there across a restart
    FRESHFRAME_SECRETS_DIR      a folder for each Secret of its sinks and rules, which may be empty
    FRESHFRAME_MODEL_STORE      if set, the address that is asked for a model before its own URL
    FRESHFRAME_MODEL_PATH, FRESHFRAME_CACHE_DIR

A worker starts empty and is told all else by the controller. `GET /healthz` needs no token and
answers once the server is up; `GET /readyz` once its models are warm. On SIGTERM it serves on
until its agent has left, for at most `--linger` seconds.

It starts `python -m freshframe_inference agent [--metrics HOST:PORT]` with:

    FRESHFRAME_WORKER_URL       http://host:port that leads to the stream's serving worker
    FRESHFRAME_WORKER_URL_FILE  or a file that holds that address, read at each connection
    FRESHFRAME_TOKEN            the stream's `Role.AGENT` token
    FRESHFRAME_SOURCE_URL       never on the command line, since it may hold a password
    FRESHFRAME_CREDENTIALS_DIR  the camera's Secret, which may be empty; unset if it has none
    FRESHFRAME_FILE_ROOT        if set, the only folder from which files open; no devices then
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from freshframe.resources import (
    AlertRule,
    AlertRuleStatus,
    EdgePool,
    EdgePoolStatus,
    InferenceModel,
    VideoStream,
    VideoStreamStatus,
)
from freshframe_inference.protocol import Setting, State


class Units(NamedTuple):
    """Of one extended resource on one node."""

    advertised: int
    free: int
    """Those that no pod holds, or that our workers do."""


@dataclass(frozen=True)
class Node:
    """A node that may have workers. The amounts include what our workers hold now."""

    name: str
    cpu_millis: int
    """For workers, and for each agent that the runtime shows as a `Stream.agent`."""
    bandwidth_bps: int | None = None
    """None leaves it to the pool."""
    labels: Mapping[str, str] = field(default_factory=dict)
    memory_bytes: int | None = None
    worker_slots: int | None = None
    quota_period_seconds: float | None = None
    """The period over which the kernel enforces a CPU share, if it does."""
    devices: Mapping[str, Units] | None = None
    """By the name of the extended resource. None if the runtime does not count devices."""
    agent_millis: int = 0
    """What admission has since taken from `cpu_millis` for agents."""


@dataclass(frozen=True)
class Worker:
    """One inference pod or process. A stream has two while it moves."""

    name: str
    node: str
    url: str | None
    """http://host:port, as soon as it has one, ready or not. None on a lost node."""
    current: bool = True
    """False once it must be replaced: deleted, evicted, crashed, or built from an old spec."""
    fault: State | None = None
    """Why it cannot run, if the runtime knows."""
    restarts: int = 0
    """How often its process has been started again under the same name."""
    may_serve: bool = True
    """Whether it could have the stream's agent, for all that the runtime knows."""
    should_answer: bool = True
    """Whether its process runs and its node can be reached, so that a silence is its own."""


@dataclass(frozen=True)
class Agent:
    """A stream's agent, as a user of the nodes' CPU."""

    allowed_nodes: frozenset[str] = frozenset()
    """Where it may get or keep a pod, by its selector too."""
    node: str | None = None
    """Where its newest current pod is, or is going."""
    movable: bool = True
    """False where asking for another node would not get it there."""
    may_send: bool = False
    """Whether any of its pods could be sending, for all that the runtime knows."""
    least_cpu_millis: int = 0
    sidecar_cpu_millis: int = 0
    external: bool = False
    """It runs elsewhere, so only its worker needs room."""


@dataclass(frozen=True)
class Stream:
    resource: VideoStream
    """With the status that was last published."""
    workers: tuple[Worker, ...] = ()
    """Oldest first."""
    allowed_nodes: frozenset[str] | None = None
    """Where it may get or keep a worker; None for all. Selectors are the controller's job."""
    sidecar_cpu_millis: int = 0
    """What others add to its worker's pod, on whichever node. It is no part of a share."""
    sidecar_memory_bytes: int = 0
    least_cpu_millis: int = 0
    most_cpu_millis: float = math.inf
    agent: Agent | None = None
    """None where agents run outside the nodes' budgets."""
    agent_fault: State | None = None
    """Why the agent cannot run, if the runtime knows."""
    resources: State | None = None
    """Whether the last order's worker exists with its CPU share: `ResourcesApplied`."""
    exposure: State | None = None
    """Whether it has the outside address that it asks for, if it asks for one."""


@dataclass(frozen=True)
class World:
    """All that exists. A runtime reports on any resource that does not parse, and leaves it out."""

    pools: tuple[EdgePool, ...]
    models: Mapping[str, InferenceModel]
    nodes: tuple[Node, ...]
    streams: tuple[Stream, ...]
    invalid: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """What is wrong with each that was left out, by kind and name."""
    rules: tuple[AlertRule, ...] = ()
    preset_faults: Mapping[str, str] = field(default_factory=dict)
    """By `VideoStream.key`: why a stream lacks what its presets were to give it."""


@dataclass(frozen=True)
class Order:
    """What must become true of one stream. The same order may come any number of times."""

    stream: Stream
    node: str | None = None
    """None while the stream waits: it then has no worker and no agent. Otherwise it has an
    agent, and a current worker on this node; start one if there is none."""
    setting: Setting | None = None
    """That worker's shares."""
    hold: bool = False
    """The plan has no place for it, but it serves: leave its workers as they are."""
    target: Worker | None = None
    """That worker, if it exists."""
    warm: bool = False
    """Whether `target` is past starting, so needs no more spare CPU."""
    starting: bool = False
    """Whether `target` is on its way to being warm, with nothing in its way."""
    loading: bool = False
    """Whether `target` may be downloading a model."""
    unfed: bool = False
    """Whether `target` is warm, and yet no agent is heard."""
    serving: Worker | None = None
    """The worker to which the stream's address must lead; None to leave it as it is."""
    retire: tuple[Worker, ...] = ()
    """Workers to delete, without waiting for them."""
    agent_node: str | None = None
    """Where the agent should be. One elsewhere is kept until its successor has reached a worker."""
    agent_cpu_millis: int = 0
    """What to request for it."""


class Runtime(Protocol):
    """A call that raises is logged, and the pass is tried again shortly."""

    async def observe(self) -> World: ...

    async def apply(self, orders: Sequence[Order]) -> None:
        """Take the next steps towards one order for each stream, without waiting long.

        One stream's failure goes into its next `Stream.resources`, and stops no other. The
        controller comes back soon while a worker is starting or moving or `resources` is not ok,
        and at once after `Controller.wake()`. Between slots it plans again only if streams,
        pools, models or the set of nodes have changed, so waking it is cheap and safe.
        """

    async def publish(
        self,
        streams: Sequence[tuple[VideoStream, VideoStreamStatus]],
        pools: Sequence[tuple[EdgePool, EdgePoolStatus]],
    ) -> None:
        """Replace the statuses that have changed. Each resource still holds its old one."""

    async def publish_rules(self, rules: Sequence[tuple[AlertRule, AlertRuleStatus]]) -> None:
        """The same for rules. It is called only if one has changed."""
