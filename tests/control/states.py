"""States as the loop would carry them, from made-up observations."""

from dataclasses import replace

from freshframe import planner
from freshframe.control.planning import pool_plan
from freshframe.control.planning.estimate import Method, slot_accuracy
from freshframe.control.reading import telemetry
from freshframe.control.reading.resolve import resolve
from freshframe.control.runtime import Node, Stream, Worker, World
from freshframe.control.state import Decision, Resolved, StreamState
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.protocol import (
    OptionProfile,
    Profile,
    Report,
    Setting,
    SourceInfo,
    State,
    Totals,
)

GOOD = State(ok=True, reason="Good")
OPTION = {"model": "yolox-nano", "resolution": 256, "policy": "OnDemand"}
SETTING = Setting(**OPTION, cpu_millis=100, bandwidth_bps=10**6)
OLD, NEW = Worker("old", "a", "http://old"), Worker("new", "b", "http://new")
NODES = [Node("a", 200, 10**7)]


def pool(name="default", status=None, **spec):
    fields = {"metadata": {"name": name}, "spec": spec, "status": status or {}}
    return pool_plan.restored_pool(EdgePool.model_validate(fields), 0)


def stream(*workers, name="gate", node="a", **spec):
    resource = VideoStream.model_validate(
        {"metadata": {"name": name, "generation": 1}, "spec": {"source": {"url": "a.mp4"}, **spec}}
    )
    world = World((), CATALOGUE, (), ())
    placement = node and planner.Placement(node=node, **OPTION, compute=0.1, bandwidth=10**6)
    made = StreamState(
        Stream(resource, workers),
        resolve(resource, {"default": pool().resource}, world, Resolved()),
        telemetry.restored(resource, 0),
        Decision(placement, placement and SETTING),
    )
    return telemetry.followed(made, made, 0)


def report(agent=True, slowness=1, evidence=20, **changes):
    options = [
        OptionProfile(
            model="yolox-nano",
            resolution=side,
            accuracy=accuracy,
            evidence=evidence,
            error_run_seconds=0,
            cpu_seconds=slowness * side**2 / 2e7,
            cpu_variation=0.1,
            bits=side**2,
        )
        for side, accuracy in [(256, 0.6 if evidence else 0.9), (640, 1)]
    ]
    fields = {
        "boot_id": "boot",
        "setting": SETTING,
        "models": GOOD,
        "agent_connected": agent,
        "source": GOOD,
        "source_info": SourceInfo(codec="h264", width=640, height=360, fps=10),
        "totals": Totals(results=1),
        "age_seconds": 0.1,
        "profile": Profile(reference_model="yolox-nano", frame_rate=10, options=options),
    }
    return Report(**fields | changes)


def serving(worker=OLD, name="gate", **changes):
    return telemetry.heard(
        stream(worker, name=name, node=worker.node), worker, report(**changes), 0
    )


def planned(of, *streams, nodes=NODES, slot_ends_at=None):
    """The pool and the streams after a pass."""
    accuracy = None
    if (now := slot_ends_at) is not None:
        totals = [telemetry.totals_so_far(state, now) for state in streams]
        streams = [telemetry.slot_ended(*pair, now) for pair in zip(streams, totals, strict=True)]
        of, accuracy = (
            pool_plan.next_slot(of, now),
            slot_accuracy(zip(streams, totals, strict=True)),
        )
    of, decisions = pool_plan.plan_pool(of, nodes, streams, accuracy, Method())
    return of, *(replace(s, decision=decisions.get(s.resource.key, s.decision)) for s in streams)
