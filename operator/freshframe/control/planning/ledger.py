"""What is left of each node's CPU as streams claim it, and where a claim still fits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from freshframe.control.planning.nodes import allowed_nodes
from freshframe.control.runtime import Agent, Node
from freshframe.control.state import StreamState

MARGIN = 0.1
"""An agent needs so much more than its measured cost to come to a node, and less to stay."""
_OVERLOAD_MILLIS = 50


@dataclass(frozen=True)
class Claim:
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
    def is_guess(self) -> bool:
        return self.state.telemetry.agent_load.millis is None

    @property
    def is_measured(self) -> bool:
        """As it runs now. A cost that is only remembered is neither this nor a guess."""
        return self.state.telemetry.agent_load.seconds > 0

    @property
    def margin_millis(self) -> float:
        return (
            0 if self.is_guess else MARGIN * max(self.agent_millis - self.agent.least_cpu_millis, 0)
        )

    @property
    def used_reserve_millis(self) -> int:
        """A quiet stream's share is below its reserve."""
        stream, setting = self.state.stream, self.state.placement and self.state.decision.setting
        share = setting.cpu_millis + stream.sidecar_cpu_millis if setting else 0
        return min(self.reserve_millis, share)


class Ledger:
    def __init__(self, nodes: Sequence[Node], pools: Mapping[str, Sequence[Node]]) -> None:
        self.nodes = {node.name: node for node in nodes}
        self.claims: dict[str, Claim] = {}
        self.left: Counter[str | None] = Counter({node.name: node.cpu_millis for node in nodes})
        self._unused: Counter[str | None] = Counter()
        self._pools = pools

    def enter(self, claim: Claim) -> None:
        """In place of the stream's earlier one, and whether it fits or not."""
        if claim.key in self.claims:
            self.withdraw(claim)
        self.claims[claim.key] = claim
        self._charge(claim, 1)

    def withdraw(self, claim: Claim) -> None:
        self._charge(self.claims.pop(claim.key), -1)

    def is_overloaded(self, node: str | None) -> bool:
        return node is not None and self.left[node] + self._unused[node] < -_OVERLOAD_MILLIS

    def agent_nodes(self, claim: Claim) -> list[str]:
        """Best first: where it is, where its worker is or may be, with most room."""
        if claim.agent_node and not claim.agent.movable:
            return [claim.agent_node]
        for_worker = set(self.worker_nodes(claim))
        return sorted(
            (name for name in self.nodes if name in claim.agent.allowed_nodes),
            key=lambda name: (
                name != claim.agent_node,
                name != claim.worker_node,
                name not in for_worker,
                -self.left[name],
            ),
        )

    def worker_nodes(self, claim: Claim) -> Sequence[str]:
        pool = self._pools.get(claim.state.resource.spec.pool, ())
        allowed = allowed_nodes(claim.state, pool)
        return [node.name for node in pool] if allowed is None else allowed

    def fitted(self, claim: Claim) -> Claim | None:
        """A pod that no node is open to needs no room here: that is a fault with its own reason."""
        by_room = sorted(self.worker_nodes(claim), key=self.left.__getitem__, reverse=True)
        nodes: Sequence[str | None] = self.agent_nodes(claim)
        for node in nodes or [claim.agent_node]:
            margin = -claim.margin_millis if node == claim.agent_node else claim.margin_millis
            needed = claim.agent_millis + margin
            if node and self.left[node] < needed:
                continue
            if not by_room:
                return replace(claim, agent_node=node)
            for other in (claim.worker_node, node, *by_room[:2]):
                room = self.left[other] - needed * (other == node)
                if room >= claim.reserve_millis and other in by_room:
                    return replace(claim, agent_node=node, worker_node=other)
        return None

    def _charge(self, claim: Claim, sign: int) -> None:
        self.left[claim.agent_node] -= sign * claim.agent_millis
        self.left[claim.worker_node] -= sign * claim.reserve_millis
        self._unused[claim.worker_node] += sign * (claim.reserve_millis - claim.used_reserve_millis)
