"""Gives each agent a node and its CPU, before the pools share out the rest. No I/O.

A camera must be decoded at its own rate, so an agent's CPU is a cost and no share. A stream is
admitted where that cost fits beside a *reserve* for every worker, its own included. The cost is
known only once the agent runs, so a stream starts *on trial*: if it then fits nowhere, it waits.
After its trial, only a higher weight takes its room.

This is one step for all pools, since an agent may run on a node of another pool, or of none.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

from freshframe.control.planning.estimate import reserve_millis
from freshframe.control.planning.ledger import Claim, Ledger
from freshframe.control.runtime import Agent, Node
from freshframe.control.state import Admission, StreamState
from freshframe.resources.pods import DEFAULT_AGENT_CPU_MILLIS
from freshframe_inference.protocol import State

TRIAL_SECONDS = 20.0
"""For how long a measured agent must fit, on a node so full that it may have been starved."""


class Admitted(NamedTuple):
    admissions: Mapping[str, Admission]
    """By `VideoStream.key`. A stream that is left out keeps its last."""
    nodes: Sequence[Node]
    """With what the agents leave to workers."""


def restored_admission(state: StreamState) -> Admission:
    """A stream that serves and has no word of its agent is from before agents were planned."""
    if given := state.resource.status.agent:
        return Admission(given.node, on_trial=given.on_trial)
    return Admission(on_trial=not any(worker.may_serve for worker in state.stream.workers))


def admit(
    nodes: Sequence[Node],
    pools: Mapping[str, Sequence[Node]],
    streams: Iterable[StreamState],
    now: float,
) -> Admitted:
    ledger = Ledger(nodes, pools)
    claims = [
        _claim(state, state.stream.agent, ledger)
        for state in sorted(streams, key=_rank)
        if state.stream.agent and (state.runs or not state.resolved.fault)
    ]
    running = [claim for claim in claims if not _is_arriving(claim)]
    trials = [c for c in running if c.state.admission.on_trial and not c.state.resolved.fault]
    on_trial = {claim.key for claim in trials}

    _keep([claim for claim in running if claim.key not in on_trial], ledger)
    _relieve(ledger)
    refused = _seat([claim for claim in trials if claim.is_measured], ledger)
    _keep([claim for claim in trials if not claim.is_measured], ledger)
    refused |= _seat([claim for claim in claims if _is_arriving(claim)], ledger)

    vacated = {
        claim.agent_node
        for claim in running
        if claim.key in refused or ledger.claims[claim.key].agent_node != claim.agent_node
    }
    return Admitted(_admissions(ledger, vacated, now) | refused, _nodes_for_workers(ledger))


def _rank(state: StreamState) -> tuple[bool, int, bool, str, str]:
    """One that its pool's plan has refused comes last, so that it keeps no other waiting."""
    resource = state.resource
    return (
        _is_unplanned(state),
        -resource.spec.weight,
        state.admission.on_trial,
        str(resource.metadata.creation_timestamp),
        resource.key,
    )


def _is_unplanned(state: StreamState) -> bool:
    return state.decision.refusal is not None and not state.runs


def _is_arriving(claim: Claim) -> bool:
    """So is one whose agent has lost its node: it serves nobody, and could overload the next."""
    state, agent = claim.state, claim.agent
    if state.resolved.fault or not state.runs:
        return not state.runs
    fed_from_outside = (
        not state.admission.cpu_millis and state.report and state.report.agent_connected
    )
    return bool(agent.allowed_nodes) and not (
        claim.agent_node or agent.may_send or fed_from_outside
    )


def _claim(state: StreamState, agent: Agent, ledger: Ledger) -> Claim:
    before, placement = state.admission, state.placement
    is_open = before.node in agent.allowed_nodes or not agent.allowed_nodes
    home = agent.node or (before.node if is_open else None)
    node = ledger.nodes.get(home or "") if state.runs and not agent.external else None
    guess = (state.runs and before.cpu_millis) or agent.least_cpu_millis or DEFAULT_AGENT_CPU_MILLIS
    millis = state.telemetry.agent_load.millis or guess
    # A request that its node can never give must not take the node from the others.
    if node is None or agent.least_cpu_millis <= node.cpu_millis:
        millis = max(millis, agent.least_cpu_millis)
    reserve = max(reserve_millis(state), state.stream.least_cpu_millis)
    return Claim(
        state,
        agent,
        agent_millis=0 if agent.external else millis + agent.sidecar_cpu_millis,
        agent_node=node.name if node else None,
        reserve_millis=0 if state.resolved.fault else reserve + state.stream.sidecar_cpu_millis,
        worker_node=placement.node if placement else None,
    )


def _keep(claims: Sequence[Claim], ledger: Ledger) -> None:
    """Whether they fit or not. An agent that must leave its node gets the best other."""
    for claim in claims:
        ledger.enter(claim)
    for claim in claims:
        if claim.agent_node is None and (nodes := ledger.agent_nodes(claim)):
            fitting = (node for node in nodes if ledger.left[node] >= claim.agent_millis)
            node = next(fitting, max(nodes, key=ledger.left.__getitem__))
            ledger.enter(replace(claim, agent_node=node))


def _relieve(ledger: Ledger) -> None:
    """Move agents off overloaded nodes, the costliest first, where another has room."""
    for claim in sorted(ledger.claims.values(), key=lambda claim: -claim.agent_millis):
        if ledger.is_overloaded(claim.agent_node):
            needed = claim.agent_millis + claim.margin_millis
            if nodes := [node for node in ledger.agent_nodes(claim) if ledger.left[node] >= needed]:
                ledger.enter(replace(claim, agent_node=nodes[0]))


def _seat(claims: Sequence[Claim], ledger: Ledger) -> dict[str, Admission]:
    """Each where it fits, or else in place of lighter streams. Returns those left without room.

    An unknown camera is taken for a typical one, but is still tried where only a cheap one fits.
    """
    seated, refused = list(ledger.claims.values()), {}
    typical_millis = median_low([each.agent_millis for each in seated if each.is_measured] or [0])
    lightest = min((each.weight for each in seated), default=0)
    for claim in claims:
        fitted = None
        if (
            claim.is_guess
            and 0 < claim.agent_millis < typical_millis
            and not claim.agent.least_cpu_millis
        ):
            fitted = ledger.fitted(replace(claim, agent_millis=typical_millis))
        if fitted := fitted or ledger.fitted(claim):
            ledger.enter(fitted)
            continue
        may_preempt = claim.weight > lightest and not _is_unplanned(claim.state)
        for loser in _preempt(claim, ledger) if may_preempt else [claim]:
            refused[loser.key] = _refusal(loser, ledger)
    return refused


def _preempt(claim: Claim, ledger: Ledger) -> list[Claim]:
    """The lightest and newest give way. Returns those, or the claim itself if that is no help."""
    lighter = [each for each in ledger.claims.values() if each.weight < claim.weight]
    lighter.sort(key=lambda each: _rank(each.state))
    fitted, withdrawn = None, list[Claim]()
    while lighter and not fitted:
        withdrawn.append(lighter.pop())
        ledger.withdraw(withdrawn[-1])
        fitted = ledger.fitted(claim)
    if fitted:
        ledger.enter(fitted)
    taken = {fitted.agent_node, fitted.worker_node} - {None} if fitted else set()
    losers = [] if fitted else [claim]
    for each in reversed(withdrawn):
        ledger.enter(each)
        if any(ledger.left[node] < 0 for node in taken & {each.agent_node, each.worker_node}):
            ledger.withdraw(each)
            losers.append(each)
    return losers


def _refusal(claim: Claim, ledger: Ledger) -> Admission:
    """The words stay while the cost does, or a waiting stream would be written at each pass."""
    before = claim.state.admission
    if before.refusal and before.cpu_millis == claim.agent_millis:
        return before
    need = f"its worker {claim.reserve_millis}m"
    if claim.agent_millis:
        cost = f"at least {claim.agent_millis}m" if claim.is_guess else f"{claim.agent_millis}m"
        spare = ", with a tenth to spare," if claim.margin_millis else ""
        need = f"its agent {cost}{spare} and {need}"
    for_agent, for_worker = ledger.agent_nodes(claim), ledger.worker_nodes(claim)
    worker_fits = any(ledger.left[node] >= claim.reserve_millis for node in for_worker)
    short = (for_agent if worker_fits else for_worker) or for_agent or for_worker
    nearest = max(short, key=ledger.left.__getitem__, default=claim.agent_node)
    is_costly = claim.agent_millis > DEFAULT_AGENT_CPU_MILLIS
    refusal = State(
        ok=False,
        reason="InsufficientCompute" if is_costly else "TooManyStreams",
        message=f"no node has the CPU to give {need}: the nearest, {nearest}, had "
        f"{max(ledger.left[nearest], 0)}m left beside the other streams",
    )
    return Admission(cpu_millis=claim.agent_millis, refusal=refusal)


def _admissions(ledger: Ledger, vacated: set[str | None], now: float) -> dict[str, Admission]:
    """A trial starts over when a neighbour leaves, and ends early where nothing can be starved."""
    in_doubt = {claim.agent_node for claim in ledger.claims.values() if not claim.is_measured}

    def admission(claim: Claim) -> Admission:
        before, node, since = claim.state.admission, claim.agent_node, None
        on_trial = before.on_trial and not claim.agent.external
        if on_trial and claim.is_measured and claim.state.runs:
            is_calm = node == before.node and node not in vacated
            is_ample = node not in in_doubt and ledger.left[node] >= claim.agent_millis
            since = before.fits_since if is_calm and before.fits_since is not None else now
            on_trial = not (is_calm and is_ample) and now - since < TRIAL_SECONDS
        millis = max(claim.agent_millis - claim.agent.sidecar_cpu_millis, 0)
        overloaded = not on_trial and ledger.is_overloaded(node)
        return Admission(node, millis, on_trial, since if on_trial else None, overloaded)

    return {key: admission(claim) for key, claim in ledger.claims.items()}


def _nodes_for_workers(ledger: Ledger) -> list[Node]:
    """On an overloaded node, workers keep what they use of their reserves."""
    agents: Counter[str | None] = Counter()
    reserves: Counter[str | None] = Counter()
    for claim in ledger.claims.values():
        refusal = claim.state.decision.refusal
        # The agent of a stream that waits for something other than CPU takes none.
        if claim.state.runs or refusal is None or refusal.reason == "InsufficientCompute":
            agents[claim.agent_node] += claim.agent_millis
        reserves[claim.worker_node] += claim.used_reserve_millis

    def for_workers(node: Node) -> Node:
        millis = max(node.cpu_millis - agents[node.name], min(reserves[node.name], node.cpu_millis))
        return replace(node, cpu_millis=millis, agent_millis=agents[node.name])

    return list(map(for_workers, ledger.nodes.values()))
