"""What each node's cameras use, and how many more of their kind would fit beside them."""

from collections.abc import Iterable
from statistics import fmean

from freshframe.control.view import PoolView, StreamView
from freshframe.resources import VideoStreamStatus
from freshframe.resources.pool import NodeUse
from freshframe.web.schema import Limit, NodeRoom

_Use = dict[Limit, float]


def node_rooms(
    pool: PoolView, streams: Iterable[StreamView], machine_millis: int | None
) -> tuple[NodeRoom, ...]:
    """`machine_millis` is the CPU of the one machine that has all nodes and agents, if one does."""
    statuses = {stream.resource.key: stream.resource.status for stream in streams}
    asked = {stream.name: stream for stream in pool.problem.streams}
    node_of = {placed.name: placed.node for placed in pool.plan.streams if placed.name in statuses}
    uses = {key: _use(statuses[key], asked[key].memory) for key in node_of}
    serving = [use for key, use in uses.items() if (now := statuses[key].measured) and now.fps]
    typical = {limit: fmean(use[limit] for use in serving) for limit in Limit} if serving else {}
    planned = {node.name: node for node in pool.problem.nodes}
    everywhere = sum(_use(status, 0)[Limit.MACHINE] for status in statuses.values())

    def room_of(node: NodeUse) -> NodeRoom:
        guests = [key for key, name in node_of.items() if name == node.name]
        measured = [now for key in guests if (now := statuses[key].measured)]
        used = {limit: sum(uses[key][limit] for key in guests) for limit in Limit}
        cpu_millis = sum(now.cpu_millis for now in measured)
        # The agents that a runtime places have already been taken from the capacity.
        used |= {Limit.CPU: cpu_millis, Limit.MACHINE: everywhere}
        linked = [key for key in guests if asked[key].agent_node != node.name]
        used[Limit.BANDWIDTH] = sum(uses[key][Limit.BANDWIDTH] for key in linked)
        capacities = {
            Limit.CPU: node.cpu_capacity_millis,
            Limit.BANDWIDTH: node.bandwidth_capacity_bps,
            Limit.MEMORY: planned[node.name].memory,
            Limit.DEVICE: node.device_capacity_millis,
            Limit.WORKERS: planned[node.name].slots,
            Limit.MACHINE: machine_millis,
        }
        fits = {
            limit: max(0, int((capacity - used[limit]) / typical[limit]))
            for limit, capacity in capacities.items()
            if capacity is not None and typical.get(limit)
        }
        limit = min(fits, key=fits.__getitem__, default=None)
        known = bool(measured) or not guests
        return NodeRoom(
            name=node.name,
            used_cpu_millis=cpu_millis if known else None,
            used_bandwidth_bps=round(used[Limit.BANDWIDTH]) if known else None,
            agent_cpu_millis=sum(now.agent_cpu_millis or 0 for now in measured) if known else None,
            more_cameras=fits[limit] if limit and known else None,
            limit=limit if known else None,
        )

    return tuple(map(room_of, pool.resource.status.nodes))


def _use(status: VideoStreamStatus, memory: float) -> _Use:
    use = dict.fromkeys(Limit, 0.0) | {Limit.MEMORY: memory, Limit.WORKERS: 1}
    if now := status.measured:
        both = now.cpu_millis + (now.agent_cpu_millis or 0)
        use[Limit.CPU] = both if status.agent else now.cpu_millis
        use[Limit.MACHINE] = both
        use[Limit.BANDWIDTH] = now.bandwidth_bps
        use[Limit.DEVICE] = now.device_millis or 0
    return use
