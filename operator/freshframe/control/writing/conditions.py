"""A stream's and a pool's conditions, each with the reason nearest to the cause."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Literal

from freshframe.control.planning.devices import explained, missing_device
from freshframe.control.state import PoolState, StreamState
from freshframe.control.writing.privacy import CANNOT_MASK, cannot_mask
from freshframe.resources import AlertRule, Condition, EdgePool, VideoStream
from freshframe_inference.protocol import State

_STALE_SECONDS = 10.0
_ACCURACY_TOLERANCE = 0.01
_TRIALS_FROM_LOOKS = 4
_AGAINST_REFERENCE = "agreement with the reference model, not with ground truth"

Aspects = Mapping[str, State | None]
"""By condition type. None is Unknown."""


def _good(reason: str, message: str = "") -> State:
    return State(ok=True, reason=reason, message=message)


def _bad(reason: str, message: str) -> State:
    return State(ok=False, reason=reason, message=message)


def stream_aspects(state: StreamState, pool: PoolState | None) -> Aspects:
    if state.resource.spec.suspend:
        return {"Ready": state.resolved.fault}
    placement, report = state.placement, state.report
    scheduled = _scheduled(state, pool)
    source = _source(state)
    aspects = {
        "Ready": _ready(state, source) if placement or state.held else scheduled,
        "SourceConnected": source,
        "Scheduled": scheduled,
        "ResourcesApplied": None if state.refusal else state.stream.resources,
        "AccuracyMet": _stream_accuracy(state, pool) if pool else None,
    }
    if report and report.switched_off:
        del aspects["SourceConnected"]  # which would be taken for a fault
    if state.resource.spec.sinks:
        aspects["SinksDelivering"] = _sinks(report.sinks) if report and report.sinks else None
    if state.resource.spec.source.substreams:
        told = report.substreams if report and report.agent_connected else None
        aspects["SubstreamsUsable"] = told.state if told else None
    if report and report.view:
        aspects["ViewClear"] = report.view
    if report and report.objects:
        aspects["ObjectsFound"] = report.objects
    if state.stream.exposure:
        aspects["Exposed"] = state.stream.exposure
    return aspects


def pool_aspects(pool: PoolState) -> Aspects:
    no_nodes = _bad("NoNodes", "no ready node belongs to this pool")
    planning = _good("Planning") if pool.problem.nodes else no_nodes
    ready = pool.failure or missing_device(pool) or planning
    return {"Ready": ready, "AccuracyMet": _pool_accuracy(pool)}


def conditions_of(
    resource: VideoStream | EdgePool | AlertRule, aspects: Aspects
) -> tuple[Condition, ...]:
    earlier = {condition.type: condition for condition in resource.status.conditions}
    generation = resource.metadata.generation
    return tuple(_condition(k, state, earlier.get(k), generation) for k, state in aspects.items())


def _condition(
    kind: str, state: State | None, earlier: Condition | None, generation: int | None
) -> Condition:
    status: Literal["True", "False", "Unknown"]
    status = "Unknown" if state is None else "True" if state.ok else "False"
    reason, message = (state.reason[:256], state.message[:2048]) if state else ("NotKnownYet", "")
    if earlier and earlier.status == status:
        if (earlier.reason, earlier.message, earlier.observed_generation) == (
            reason,
            message,
            generation,
        ):
            return earlier
        since = earlier.last_transition_time
    else:
        since = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return Condition(
        type=kind,
        status=status,
        reason=reason,
        message=message,
        observed_generation=generation,
        last_transition_time=since,
    )


def _scheduled(state: StreamState, pool: PoolState | None) -> State | None:
    refusal, placement, avoidance = state.refusal, state.placement, state.telemetry.avoidance
    avoiding = f"; {avoidance}" if avoidance.nodes else ""
    if refusal:
        refusal = explained(refusal, pool) if pool else refusal
        held = "; it serves on as last assigned" if state.held else ""
        return _bad(refusal.reason, refusal.message + avoiding + held)
    if placement is None:
        return None
    if state.admission.overloaded:
        shortage = (
            f"its agent's node, {state.admission.node}, is short of CPU, and no other has room"
        )
        return _good("NodeOverloaded", f"on node {placement.node}; {shortage}{avoiding}")
    if avoidance.nodes.keys() - {placement.node}:
        return _good("AvoidingNode", f"on node {placement.node}{avoiding}")
    return _good("Scheduled", f"on node {placement.node}")


def _source(state: StreamState) -> State | None:
    report = state.report
    if report and report.refusal:
        return report.refusal
    if report and report.agent_connected:
        return report.source
    if state.stream.agent_fault:
        return state.stream.agent_fault
    if report and report.setting:
        return _bad("AgentNotConnected", "no agent is connected to the worker")
    return None


def _ready(state: StreamState, source: State | None) -> State:
    worker, report, resources = state.serving, state.report, state.stream.resources
    if report is None:
        if worker and worker.fault:
            return worker.fault
        if worker and (worker.may_serve or state.contact(worker).heard_at is not None):
            return _bad("WorkerUnreachable", f"worker {worker.name} does not answer")
        if resources and not resources.ok and not worker:
            return resources
        return _bad("Starting", "the worker is starting")
    if refusal := CANNOT_MASK if cannot_mask(state, worker) else report.refusal:
        return refusal
    if not report.models.ok:
        return report.models
    stale_seconds = max(_STALE_SECONDS, 5 * (state.decision.predicted_aopi_seconds or 0))
    fresh = report.age_seconds is not None and report.age_seconds < stale_seconds
    # Frames may also be posted, with no agent at all.
    if source and not source.ok and (report.agent_connected or not fresh):
        return source
    if report.age_seconds is None:
        return _bad("Starting", "waiting for the first result")
    return _good("Serving") if fresh else _bad("Stale", "frames come, but no fresh result does")


def _sinks(states: Mapping[str, State]) -> State:
    for name, state in states.items():
        if not state.ok:
            return _bad(state.reason, f"sink {name}: {state.message}")
    return _good("Delivering")


def _stream_accuracy(state: StreamState, pool: PoolState) -> State | None:
    accuracy = (
        state.telemetry.measured.accuracy if state.telemetry.measured and state.placement else None
    )
    if accuracy is None:
        return None
    own_floor = state.resource.spec.min_accuracy_percent
    floor = pool.floor if own_floor is None else own_floor / 100
    message = f"{accuracy:.0%} against a floor of {floor:.0%} ({_AGAINST_REFERENCE})"
    if accuracy >= floor:
        return _good("AboveFloor", message)
    if own_floor is None and (overall := _pool_accuracy(pool)) and overall.ok:
        return _good("PoolAboveFloor", f"{message}; the floor is on the pool's mean, which is met")
    return _bad("BelowFloor", message)


def _pool_accuracy(pool: PoolState) -> State | None:
    accuracy = pool.queue.long_term_accuracy
    if accuracy is None:
        return None
    message = f"{accuracy:.0%} against a floor of {pool.floor:.0%} ({_AGAINST_REFERENCE})"
    if accuracy >= pool.floor - _ACCURACY_TOLERANCE:
        # A stream that watches has few audits, and what its looks show is worth a few more.
        watching = sum(each.pace is not None for each in pool.plan.streams)
        trials = max(pool.audits + _TRIALS_FROM_LOOKS * watching, 1)
        lowest = accuracy - math.sqrt(max(accuracy * (1 - accuracy), 0) / trials)
        if watching and lowest < pool.floor - 2 * _ACCURACY_TOLERANCE:
            return _good("FloorUnverified", f"{message}; audits are too few to be sure of that")
        return _good("AboveFloor", message)
    if pool.queue.range and not pool.queue.range.reachable:
        return _bad("FloorUnreachable", f"{message}; no plan reaches it")
    return _bad("BelowFloor", message)
