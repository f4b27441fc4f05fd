"""All that the controller knows of a stream and of a pool, as frozen values.

Each part of a `StreamState` is made by one module, named below. The loop only carries the parts
from one step to the next, so a step can run in a thread or in a test.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from freshframe import planner
from freshframe.control.runtime import Stream, Worker
from freshframe.control.speeds import NodeSpeeds
from freshframe.planner.slot import VirtualQueue
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.pods import Pods
from freshframe.resources.stream_status import Measured
from freshframe_inference.protocol import Assignment, Profile, Report, State, StreamConfig, Totals


@dataclass(frozen=True, slots=True)
class Resolved:
    """A spec with its pool and its models looked up, or the fault in doing so."""

    config: StreamConfig | None = None
    pods: Pods = field(default_factory=Pods)
    fault: State | None = None
    inputs: object = None
    """What it was made from."""


@dataclass(frozen=True, slots=True)
class Contact:
    """Our dealings with one worker."""

    first_seen_at: float
    heard_at: float | None = None
    report: Report | None = None
    counted: tuple[str, Totals] | None = None
    """The boot id and the totals that are already in a slot's."""
    assignment_digest: str | None = None
    hung: bool = False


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


@dataclass(frozen=True, slots=True)
class Decision:
    """What the last plan gave a stream."""

    placement: planner.Placement | None = None
    assignment: Assignment | None = None
    assignment_digest: str | None = None
    predicted_aopi_seconds: float | None = None
    refusal: State | None = None
    """Why it gave nothing."""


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

    @property
    def resource(self) -> VideoStream:
        return self.stream.resource

    @property
    def refusal(self) -> State | None:
        return self.resolved.fault or self.decision.refusal

    @property
    def placement(self) -> planner.Placement | None:
        return None if self.refusal else self.decision.placement

    @property
    def target(self) -> Worker | None:
        """The worker that the plan wants."""
        node = self.placement.node if self.placement else None
        return next((w for w in self.stream.workers if w.current and w.node == node), None)

    @property
    def serving(self) -> Worker | None:
        """The worker that has the agent, or else the one that is to get it."""
        fed = [w for w in self.stream.workers if (r := self.report_of(w)) and r.agent_connected]
        target = self.target
        return fed[-1] if fed and target not in fed else target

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
    problem: planner.Problem = _NO_PROBLEM
    plan: planner.Plan = _NO_PLAN
    failure: State | None = None
    planned_for: object = None
    solve_seconds: float = 0

    @property
    def floor(self) -> float:
        return self.resource.spec.min_accuracy_percent / 100

    @property
    def slot_ends_at(self) -> float:
        return self.slot_started_at + self.resource.spec.slot_seconds
