"""One pool's planning: states go in, and decisions come out. No I/O; time is an argument."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from freshframe import planner
from freshframe.control.learned.speeds import NodeSpeeds
from freshframe.control.planning import memory, substreams
from freshframe.control.planning.ceiling import with_ceiling
from freshframe.control.planning.devices import on_devices, units_of
from freshframe.control.planning.estimate import (
    Method,
    costs_of,
    placement_of,
    problem_of,
    setting_of,
)
from freshframe.control.planning.paces import pace_of
from freshframe.control.runtime import Node
from freshframe.control.state import Decision, PoolState, StreamState
from freshframe.planner.slot import AUDITED, LONG_TERM_SLOTS, VirtualQueue, plan_slot
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.stream import Mode
from freshframe.resources.units import parse_millis
from freshframe_inference.protocol import Assignment, Pace, State

Decisions = Mapping[str, Decision]
"""By `VideoStream.key`. A stream that is left out keeps its last."""


def restored_pool(pool: EdgePool, now: float) -> PoolState:
    status = pool.status
    queue = VirtualQueue(status.queue, status.slots, status.long_term_accuracy)
    speeds = NodeSpeeds({node.name: node.speed for node in status.nodes if node.speed})
    return PoolState(pool, queue, speeds, slot_started_at=now)


def restored_decision(resource: VideoStream) -> Decision:
    if (given := resource.status.assignment) is None:
        return Decision()
    fixed_cpu_millis = parse_millis(given.cpu) if given.device_millis else None
    try:
        placement = placement_of(given)
        setting = setting_of(placement, resource.spec.mode is Mode.WATCH, fixed_cpu_millis)
    except ValueError:  # no plan can have written it
        return Decision()
    if given.cpu_limit:
        setting = setting.model_copy(update={"cpu_limit_millis": parse_millis(given.cpu_limit)})
    return Decision(placement, setting, predicted_aopi_seconds=given.predicted_aopi_seconds)


def next_slot(pool: PoolState, now: float, audits: int = 0) -> PoolState:
    late = now - pool.slot_ends_at > pool.resource.spec.slot_seconds / 2
    return replace(
        pool,
        slot_started_at=now if late else pool.slot_ends_at,
        ended_slots=pool.ended_slots + 1,
        audits=pool.audits * (1 - 1 / LONG_TERM_SLOTS) + audits,
        planned_for=None,
    )


def plan_pool(
    pool: PoolState,
    nodes: Sequence[Node],
    members: Sequence[StreamState],
    last_accuracy: float | None,
    method: Method,
) -> tuple[PoolState, Decisions]:
    """Plan at the start of a slot, and within one when the question itself has changed."""
    sound = [state for state in members if state.resolved.config]
    streams = [state for state in sound if not state.admission.refusal]
    if (not_admitted := len(sound) - len(streams)) != pool.not_admitted:
        pool = replace(pool, not_admitted=not_admitted)
    accelerator = pool.resource.spec.accelerator
    places = [(node.name, node.agent_millis, units_of(node, accelerator)) for node in nodes]
    question = pool.resource.spec, places, list(map(_question, streams))
    if question == pool.planned_for:
        return pool, {}
    pool = replace(pool, planned_for=question, speeds=pool.speeds.learned(costs_of(streams)))
    try:
        problem = memory.with_memory(problem_of(pool, nodes, streams, method), streams)
        if accelerator:
            problem = on_devices(problem, accelerator, nodes, streams)
        else:
            problem = _with_sidecars(problem, streams)
        queue, problem, plan = plan_slot(
            problem, pool.floor, pool.queue, last_accuracy, AUDITED, method.solver
        )
    except ValueError as error:
        failure = State(ok=False, reason="PlanningFailed", message=str(error)[:500])
        queue = pool.queue.updated(last_accuracy, pool.floor, AUDITED)
        refused = {s.resource.key: Decision(refusal=failure) for s in streams if not s.placement}
        return replace(pool, queue=queue, failure=failure), refused
    pool = replace(pool, queue=queue, nodes=nodes, problem=problem, plan=plan, failure=None)
    asked = {stream.name: stream for stream in problem.streams}
    states = {state.resource.key: state for state in streams}
    paces = {
        each.name: pace_of(each, asked[each.name], method, states[each.name].decision.setting)
        for each in plan.streams
    }
    decisions = _decisions(memory.explained(plan, problem), paces, states)
    guessed = (key for key, each in decisions.items() if each.predicted_aopi_seconds is None)
    return replace(pool, guessed=frozenset(guessed)), decisions


def _with_sidecars(problem: planner.Problem, states: Sequence[StreamState]) -> planner.Problem:
    """A sidecar moves with its worker, so the plan counts it as that stream's overhead."""

    def whole_pod(stream: planner.Stream, state: StreamState) -> planner.Stream:
        cores, memory = state.stream.sidecar_cpu_millis / 1000, state.stream.sidecar_memory_bytes
        if not (cores or memory):
            return stream
        previous = stream.previous
        return replace(
            stream,
            compute_overhead=stream.compute_overhead + cores,
            min_compute=stream.min_compute + cores,
            max_compute=stream.max_compute and stream.max_compute + cores,
            memory=stream.memory + memory,
            previous=previous and replace(previous, compute=previous.compute + cores),
        )

    return replace(problem, streams=tuple(map(whole_pod, problem.streams, states)))


def _question(state: StreamState) -> object:
    resource, known = state.resource, state.telemetry
    return (
        resource.key,
        resource.metadata.uid,
        resource.spec,
        state.resolved.config,
        state.stream.allowed_nodes,
        (state.stream.least_cpu_millis, state.stream.most_cpu_millis),
        state.stream.sidecar_cpu_millis,
        state.admission.node,
        list(known.avoidance.nodes),
        # Which options there are follows from the config, and from the size of the source.
        known.profile
        and (len(options := known.profile.options), options and options[-1].resolution),
        known.idle,
        substreams.ceiling(state),
        bool(known.profile and known.profile.threading and known.profile.threading.speedup),
    )


def _decisions(
    plan: planner.Plan, paces: Mapping[str, Pace | None], streams: Mapping[str, StreamState]
) -> Decisions:
    decisions = {
        each.name: _placed(each, paces[each.name], streams[each.name]) for each in plan.streams
    }
    heaviest: dict[str, int] = {}
    for placed in plan.streams if plan.unplaced else ():
        state = streams[placed.name]
        if not any(w.node == placed.node and w.may_serve for w in state.stream.workers):
            heaviest[placed.node] = max(heaviest.get(placed.node, 0), state.resource.spec.weight)
    for waiting in plan.unplaced:
        refusal = State(ok=False, reason=waiting.reason, message=waiting.message)
        decisions[waiting.name] = _refused(refusal, streams[waiting.name], heaviest)
    return decisions


def _refused(refusal: State, state: StreamState, heaviest_arrivals: Mapping[str, int]) -> Decision:
    """A serving stream is stopped only where the user's weights say that another needs its room."""
    serving, last = state.serving, state.placement
    if state.decision.preempted or serving is None:
        return Decision(refusal=refusal, preempted=state.decision.preempted)
    lacks_room = refusal.reason.startswith(("Insufficient", "TooMany"))
    if lacks_room and heaviest_arrivals.get(serving.node, 0) > state.resource.spec.weight:
        return Decision(refusal=refusal, preempted=True)
    held = last and replace(last, node=serving.node)
    return Decision(held, state.decision.setting, refusal=refusal)


def _placed(placed: planner.Placed, pace: Pace | None, state: StreamState) -> Decision:
    assert state.resolved.config
    accelerator, watches = state.resolved.accelerator, state.resolved.config.watch is not None
    if (sidecar_millis := state.stream.sidecar_cpu_millis) and not accelerator:
        placed = replace(placed, compute=placed.compute - sidecar_millis / 1000)
    setting = setting_of(placed, watches, accelerator.cpu_millis if accelerator else None)
    setting = with_ceiling(setting, state.telemetry.profile, state.decision.setting)
    setting = setting.model_copy(update={"pace": pace})
    assignment = Assignment(stream=state.resolved.config, setting=setting)
    known = state.telemetry
    predicted = known.profile is not None and not known.idle and math.isfinite(placed.aopi)
    aopi = round(placed.aopi, 3) if predicted else None
    return Decision(placed, setting, assignment, assignment.digest, aopi)
