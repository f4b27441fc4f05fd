"""All that the controller knows of a stream and of a pool, as frozen values.

Each part of a `StreamState` is made by one module, named below. The loop only carries the parts
from one step to the next, so a step can run in a thread or in a test.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from freshframe import planner
from freshframe.control.learned.agent_load import AgentLoad
from freshframe.control.learned.avoidance import Avoidance
from freshframe.control.learned.memory_use import MemoryUse
from freshframe.control.learned.speeds import NodeSpeeds
from freshframe.control.runtime import Node, Stream, Worker
from freshframe.planner.slot import VirtualQueue
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.accelerator import Accelerator
from freshframe.resources.pods import Pods
from freshframe.resources.stream_status import Measured
from freshframe_inference.protocol import (
    Assignment,
    Profile,
    Report,
    Setting,
    State,
    StreamConfig,
    Totals,
)


@dataclass(frozen=True, slots=True)
class Resolved:
    """A spec with its pool and its models looked up, or the fault in doing so."""

    config: StreamConfig | None = None
    pods: Pods = field(default_factory=Pods)
    accelerator: Accelerator | None = None
    fault: State | None = None
    inputs: object = None
    """What it was made from."""
    basis: object = None
    """Of the last config that there was: what is learned holds while this does."""


@dataclass(frozen=True, slots=True)
class Contact:
    """Our dealings with one worker."""

    first_seen_at: float
    heard_at: float | None = None
    report: Report | None = None
    counted: tuple[str, Totals] | None = None
    """The boot id and the totals that are already in a slot's."""
    assignment_digest: str | None = None
    unanswered_since: float | None = None
    hung: bool = False
    """Silent for so long, or so long without its device, that it is to be replaced."""
    failing_since: float | None = None
    """Since when no run on its device has worked."""
    edit_digest: str | None = None
    """Of what it was last told while it waited for its replacement."""
    caught_up: str | None = None
    """The boot id under which it has come to know as much of the scene as we did."""


@dataclass(frozen=True, slots=True)
class Telemetry:
    """What a stream's workers have told."""

    slot_started_at: float
    slot_totals: Totals = field(default_factory=Totals)
    contacts: Mapping[str, Contact] = field(default_factory=dict)
    idle: bool = False
    """Whether a whole slot has brought no frame, so that its shares can go to others."""
    last_result_at: float | None = None
    measured: Measured | None = None
    profile: Profile | None = None
    profile_node: str | None = None
    """Where the profile's costs were measured."""
    avoidance: Avoidance = field(default_factory=Avoidance)
    agent_load: AgentLoad = field(default_factory=AgentLoad)
    worker_memory: MemoryUse = field(default_factory=MemoryUse)
    agent_memory: MemoryUse = field(default_factory=MemoryUse)
    switched_off: bool = False
    """Whether a broker has suspended the stream."""


@dataclass(frozen=True, slots=True)
class Admission:
    """Where a stream's agent has room, or why the stream has none."""

    node: str | None = None
    cpu_millis: int = 0
    on_trial: bool = True
    fits_since: float | None = None
    """On trial: since when it has fitted as measured, with no neighbour leaving."""
    overloaded: bool = False
    """Whether its node has less CPU than the streams there now need."""
    refusal: State | None = None


@dataclass(frozen=True, slots=True)
class Decision:
    """What the last plan gave a stream."""

    placement: planner.Placement | None = None
    setting: Setting | None = None
    """That placement in a worker's units."""
    assignment: Assignment | None = None
    assignment_digest: str | None = None
    predicted_aopi_seconds: float | None = None
    refusal: State | None = None
    """Why it gave nothing. `placement` and `setting` are then the last that it did give."""
    preempted: bool = False
    """Whether the stream's room has gone to one of a higher weight."""


@dataclass(frozen=True, slots=True)
class StreamState:
    stream: Stream
    """From the runtime."""
    resolved: Resolved
    """From `resolve`."""
    telemetry: Telemetry
    """From `telemetry`."""
    decision: Decision
    """From `planning`."""
    admission: Admission = Admission()
    """From `admission`."""

    @property
    def resource(self) -> VideoStream:
        return self.stream.resource

    @property
    def refusal(self) -> State | None:
        return self.resolved.fault or self.admission.refusal or self.decision.refusal

    @property
    def held(self) -> bool:
        """Whether it serves on as last assigned, though the plan has no place for it."""
        return self.refusal is not None and self._may_serve_on

    @property
    def runs(self) -> bool:
        """Whether it has pods that are to stay, or is about to get them."""
        return self.placement is not None or self._may_serve_on

    @property
    def _may_serve_on(self) -> bool:
        if self.resource.spec.suspend or self.admission.refusal or self.decision.preempted:
            return False
        return any(worker.may_serve for worker in self.stream.workers)

    @property
    def placement(self) -> planner.Placement | None:
        return self.decision.placement if self.refusal is None or self.held else None

    @property
    def target(self) -> Worker | None:
        """The worker that the plan wants."""
        if self.refusal or (placement := self.decision.placement) is None:
            return None
        for worker in self.stream.workers:
            if worker.current and worker.node == placement.node and not self.contact(worker).hung:
                return worker
        return None

    @property
    def serving(self) -> Worker | None:
        """The worker that has the agent, or else the one that is to get it, or had it."""
        workers, target = self.stream.workers, self.target
        if target and len(workers) == 1:
            return target
        fed = [w for w in workers if (report := self.report_of(w)) and report.agent_connected]
        if fed and target not in fed:
            return fed[-1]
        return target or next((worker for worker in workers if worker.may_serve), None)

    @property
    def report(self) -> Report | None:
        return self.report_of(self.serving)

    def contact(self, worker: Worker) -> Contact:
        return self.telemetry.contacts[worker.name]

    def report_of(self, worker: Worker | None) -> Report | None:
        return self.contact(worker).report if worker else None


_NO_PROBLEM = planner.Problem(nodes=(), streams=())
_NO_PLAN = planner.solve(_NO_PROBLEM)


@dataclass(frozen=True, slots=True)
class PoolState:
    """The runtime gives `resource`, and `planning` makes the rest."""

    resource: EdgePool
    queue: VirtualQueue
    speeds: NodeSpeeds
    slot_started_at: float
    ended_slots: int = 0
    nodes: Sequence[Node] = ()
    """As they were when `problem` was made of them."""
    problem: planner.Problem = _NO_PROBLEM
    plan: planner.Plan = _NO_PLAN
    failure: State | None = None
    planned_for: object = None
    solve_seconds: float = 0
    guessed: frozenset[str] = frozenset()
    """The streams in the plan of which nothing has been measured."""
    audits: float = 0
    """Those behind the long-term accuracy, since this controller began."""
    not_admitted: int = 0
    """The streams that wait outside its plan, for want of room for their agents."""

    @property
    def floor(self) -> float:
        return self.resource.spec.min_accuracy_percent / 100

    @property
    def slot_ends_at(self) -> float:
        return self.slot_started_at + self.resource.spec.slot_seconds
