"""Short ways to make problems, and the promises that every plan must keep."""

import json
import math
from dataclasses import replace

import pytest

from freshframe.planner import Node, Option, Policy, Problem, Stream, predict


def option(**fields):
    return Option(**{"model": "m", "resolution": 1, "accuracy": 0.8, "bits": 1, "work": 1} | fields)


def stream(name="s", **fields):
    return Stream(**{"name": name, "options": [option()]} | fields)


def node(name="a", **fields):
    return Node(**{"name": name, "bandwidth": 10, "compute": 10} | fields)


def camera(name="s", **fields):
    detector = option(accuracy=0.95, bits=1e5, work=0.01, variation=0.1)
    live = {"options": [detector], "policies": tuple(Policy), "frame_rate": 10}
    return stream(name, **live | {"compute_overhead": 0.003} | fields)


def box(name="a", **fields):
    return node(name, **{"bandwidth": 1e7, "compute": 0.5} | fields)


def live(nodes, streams, **fields):
    return Problem(
        nodes=nodes, streams=streams, **{"compute_grain": 0.01, "headroom": 1.5} | fields
    )


def after(problem, plan):
    """The problem with its streams running as in the plan."""
    running = {placed.name: placed for placed in plan.streams}
    streams = [replace(s, previous=running.get(s.name)) for s in problem.streams]
    return replace(problem, streams=streams)


def check_plan(problem, plan):
    streams = {s.name: s for s in problem.streams}
    nodes = {n.name: n for n in problem.nodes}
    assert sorted(s.name for s in (*plan.streams, *plan.unplaced)) == sorted(streams)
    assert all(waiting.reason.isalpha() and waiting.message for waiting in plan.unplaced)
    json.dumps(plan.to_json(), allow_nan=False)
    assert plan.lower_bound <= plan.objective

    for host in problem.nodes:
        guests = [placed for placed in plan.streams if placed.node == host.name]
        linked = [p for p in guests if streams[p.name].agent_node != host.name]
        assert sum(p.bandwidth for p in linked) <= host.bandwidth * (1 + 1e-9)
        assert sum(p.compute for p in guests) <= host.compute * (1 + 1e-9)
        assert host.slots is None or len(guests) <= host.slots
        assert host.memory is None or sum(streams[p.name].memory for p in guests) <= host.memory

    for placed in plan.streams:
        wanted, host = streams[placed.name], nodes[placed.node]
        key = placed.model, placed.resolution
        chosen = next(o for o in wanted.options if (o.model, o.resolution) == key)
        assert placed.policy in wanted.policies
        assert wanted.allowed_nodes is None or placed.node in wanted.allowed_nodes
        assert placed.compute <= (wanted.max_compute or math.inf) * (1 + 1e-9)
        assert placed.compute >= wanted.min_compute * (1 - 1e-9)
        assert 1 <= placed.threads <= wanted.max_threads
        best = max(o.accuracy for o in wanted.options)
        assert chosen.accuracy >= min(wanted.min_accuracy or 0, best)
        if problem.compute_grain:
            grains = placed.compute / problem.compute_grain
            assert grains == pytest.approx(round(grains))
        camera_rate = wanted.frame_rate or math.inf
        assert 0 < placed.frame_rate <= camera_rate * (1 + 1e-9)
        if placed.policy is Policy.FCFS and not wanted.activity:
            inference_rate = (placed.compute - wanted.compute_overhead) * host.speed / chosen.work
            assert min(placed.bandwidth / chosen.bits, camera_rate) < inference_rate
        weights = [streams[each.name].weight for each in plan.streams]
        worth = problem.queue * sum(weights) / len(weights) / (problem.v * wanted.weight)
        expected = predict(
            wanted, chosen, placed.policy, host, placed.bandwidth, placed.compute, worth
        )
        assert placed.aopi == pytest.approx(expected.aopi, rel=1e-5)
