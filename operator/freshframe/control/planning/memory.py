"""The memory that each stream takes in a plan."""

from collections.abc import Sequence
from dataclasses import replace

from freshframe import planner
from freshframe.control.state import StreamState
from freshframe.resources.pods import DEFAULT_WORKER_MEMORY
from freshframe.resources.units import format_memory, parse_bytes

SHARED_BYTES = 180 * 2**20
"""What `freshframe run` takes besides its streams: itself, the fork server and the libraries."""
LOCAL_GUESS_BYTES = 128 * 2**20
"""A forked worker and its agent, while they start on a small model."""


def with_memory(problem: planner.Problem, states: Sequence[StreamState]) -> planner.Problem:
    """By each stream's status, which its pods follow too.

    An agent that the runtime does not place runs beside its worker, and counts with it. Such a
    stream is taken, until it is measured, for the largest with the same models.
    """
    largest: dict[object, int] = {}
    for state in states:
        largest[_models(state)] = max(largest.get(_models(state), 0), _both(state))

    def needed(state: StreamState) -> int:
        if state.stream.agent:
            return _worker_request(state)
        return _both(state) or max(largest[_models(state)], LOCAL_GUESS_BYTES)

    pairs = zip(problem.streams, states, strict=True)
    return replace(problem, streams=tuple(replace(s, memory=needed(state)) for s, state in pairs))


def explained(plan: planner.Plan, problem: planner.Problem) -> planner.Plan:
    """With each shortage of memory in a user's units, and in words that stay while it lasts."""
    needs = {stream.name: format_memory(stream.memory) for stream in problem.streams}
    unplaced = (
        replace(each, message=f"no node has {needs[each.name]} of memory left for it")
        if each.reason == "InsufficientMemory"
        else each
        for each in plan.unplaced
    )
    return replace(plan, unplaced=tuple(unplaced))


def _models(state: StreamState) -> object:
    return state.resource.spec.models


def _both(state: StreamState) -> int:
    known = state.resource.status.memory
    return parse_bytes(known.worker) + parse_bytes(known.agent) if known else 0


def _worker_request(state: StreamState) -> int:
    known, least = state.resource.status.memory, state.resolved.pods.worker.memory
    if known is None or state.resolved.accelerator:  # on which it is never resized
        return parse_bytes(least or DEFAULT_WORKER_MEMORY)
    return max(parse_bytes(least), parse_bytes(known.worker))
