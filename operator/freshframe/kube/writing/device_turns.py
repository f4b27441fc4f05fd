"""Whose turn it is to get a new worker, where units of a device are too few for all. No I/O.

A replacement needs a unit of its own. If none is free and none is about to be, one serving worker
stops first. No other does until that stream is warm again, so a bad image costs one camera.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from freshframe.control.runtime import Order
from freshframe.kube.objects.pods import Pod
from freshframe.kube.reading.inventory import Owned
from freshframe.resources.stream_status import STARTING_REASONS
from freshframe_inference.protocol import State


@dataclass(frozen=True)
class Turns:
    """Each by the stream's uid."""

    waiting: Mapping[str, State] = field(default_factory=dict)
    stopping: Mapping[str, Sequence[Pod]] = field(default_factory=dict)
    stopped: frozenset[str] = frozenset()
    """Those that were stopped first, and are not yet warm again."""


class _Replacement(NamedTuple):
    uid: str
    key: str
    node: str
    device: str
    serving: Sequence[Pod]


def take_turns(
    streams: Sequence[tuple[Order, Owned]],
    free_units: Mapping[tuple[str, str], int],
    silent: Collection[str],
    earlier: Turns,
) -> Turns:
    free = Counter(free_units)
    under_way: dict[str, str] = {}  # by resource, a stream that will give a unit back or be warm
    due, stopped = [], set()
    for order, owned in streams:
        if not (device := owned.children.device):
            continue
        uid, key = owned.resource.metadata.uid or "", owned.resource.key
        holders = [p for p in owned.pods if device in (p.devices or ()) and p.node not in silent]
        retired = {worker.name for worker in order.retire}
        serving = [pod for pod in holders if not pod.deleted and pod.name not in retired]
        node = None if order.hold else order.node
        if node and order.target is None and serving:
            due.append(_Replacement(uid, key, node, device, serving))
        elif node and uid in earlier.stopped and not order.warm:
            stopped.add(uid)
        if node and order.target is None and not serving:  # with nothing to lose, it goes first
            free[node, device] -= 1
            under_way[device] = key
        elif uid in stopped or _starts(order, owned) or len(holders) > 1 or holders != serving:
            under_way[device] = key

    lacking = []
    for each in due:
        if free[each.node, each.device] > 0:
            free[each.node, each.device] -= 1
            under_way[each.device] = each.key
        else:
            lacking.append(each)
    waiting, stopping = {}, {}
    for uid, key, node, device, pods in lacking:
        # A node that offers fewer than are in use could start no new worker.
        if device in under_way or free[node, device] < 0:
            cause = f"after {under_way[device]}" if device in under_way else "once one is offered"
            message = f"its new worker gets one of {device} on {node} {cause}"
            waiting[uid] = State(ok=False, reason="AwaitingDevice", message=message)
        else:
            stopping[uid], under_way[device] = pods, key
    return Turns(waiting, stopping, frozenset(stopped | stopping.keys()))


def _starts(order: Order, owned: Owned) -> bool:
    """Whether its new worker is on its way to a first result, with nothing in its way."""
    if order.target is None or order.target.fault:
        return False
    ready = owned.resource.status.condition("Ready")
    reason = ready.reason if ready else "Starting"
    awaits_agent = reason == "AgentNotConnected" and not owned.children.settings.agent.external
    return order.starting or reason in STARTING_REASONS or awaits_agent
