"""From nodes, specs and what workers have learned, to the planner's problem."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from freshframe import planner
from freshframe.control.runtime import Node
from freshframe.control.track import Track
from freshframe.planner.problem import MAX_OPTIONS
from freshframe.resources import EdgePool
from freshframe.resources.pods import DEFAULT_WORKER_MEMORY
from freshframe.resources.units import parse_quantity
from freshframe_inference.protocol import FIRM_PROBE_SHARE, PROBE_SHARE

CPU_GRAIN_CORES = 0.01
_HEADROOM = 1.5
_BANDWIDTH_HEADROOM = 6
"""Spare bandwidth is held from nobody, and a stream of small frames needs it for its probes."""
_THRIFT = 0.1
"""One unlucky probe sways an AoPI about this much. Among such ties, the lighter option wins."""
_IDLE_CORES = 0.001
_LIVE_SHARE = 1 - (PROBE_SHARE + FIRM_PROBE_SHARE) / 2
"""What profiling typically leaves of a share."""
_GUESSED_FRAME_RATE = 10.0
_GUESSED_RESOLUTION = 256
_GUESSED_CPU_SECONDS = 0.01
_GUESSED_BITS = 100_000
_IDLE_FRAME_RATE = 1.0
_SAME_SPEED = 1.25


@dataclass(frozen=True)
class Method:
    """How to plan. The `static` solver needs a resolution, and otherwise takes the highest."""

    solver: str = "lbcd"
    static_resolution: int | None = None


def nodes_by_pool(pools: Iterable[EdgePool], nodes: Iterable[Node]) -> dict[str, list[Node]]:
    """A node serves one pool, or two plans would hand out the same CPU."""
    ranked = sorted(pools, key=lambda pool: (-len(pool.spec.node_selector), pool.name))
    members: dict[str, list[Node]] = {pool.name: [] for pool in ranked}
    for node in nodes:
        if pool := next((p for p in ranked if _selects(p.spec.node_selector, node)), None):
            members[pool.name].append(node)
    return members


def problem_of(
    pool: EdgePool, nodes: Sequence[Node], tracks: Sequence[Track], method: Method
) -> planner.Problem:
    speeds = node_speeds(tracks)
    return planner.Problem(
        v=pool.spec.freshness_weight,
        compute_grain=CPU_GRAIN_CORES,
        headroom=_HEADROOM,
        bandwidth_headroom=_BANDWIDTH_HEADROOM,
        thrift=_THRIFT,
        nodes=tuple(
            planner.Node(
                name=node.name,
                bandwidth=node.bandwidth_bps or parse_quantity(pool.spec.node_bandwidth),
                compute=max(node.cpu_millis, 0) / 1000,
                speed=speeds.get(node.name, 1),
                memory=node.memory_bytes and max(node.memory_bytes, 0),
                slots=node.worker_slots and max(node.worker_slots, 0),
                quota_period_seconds=node.quota_period_seconds,
            )
            for node in nodes
        ),
        streams=tuple(_stream(track, pool, nodes, speeds, method) for track in tracks),
    )


def node_speeds(tracks: Iterable[Track]) -> dict[str, float]:
    """Each node's speed against the others', from the same work measured on several."""
    costs: dict[object, list[tuple[str, float]]] = defaultdict(list)
    for track in tracks:
        info = track.report.source_info if track.report else None
        if info and track.profile and track.profile_node:
            shape = round(info.width / max(info.height, 1), 1)
            for option in track.profile.options:
                work = (option.model, option.resolution, shape)
                costs[work].append((track.profile_node, max(option.cpu_seconds, 1e-6)))
    ratios: dict[str, list[float]] = defaultdict(list)
    for measured in costs.values():
        if len({node for node, _ in measured}) > 1:
            typical = statistics.geometric_mean(seconds for _, seconds in measured)
            for node, seconds in measured:
                ratios[node].append(typical / seconds)
    speeds = {node: statistics.median(values) for node, values in ratios.items()}
    return {
        n: _within(s, 0.01, 100) for n, s in speeds.items() if abs(math.log(s, _SAME_SPEED)) > 1
    }


def _selects(selector: Mapping[str, str] | None, node: Node) -> bool:
    return (selector or {}).items() <= node.labels.items()


def _within(value: float, least: float, most: float) -> float:
    """A worker's figure, held to what the planner takes, so that it cannot fail the pool."""
    return min(max(value, least), most)


def _stream(
    track: Track, pool: EdgePool, nodes: Sequence[Node], speeds: Mapping[str, float], method: Method
) -> planner.Stream:
    spec, allowed = track.resource.spec, track.stream.allowed_nodes
    pod = spec.pods.over(pool.spec.pods).worker
    names = tuple(
        node.name
        for node in (nodes if pod.node_selector or allowed is not None else ())
        if _selects(pod.node_selector, node) and (allowed is None or node.name in allowed)
    )
    anywhere = len(names) == len(nodes) or (not pod.node_selector and allowed is None)
    totals = track.report.totals if track.report else None
    upload_seconds = totals.upload_seconds / totals.frames if totals and totals.frames else 0
    frame_rate = (track.profile and track.profile.frame_rate) or _GUESSED_FRAME_RATE
    learned = () if track.idle else _options(track, speeds.get(track.profile_node or "", 1))
    return planner.Stream(
        name=track.resource.key,
        options=learned or (_guess(track, pool, method),),
        policies=tuple(spec.policies),
        weight=spec.weight,
        min_accuracy=spec.min_accuracy_percent and spec.min_accuracy_percent / 100,
        frame_rate=_IDLE_FRAME_RATE if track.idle else _within(frame_rate, 0.01, 1000),
        fixed_delay_seconds=_within(upload_seconds, 0, 60),
        compute_overhead=_IDLE_CORES,
        max_compute=1,
        memory=parse_quantity(pod.memory or DEFAULT_WORKER_MEMORY),
        allowed_nodes=None if anywhere else names,
        previous=_previous(track),
        static_resolution=method.static_resolution,
    )


def _options(track: Track, speed: float) -> tuple[planner.Option, ...]:
    assert track.config
    models = {model.name for model in track.config.models}
    return tuple(
        planner.Option(
            model=option.model,
            resolution=int(_within(option.resolution, 1, 10**5)),
            accuracy=_within(option.accuracy, 0.01, 1),
            bits=_within(option.bits, 1, 1e9) / _LIVE_SHARE,
            work=_within(option.cpu_seconds, 1e-6, 1e4) * speed / _LIVE_SHARE,
            variation=_within(option.cpu_variation, 0, 1),
            error_run_seconds=_within(option.error_run_seconds, 0, 3600),
        )
        for option in (track.profile.options if track.profile else ())
        if option.model in models
    )[:MAX_OPTIONS]


def _guess(track: Track, pool: EdgePool, method: Method) -> planner.Option:
    """The one option of a stream that has not yet shown what its frames cost."""
    assert track.config
    wanted = method.static_resolution or _GUESSED_RESOLUTION
    return planner.Option(
        model=track.config.models[0].name,
        resolution=min(track.config.resolutions, key=lambda offered: abs(offered - wanted)),
        accuracy=max(pool.spec.min_accuracy_percent / 100, 0.9),
        bits=_GUESSED_BITS,
        work=_GUESSED_CPU_SECONDS,
        variation=0.1,
    )


def _previous(track: Track) -> planner.Placement | None:
    if track.placement is None:
        return None
    setting = track.placement.setting
    return planner.Placement(
        node=track.placement.node,
        model=setting.model,
        resolution=setting.resolution,
        policy=planner.Policy(setting.policy),
        bandwidth=setting.bandwidth_bps,
        compute=setting.cpu_millis / 1000,
    )
