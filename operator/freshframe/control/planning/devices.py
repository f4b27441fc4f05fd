"""In a pool with an accelerator, compute is the device's time: 1 is all of one device's.

Kubernetes hands out a device in whole units and cannot overcommit them, so a device plugin that
shares one advertises it several times. A unit only admits a worker. How much of the device that
worker may use is the plan's decision, and the worker holds itself to it.
"""

from collections.abc import Sequence
from dataclasses import replace

from freshframe import planner
from freshframe.control.runtime import Node, Units
from freshframe.control.state import PoolState, StreamState
from freshframe.resources.accelerator import Accelerator
from freshframe.resources.pool import NodeUse
from freshframe_inference.protocol import State

_NONE = Units(advertised=0, free=0)
_FULL = ("TooManyStreams", "InsufficientCompute")


def on_devices(
    problem: planner.Problem,
    accelerator: Accelerator,
    nodes: Sequence[Node],
    states: Sequence[StreamState],
) -> planner.Problem:
    """The same problem, about the devices' time. CPU then only limits the number of workers."""
    sidecar_millis = max((state.stream.sidecar_cpu_millis for state in states), default=0)

    def device(planned: planner.Node, node: Node) -> planner.Node:
        slots = [max(node.cpu_millis, 0) // (accelerator.cpu_millis + sidecar_millis)]
        slots += [] if planned.slots is None else [planned.slots]
        devices = 1.0
        if units := units_of(node, accelerator):
            slots.append(units.free)
            devices = units.advertised / (accelerator.replicas or units.advertised or 1)
        return replace(planned, compute=devices, slots=min(slots), quota_period_seconds=None)

    def user(stream: planner.Stream, state: StreamState) -> planner.Stream:
        return replace(
            stream,
            compute_overhead=0,
            min_compute=0,
            max_compute=stream.max_compute if state.telemetry.idle else None,
            max_threads=1,
            parallelism=1,
            memory=stream.memory + state.stream.sidecar_memory_bytes,
            activity=stream.activity and replace(stream.activity, frame_work=0),
        )

    return replace(
        problem,
        nodes=tuple(map(device, problem.nodes, nodes)),
        streams=tuple(map(user, problem.streams, states)),
    )


def units_of(node: Node, accelerator: Accelerator | None) -> Units | None:
    """None where nothing counts them: locally, or if the pool names no resource."""
    if accelerator is None or accelerator.resource is None or node.devices is None:
        return None
    return node.devices.get(accelerator.resource, _NONE)


def use_of_device(use: NodeUse, pool: PoolState) -> NodeUse:
    """Given a node's use with its compute put down as CPU."""
    if (accelerator := pool.resource.spec.accelerator) is None:
        return use
    room_millis = next((node.cpu_millis for node in pool.nodes if node.name == use.name), 0)
    return use.model_copy(
        update={
            "device_millis": use.cpu_millis,
            "device_capacity_millis": use.cpu_capacity_millis,
            "cpu_millis": use.streams * accelerator.cpu_millis,
            "cpu_capacity_millis": max(room_millis, 0),
        }
    )


def missing_device(pool: PoolState) -> State | None:
    accelerator, nodes = pool.resource.spec.accelerator, pool.problem.nodes
    if accelerator is None or not nodes or any(node.compute for node in nodes):
        return None
    message = f"no node of the pool advertises {accelerator.resource}; check its device plugin"
    return State(ok=False, reason="DeviceMissing", message=message)


def explained(refusal: State, pool: PoolState) -> State:
    """The planner's refusal, in terms of the pool's device if that is the cause."""
    accelerator = pool.resource.spec.accelerator
    if accelerator is None or refusal.reason not in _FULL:
        return refusal
    if missing := missing_device(pool):
        return missing
    units = [each for node in pool.nodes if (each := units_of(node, accelerator))]
    if not units or sum(each.free for each in units) > len(pool.plan.streams):
        return refusal
    return State(
        ok=False,
        reason="DeviceFull",
        message=f"all {sum(each.advertised for each in units)} of {accelerator.resource} are "
        "taken, and a worker needs one; have the device plugin share the device among more pods",
    )
