"""The statuses that users read, and from which a new controller starts."""

import statistics
from collections import defaultdict
from typing import TypeVar

from freshframe import planner
from freshframe.control.planning.devices import use_of_device
from freshframe.control.planning.estimate import assignment_status
from freshframe.control.state import PoolState, StreamState
from freshframe.control.writing.conditions import conditions_of, pool_aspects, stream_aspects
from freshframe.resources import EdgePool, EdgePoolStatus, VideoStream, VideoStreamStatus
from freshframe.resources.base import Status
from freshframe.resources.pool import NodeUse
from freshframe.resources.stream_status import AgentStatus, Learned, MemoryStatus
from freshframe.resources.units import format_memory

_R = TypeVar("_R", VideoStream, EdgePool)


def with_stream_status(state: StreamState, pool: PoolState | None, slot_ended: bool) -> VideoStream:
    return _with_status(state.resource, stream_status(state, pool, slot_ended))


def with_pool_status(pool: PoolState) -> EdgePool:
    return _with_status(pool.resource, pool_status(pool))


def _with_status(resource: _R, status: Status) -> _R:
    """The resource itself if it has that status."""
    return resource if status == resource.status else resource.model_copy(update={"status": status})


def stream_status(
    state: StreamState, pool: PoolState | None, slot_ended: bool
) -> VideoStreamStatus:
    """Figures change only at a slot's end, so that a steady stream is written once a slot."""
    resource = state.resource
    profile = resource.status.profile if state.telemetry.profile else None
    if state.telemetry.profile and (slot_ended or profile is None):
        # A miss on each alias would take nine tenths of the time.
        profile = Learned.model_validate(
            state.telemetry.profile, from_attributes=True, by_alias=False, by_name=True
        )
    return VideoStreamStatus(
        observed_generation=resource.metadata.generation or 0,
        conditions=conditions_of(resource, stream_aspects(state, pool)),
        assignment=assignment_status(state),
        agent=_agent_status(state),
        memory=_memory_status(state),
        measured=state.telemetry.measured if state.placement else None,
        profile=profile,
        switched_off=state.telemetry.switched_off or None,
    )


def _memory_status(state: StreamState) -> MemoryStatus | None:
    known = state.telemetry
    worker, agent = known.worker_memory.planned_bytes, known.agent_memory.planned_bytes
    if worker is None:
        return None
    return MemoryStatus(worker=format_memory(worker), agent=format_memory(agent) if agent else None)


def _agent_status(state: StreamState) -> AgentStatus | None:
    if state.stream.agent is None or state.stream.agent.external:
        return None
    millis = state.telemetry.agent_load.millis
    return AgentStatus(
        node=state.admission.node if state.runs else None,
        cpu=f"{millis}m" if millis else None,
        on_trial=state.admission.on_trial,
    )


def pool_status(pool: PoolState) -> EdgePoolStatus:
    plan = pool.plan
    agent_millis = {node.name: node.agent_millis for node in pool.nodes}
    beside_agent = {(stream.name, stream.agent_node) for stream in pool.problem.streams}
    placed: dict[str, list[planner.Placed]] = defaultdict(list)
    for stream in plan.streams:
        placed[stream.node].append(stream)

    def use_of(node: planner.Node) -> NodeUse:
        here = placed[node.name]
        linked = [stream for stream in here if (stream.name, node.name) not in beside_agent]
        use = NodeUse(
            name=node.name,
            streams=len(here),
            cpu_millis=round(1000 * sum(stream.compute for stream in here)),
            cpu_capacity_millis=round(1000 * node.compute),
            agent_cpu_millis=agent_millis.get(node.name) or None,
            bandwidth_bps=int(sum(stream.bandwidth for stream in linked)),
            bandwidth_capacity_bps=round(node.bandwidth),
            speed=_rounded(pool.speeds.by_node.get(node.name), 3),
        )
        return use_of_device(use, pool)

    ages = [each.aopi for each in plan.streams if each.name not in pool.guessed]
    return EdgePoolStatus(
        observed_generation=pool.resource.metadata.generation or 0,
        conditions=conditions_of(pool.resource, pool_aspects(pool)),
        queue=_rounded(pool.queue.length, 4),
        slots=pool.queue.slots,
        long_term_accuracy=_rounded(pool.queue.long_term_accuracy, 4),
        predicted_aopi_seconds=_rounded(statistics.fmean(ages) if ages else None, 3),
        bound_gap_percent=_rounded(100 * plan.gap if ages else None, 2),
        streams=len(plan.streams),
        waiting=len(plan.unplaced) + pool.not_admitted,
        nodes=tuple(map(use_of, pool.problem.nodes)),
    )


def _rounded(value: float | None, digits: int) -> float | None:
    """JSON has no infinity, which a baseline's plan may predict."""
    return round(value, digits) if value is not None and abs(value) < 1e18 else None
