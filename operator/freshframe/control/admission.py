"""Gives each agent a node and its CPU, before the pools share out the rest. No I/O.

A camera must be decoded at its own rate, so an agent's CPU is a cost and no share. A stream is
admitted where that cost fits beside a *reserve* for every worker, its own included. The cost is
known only once the agent runs, so a stream starts *on trial*: if it then fits nowhere, it waits.
After its trial, only a higher weight takes its room.

This is one step for all pools, since an agent may run on a node of another pool, or of none.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import NamedTuple

from freshframe.control.estimate import reserve_millis
from freshframe.control.nodes import allowed_nodes
from freshframe.control.runtime import Agent, Node
from freshframe.control.state import Admission, StreamState
from freshframe.resources.pods import DEFAULT_AGENT_CPU_MILLIS
from freshframe_inference.protocol import State

TRIAL_SECONDS = 20.0
"""For how long a measured agent must fit, on a node so full that it may have been starved."""
_MARGIN = 0.1
"""An agent needs so much more than its cost to come to a node, and so much less to stay."""
_OVERLOAD_MILLIS = 50


class Admitted(NamedTuple):
    admissions: Mapping[str, Admission]
    """By `VideoStream.key`. A stream that is left out keeps its last."""
    nodes: Sequence[Node]
    """With what the agents leave to workers."""


@dataclass(frozen=True)
class _Claim:
    """The CPU that one stream needs, and where it has it."""

    state: StreamState
    agent: Agent
    agent_millis: int
    agent_node: str | None
    reserve_millis: int
    worker_node: str | None

    @property
    def key(self) -> str:
        return self.state.resource.key

    @property
    def weight(self) -> int:
        return self.state.resource.spec.weight

    @property
    def is_measured(self) -> bool:
        return self.state.telemetry.agent_load.seconds > 0

    @property
    def used_reserve_millis(self) -> int:
        """A quiet stream's share is below its reserve."""
        stream, setting = self.state.stream, self.state.placement and self.state.decision.setting
        share = setting.cpu_millis + stream.sidecar_cpu_millis if setting else 0
        return min(self.reserve_millis, share)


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
    ledger = _Ledger(nodes, pools)
    settled: list[_Claim] = []
    trials: list[_Claim] = []
    arrivals: list[_Claim] = []
    for state in sorted(streams, key=_rank):
        if (agent := state.stream.agent) is None:
            continue
        claim = ledger.claim_of(state, agent)
        is_homeless = claim.agent_node is None and agent.allowed_nodes and not agent.may_send
        if state.resolved.fault or (
            state.runs and not is_homeless and not state.admission.on_trial
        ):
            settled += [claim] if state.runs else []
        elif not state.runs or is_homeless:
            arrivals.append(claim)
        else:
            trials.append(claim)

    ledger.keep(settled)
    ledger.relieve()
    for claim in trials:
        if claim.is_measured:
            ledger.seat(claim)
    ledger.keep([claim for claim in trials if not claim.is_measured])
    guess_millis = median_low(
        [claim.agent_millis for claim in ledger.claims.values() if claim.is_measured] or [0]
    )
    for claim in arrivals:
        ledger.seat(claim, guess_millis)
    return Admitted(ledger.admissions(now), ledger.nodes_for_workers())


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


class _Ledger:
    """What is left of each node's CPU, as claims are entered."""

    def __init__(self, nodes: Sequence[Node], pools: Mapping[str, Sequence[Node]]) -> None:
        self.claims: dict[str, _Claim] = {}
        self._nodes = {node.name: node for node in nodes}
        self._pools = pools
        self._left: Counter[str | None] = Counter({n.name: n.cpu_millis for n in nodes})
        self._unused: Counter[str | None] = Counter()
        self._refused: dict[str, Admission] = {}
        self._vacated: set[str | None] = set()

    def claim_of(self, state: StreamState, agent: Agent) -> _Claim:
        before, placement = state.admission, state.placement
        open_again = before.node in agent.allowed_nodes or not agent.allowed_nodes
        home = (agent.node or (before.node if open_again else None)) if state.runs else None
        node = self._nodes.get(home or "")
        millis = state.telemetry.agent_load.millis
        if millis is None:
            guessed = before.cpu_millis if state.runs else 0
            millis = guessed or agent.least_cpu_millis or DEFAULT_AGENT_CPU_MILLIS
        # A request that its node can never give must not take the node from the others.
        if node is None or agent.least_cpu_millis <= node.cpu_millis:
            millis = max(millis, agent.least_cpu_millis)
        reserve = max(reserve_millis(state), state.stream.least_cpu_millis)
        return _Claim(
            state,
            agent,
            0 if agent.external else millis + agent.sidecar_cpu_millis,
            node.name if node and not agent.external else None,
            0 if state.resolved.fault else reserve + state.stream.sidecar_cpu_millis,
            placement.node if placement else None,
        )

    def keep(self, claims: Sequence[_Claim]) -> None:
        """Whether they fit or not. An agent that must leave its node gets the best other."""
        for claim in claims:
            self._enter(claim)
        for claim in claims:
            if claim.agent_node is None and (nodes := self._agent_nodes(claim)):
                fitting = (node for node in nodes if self._left[node] >= claim.agent_millis)
                self._move(claim, next(fitting, max(nodes, key=self._left.__getitem__)))

    def relieve(self) -> None:
        """Move agents off overloaded nodes, the costliest first, where another has room."""
        for claim in sorted(self.claims.values(), key=lambda claim: -claim.agent_millis):
            if self._is_overloaded(claim.agent_node):
                needed = (1 + _MARGIN) * claim.agent_millis
                if nodes := [n for n in self._agent_nodes(claim) if self._left[n] >= needed]:
                    self._move(claim, nodes[0])

    def seat(self, claim: _Claim, guess_millis: int = 0) -> None:
        """Where it fits, or else in place of lighter streams, or else nowhere."""
        is_unknown = claim.state.telemetry.agent_load.millis is None and claim.agent_millis
        seated = None
        if is_unknown and not claim.agent.least_cpu_millis and guess_millis > claim.agent_millis:
            seated = self._fitted(replace(claim, agent_millis=guess_millis))
        if seated := seated or self._fitted(claim):
            self._enter(seated)
        elif not (seated := self._preempt(claim)):
            self._refuse(claim)
        if not seated or seated.agent_node != claim.agent_node:
            self._vacated.add(claim.agent_node)

    def admissions(self, now: float) -> dict[str, Admission]:
        in_doubt = {claim.agent_node for claim in self.claims.values() if not claim.is_measured}

        def admission(claim: _Claim) -> Admission:
            before, node, since = claim.state.admission, claim.agent_node, None
            on_trial = before.on_trial and not claim.agent.external
            if on_trial and claim.is_measured and claim.state.runs:
                is_calm = node == before.node and node not in self._vacated
                since = before.fits_since if is_calm and before.fits_since is not None else now
                is_ample = (
                    is_calm and node not in in_doubt and self._left[node] >= claim.agent_millis
                )
                on_trial = not is_ample and now - since < TRIAL_SECONDS
            millis = max(claim.agent_millis - claim.agent.sidecar_cpu_millis, 0)
            overloaded = not on_trial and self._is_overloaded(node)
            return Admission(node, millis, on_trial, since if on_trial else None, overloaded)

        return {key: admission(claim) for key, claim in self.claims.items()} | self._refused

    def nodes_for_workers(self) -> list[Node]:
        """On an overloaded node, workers keep what they use of their reserves."""
        agents: Counter[str | None] = Counter()
        reserves: Counter[str | None] = Counter()
        for claim in self.claims.values():
            refusal = claim.state.decision.refusal
            # The agent of a stream that waits for something else than CPU takes none.
            if not (_is_unplanned(claim.state) and refusal and "Compute" not in refusal.reason):
                agents[claim.agent_node] += claim.agent_millis
            reserves[claim.worker_node] += claim.used_reserve_millis
        return [
            replace(
                node,
                cpu_millis=max(
                    node.cpu_millis - agents[name], min(reserves[name], node.cpu_millis)
                ),
                agent_millis=agents[name],
            )
            for name, node in self._nodes.items()
        ]

    def _enter(self, claim: _Claim) -> None:
        self.claims[claim.key] = claim
        self._charge(claim, 1)

    def _withdraw(self, claim: _Claim) -> None:
        self._charge(self.claims.pop(claim.key), -1)

    def _charge(self, claim: _Claim, sign: int) -> None:
        self._left[claim.agent_node] -= sign * claim.agent_millis
        self._left[claim.worker_node] -= sign * claim.reserve_millis
        self._unused[claim.worker_node] += sign * (claim.reserve_millis - claim.used_reserve_millis)

    def _move(self, claim: _Claim, agent_node: str) -> None:
        self._withdraw(claim)
        self._enter(replace(claim, agent_node=agent_node))

    def _is_overloaded(self, node: str | None) -> bool:
        return node is not None and self._left[node] + self._unused[node] < -_OVERLOAD_MILLIS

    def _agent_nodes(self, claim: _Claim) -> list[str]:
        """Best first: where it is, beside its worker, in its pool, with most room."""
        if claim.agent_node and not claim.agent.movable:
            return [claim.agent_node]
        pool = {node.name for node in self._pools.get(claim.state.resource.spec.pool, ())}
        avoided = claim.state.telemetry.avoidance.nodes
        return sorted(
            (name for name in self._nodes if name in claim.agent.allowed_nodes),
            key=lambda name: (
                name != claim.agent_node,
                name in avoided,
                name != claim.worker_node,
                name not in pool,
                -self._left[name],
            ),
        )

    def _worker_nodes(self, claim: _Claim) -> Sequence[str]:
        pool = self._pools.get(claim.state.resource.spec.pool, ())
        allowed = allowed_nodes(claim.state, pool)
        return [node.name for node in pool] if allowed is None else allowed

    def _fitted(self, claim: _Claim) -> _Claim | None:
        """A pod that no node is open to needs no room here: that is a fault with its own reason."""
        by_room = sorted(self._worker_nodes(claim), key=self._left.__getitem__, reverse=True)
        is_known = claim.state.telemetry.agent_load.millis is not None
        margin = _MARGIN * max(claim.agent_millis - claim.agent.least_cpu_millis, 0) * is_known
        nodes: Sequence[str | None] = self._agent_nodes(claim)
        for node in nodes or [claim.agent_node]:
            needed = claim.agent_millis + (-margin if node == claim.agent_node else margin)
            if node and self._left[node] < needed:
                continue
            if not by_room:
                return replace(claim, agent_node=node)
            for other in (claim.worker_node, node, *by_room[:2]):
                room = self._left[other] - needed * (other == node)
                if other in by_room and room >= claim.reserve_millis:
                    return replace(claim, agent_node=node, worker_node=other)
        return None

    def _preempt(self, claim: _Claim) -> _Claim | None:
        """The lightest and newest give way, and those whose room is not needed come back."""
        lighter = [each for each in self.claims.values() if each.weight < claim.weight]
        seated, withdrawn = None, []
        for each in sorted(lighter, key=lambda each: _rank(each.state), reverse=True):
            if seated or _is_unplanned(claim.state):
                break
            self._withdraw(each)
            withdrawn.append(each)
            seated = self._fitted(claim)
        if seated:
            self._enter(seated)
        taken = {seated.agent_node, seated.worker_node} - {None} if seated else set()
        for each in reversed(withdrawn):
            self._enter(each)
            if any(self._left[node] < 0 for node in taken & {each.agent_node, each.worker_node}):
                self._withdraw(each)
                self._refuse(each)
        return seated

    def _refuse(self, claim: _Claim) -> None:
        """The words stay while the cost does, or a waiting stream would be written at each pass."""
        before = claim.state.admission
        if before.refusal and before.cpu_millis == claim.agent_millis:
            self._refused[claim.key] = before
            return
        need = f"its worker {claim.reserve_millis}m"
        if claim.agent_millis:
            is_known = claim.state.telemetry.agent_load.millis is not None
            need = f"its agent {'' if is_known else 'at least '}{claim.agent_millis}m and {need}"
        agent_nodes = self._agent_nodes(claim)
        agent_fits = any(self._left[node] >= claim.agent_millis for node in agent_nodes)
        nodes = (self._worker_nodes(claim) if agent_fits else agent_nodes) or (
            agent_nodes or self._worker_nodes(claim)
        )
        nearest = max(nodes, key=self._left.__getitem__, default="none")
        is_costly = claim.agent_millis > DEFAULT_AGENT_CPU_MILLIS
        refusal = State(
            ok=False,
            reason="InsufficientCompute" if is_costly else "TooManyStreams",
            message=f"no node has the CPU to give {need}: the nearest, {nearest}, had "
            f"{max(self._left[nearest], 0)}m left beside the other streams",
        )
        self._refused[claim.key] = Admission(cpu_millis=claim.agent_millis, refusal=refusal)
