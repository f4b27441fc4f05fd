"""Which nodes a pool has, and which of those a stream may use."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from freshframe.control.runtime import Node
from freshframe.control.state import StreamState
from freshframe.resources import EdgePool


def nodes_by_pool(pools: Iterable[EdgePool], nodes: Iterable[Node]) -> dict[str, list[Node]]:
    """A node serves one pool, or two plans would hand out the same CPU."""
    ranked = sorted(pools, key=lambda pool: (-len(pool.spec.node_selector), pool.name))
    members: dict[str, list[Node]] = {pool.name: [] for pool in ranked}
    for node in nodes:
        if pool := next((p for p in ranked if _selects(p.spec.node_selector, node)), None):
            members[pool.name].append(node)
    return members


def allowed_nodes(state: StreamState, nodes: Sequence[Node]) -> tuple[str, ...] | None:
    """None for all."""
    selector, allowed = state.resolved.pods.worker.node_selector, state.stream.allowed_nodes
    avoided = state.telemetry.avoidance.nodes
    if not selector and allowed is None and not avoided:
        return None
    names = [
        n.name for n in nodes if _selects(selector, n) and (allowed is None or n.name in allowed)
    ]
    # With nowhere else to go, it goes on trying where it is.
    names = [name for name in names if name not in avoided] or names
    return None if len(names) == len(nodes) else tuple(names)


def without_held(nodes: Iterable[Node], streams: Iterable[StreamState]) -> list[Node]:
    """Less the CPU of streams that serve on outside every plan, for want of a pool or a model."""
    held: Counter[str] = Counter()
    for state in streams:
        if state.resolved.fault and (placement := state.placement):
            setting = state.decision.setting
            held[placement.node] += (
                setting.cpu_millis if setting else round(1000 * placement.compute)
            )
    return [
        replace(n, cpu_millis=n.cpu_millis - held[n.name]) if n.name in held else n for n in nodes
    ]


def _selects(selector: Mapping[str, str] | None, node: Node) -> bool:
    return not selector or selector.items() <= node.labels.items()
