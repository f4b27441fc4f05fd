"""Between what workers measure and the planner's terms: reports to a problem, and back."""

import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from freshframe import planner
from freshframe.control.learned.speeds import Cost
from freshframe.control.planning import substreams
from freshframe.control.planning.nodes import allowed_nodes
from freshframe.control.runtime import Node
from freshframe.control.state import PoolState, StreamState
from freshframe.resources.stream import Mode
from freshframe.resources.stream_status import AssignmentStatus, Measured
from freshframe.resources.units import format_bandwidth, parse_quantity
from freshframe_inference.protocol import (
    AUDIT_SHARE,
    CHECK_SECONDS,
    FIRM_PROBE_SHARE,
    FRAME_SHARE,
    PROBE_SHARE,
    Setting,
    Totals,
)

CPU_GRAIN_CORES, _WATCHING_GRAIN_CORES = 0.01, 0.001
"""A share that is also a pod's limit can be no finer than the first."""
LEAST_RESERVE_MILLIS = 50
_LEAST_MILLIS = 6
"""On less, a worker can do little but answer its agent and its controller."""
_HEADROOM = 1.5
_BANDWIDTH_HEADROOM = 6
"""Spare bandwidth is held from nobody, and a stream of small frames needs it for its probes."""
_THRIFT = 0.1
"""One unlucky probe sways an AoPI about this much. Among such ties, the lighter option wins."""
_LEAST_MOVE_COST, _MOST_MOVE_COST = 0.3, 5
_WORKER_START_CPU_SECONDS, _PAYBACK_SECONDS = 2.0, 30.0
_IDLE_CORES, _IDLE_LOOK_RATE = 0.002, 0.2
_LIVE_SHARE = 1 - (PROBE_SHARE + FIRM_PROBE_SHARE) / 2
"""What profiling typically leaves of a share."""
_GUESSED_FRAME_RATE = 10.0
_GUESSED_RESOLUTION = 256
_GUESSED_CPU_SECONDS = 0.01
_GUESSED_BITS = 100_000
_IDLE_FRAME_RATE = 1.0
_IDLE_MOST_MILLIS, _IDLE_WATCHING_MILLIS = 50, 10
"""A share that is also a limit must leave enough to answer the controller."""
_BANDWIDTH_GRAIN_BPS = 1000
_GUESSED_ACTIVITY = planner.Activity(
    share=1, drift_rate=0.25, frame_work=0.0004, agent_frame_work=0.001
)
_AUDIT_CORES, _DOUBTFUL_AUDIT_CORES = 0.002, 0.02
_WATCHING_LIVE_SHARE = 1 - AUDIT_SHARE
_LEAST_RUN_SECONDS = 0.3
"""What a scale is too low to show, the next look will not show either."""
_BURST_MILLIS = 1000
"""All that one thread can use, so that no quota slows a look. The worker holds its own mean."""
_MOST_THREADS = 4


@dataclass(frozen=True)
class Method:
    """How to plan. The `static` solver needs a resolution, and otherwise takes the highest."""

    solver: str = "lbcd"
    static_resolution: int | None = None
    static_fps: float | None = None
    """The frames that it follows a second. By default all, and a few while nothing moves."""


def problem_of(
    pool: PoolState, nodes: Sequence[Node], streams: Sequence[StreamState], method: Method
) -> planner.Problem:
    spec, speeds = pool.resource.spec, pool.speeds.by_node
    all_watch = all(state.resource.spec.mode is Mode.WATCH for state in streams)
    return planner.Problem(
        v=spec.freshness_weight,
        compute_grain=_WATCHING_GRAIN_CORES if all_watch else CPU_GRAIN_CORES,
        headroom=_HEADROOM,
        bandwidth_headroom=_BANDWIDTH_HEADROOM,
        thrift=_THRIFT,
        move_cost=_move_cost(nodes, len(streams), spec.slot_seconds),
        nodes=tuple(
            planner.Node(
                name=node.name,
                bandwidth=node.bandwidth_bps or parse_quantity(spec.node_bandwidth),
                compute=max(node.cpu_millis, 0) / 1000,
                speed=speeds.get(node.name, 1),
                memory=node.memory_bytes and max(node.memory_bytes, 0),
                slots=node.worker_slots and max(node.worker_slots, 0),
                quota_period_seconds=node.quota_period_seconds,
            )
            for node in nodes
        ),
        streams=tuple(_stream(state, pool, nodes, speeds, method) for state in streams),
    )


def _move_cost(nodes: Sequence[Node], streams: int, slot_seconds: float) -> float:
    """A move starts a worker. In a full pool, that takes the CPU that a stream gets in a minute."""
    cores_each = sum(max(node.cpu_millis, 1) for node in nodes) / 1000 / max(streams, 1)
    earned = max(cores_each * max(slot_seconds, _PAYBACK_SECONDS), 1e-3)
    return round(min(max(_WORKER_START_CPU_SECONDS / earned, _LEAST_MOVE_COST), _MOST_MOVE_COST), 2)


def costs_of(streams: Iterable[StreamState]) -> Iterator[Cost]:
    """What like work has cost on each node, from which their speeds follow."""
    for state in streams:
        report, known = state.report, state.telemetry
        if report and (info := report.source_info) and known.profile and known.profile_node:
            shape = round(info.width / max(info.height, 1), 1)
            for option in known.profile.options:
                work = option.model, option.resolution, shape
                yield work, known.profile_node, option.cpu_seconds


def setting_of(
    placement: planner.Placement, bursts: bool = False, fixed_cpu_millis: int | None = None
) -> Setting:
    """A placement as its worker is told of it. On a device the CPU is fixed, and may burst."""
    share_millis = max(round(placement.compute * 1000), 1)
    cpu_millis = fixed_cpu_millis or share_millis
    ceiling_millis = max(_BURST_MILLIS * placement.threads, cpu_millis)
    grains = max(int(placement.bandwidth + 0.5) // _BANDWIDTH_GRAIN_BPS, 1)
    return Setting(
        model=placement.model,
        resolution=placement.resolution,
        policy=placement.policy,
        cpu_millis=cpu_millis,
        cpu_limit_millis=ceiling_millis if bursts or fixed_cpu_millis else None,
        threads=placement.threads,
        device_millis=share_millis if fixed_cpu_millis else None,
        bandwidth_bps=grains * _BANDWIDTH_GRAIN_BPS,
    )


def assignment_status(state: StreamState) -> AssignmentStatus | None:
    """A placement as the status shows it."""
    if (placement := state.placement) is None or (setting := state.decision.setting) is None:
        return None
    known = state.decision.predicted_aopi_seconds is not None
    placed = placement if known and isinstance(placement, planner.Placed) else None
    on_twice = placed.aopi_on_twice_the_compute if placed else None
    pace = placed.pace if placed and setting.pace and setting.pace.search_resolution else None
    borrowed_millis = setting.pace.borrowed_millis if setting.pace else 0
    return AssignmentStatus(
        node=placement.node,
        model=setting.model,
        resolution=setting.resolution,
        policy=setting.policy,
        cpu=f"{setting.cpu_millis}m",
        cpu_limit=f"{setting.cpu_limit_millis}m" if setting.cpu_limit_millis else None,
        threads=setting.threads if setting.threads > 1 else None,
        device_millis=setting.device_millis,
        bandwidth=format_bandwidth(setting.bandwidth_bps),
        followed_fps=round(1 / pace.frame_seconds, 1) if pace else None,
        looks_per_second=round(1 / pace.look_seconds, 1) if pace else None,
        borrowed_cpu=f"{borrowed_millis}m" if borrowed_millis else None,
        aopi_on_twice_the_cpu_seconds=on_twice and round(on_twice, 3),
        predicted_aopi_seconds=state.decision.predicted_aopi_seconds,
    )


def placement_of(given: AssignmentStatus) -> planner.Placement:
    """The placement that an earlier controller left in a status."""
    return planner.Placement(
        node=given.node,
        model=given.model,
        resolution=given.resolution,
        policy=given.policy,
        bandwidth=parse_quantity(given.bandwidth),
        compute=given.device_millis / 1000 if given.device_millis else parse_quantity(given.cpu),
        threads=given.threads or 1,
    )


def reserve_millis(state: StreamState) -> int:
    """The part of a worker's share that no new camera's agent may take.

    For one that watches, it is what reports every frame and makes every look that can be due.
    """
    profile, setting = state.telemetry.profile, state.decision.setting
    if accelerator := state.resolved.accelerator:
        return accelerator.cpu_millis
    if state.admission.on_trial or not (profile and profile.activity and setting):
        return LEAST_RESERVE_MILLIS
    look_seconds = sum(
        option.look_cpu_seconds or option.cpu_seconds
        for option in profile.options
        if (option.model, option.resolution) == (setting.model, setting.resolution)
    )
    following = profile.activity.frame_cpu_seconds * (profile.frame_rate or 0)
    looking = profile.activity.share * look_seconds / CHECK_SECONDS
    cores = max(following / FRAME_SHARE, (following + looking) / _LIVE_SHARE)
    return max(round(min(1000 * cores, setting.cpu_millis)), LEAST_RESERVE_MILLIS)


def slot_accuracy(streams: Iterable[tuple[StreamState, Totals]]) -> float | None:
    """The mean accuracy of a slot that has ended, which the virtual queue is fed.

    A stream whose slot held nothing has no part in it.
    """
    accuracies = []
    for state, totals in streams:
        measured = state.telemetry.measured
        expected = state.report.expected_accuracy if state.report else None
        if expected is not None and (totals.audits or totals.results_with_objects):
            accuracies.append(_within(expected, 0, 1))
        elif totals.audits:
            accuracies.append(totals.audits_correct / totals.audits)
        elif totals.results_with_objects and measured and measured.accuracy is not None:
            accuracies.append(measured.accuracy)
    return statistics.fmean(accuracies) if accuracies else None


def measure(state: StreamState, totals: Totals) -> Measured | None:
    report = state.report
    if state.placement is None or totals.seconds <= 0:
        return None
    fps = totals.results / totals.seconds
    accuracy = report.accuracy if report else None
    age = totals.age_integral / totals.aged_seconds if totals.aged_seconds > 0 else None
    setting = (report and report.setting) or state.placement
    profile = state.telemetry.profile
    known = [
        option
        for option in (profile.options if profile else ())
        if (option.model, option.resolution) == (setting.model, setting.resolution)
    ]
    aopi = age
    if age is not None and fps and known:
        # Recent audits alone are too few: one failure in them would double the figure.
        steady = known[0].accuracy if accuracy is None else (known[0].accuracy + accuracy) / 2
        share, interval, drift = 1.0, 1 / fps, 0.0
        if profile and profile.activity:
            # The profile's share fades slowly, and the scene may have been empty all this slot.
            occupied = totals.results_with_objects / totals.results
            seen = max(occupied, totals.looks * CHECK_SECONDS / totals.seconds)
            share = _within(min(profile.activity.share, seen), 0, 1)
            interval = max(share * totals.seconds / max(totals.looks, 1), interval)
            drift = planner.drift_age(_within(profile.activity.drift_rate, 0, 100), interval)
        run_seconds = max(known[0].error_run_seconds, 0)
        errors = planner.error_age(_within(steady, 0.01, 1), interval, run_seconds)
        aopi = age + share * (errors + drift)
    return Measured(
        upload_fps=round(totals.frames / totals.seconds, 1),
        fps=round(fps, 1),
        looks_per_second=round(totals.looks / totals.seconds, 1),
        cpu_millis=round(1000 * totals.cpu_seconds / totals.seconds),
        device_millis=round(1000 * totals.device_seconds / totals.seconds)
        if state.resolved.accelerator
        else None,
        agent_cpu_millis=round(1000 * totals.agent_cpu_seconds / totals.agent_seconds)
        if totals.agent_seconds > 0
        else None,
        memory_bytes=round(state.telemetry.worker_memory.mean_bytes) or None,
        agent_memory_bytes=round(state.telemetry.agent_memory.mean_bytes) or None,
        bandwidth_bps=round(8 * totals.bytes / totals.seconds),
        accuracy=None if accuracy is None else round(accuracy, 2),
        age_seconds=None if age is None else round(age, 3),
        aopi_seconds=None if aopi is None else round(aopi, 3),
        drops={reason: count for reason, count in totals.drops.items() if count},
    )


def _within(value: float, least: float, most: float) -> float:
    """A worker's figure, held to what the planner takes, so that it cannot fail the pool."""
    return min(max(value, least), most)


def _stream(
    state: StreamState,
    pool: PoolState,
    nodes: Sequence[Node],
    speeds: Mapping[str, float],
    method: Method,
) -> planner.Stream:
    spec = state.resource.spec
    totals = state.report.totals if state.report else None
    upload_seconds = totals.upload_seconds / totals.frames if totals and totals.frames else 0
    frame_rate = (
        state.telemetry.profile and state.telemetry.profile.frame_rate
    ) or _GUESSED_FRAME_RATE
    speed = speeds.get(state.telemetry.profile_node or "", 1)
    learned = () if state.telemetry.idle else _options(state, speed)
    activity = _activity(state, speed, bool(learned))
    max_threads, parallelism = _threading(state)
    return planner.Stream(
        name=state.resource.key,
        options=learned or (_guess(state, pool, method),),
        policies=spec.policies,
        weight=spec.weight,
        min_accuracy=spec.min_accuracy_percent and spec.min_accuracy_percent / 100,
        frame_rate=_IDLE_FRAME_RATE if state.telemetry.idle else _within(frame_rate, 0.01, 1000),
        fixed_delay_seconds=_within(upload_seconds, 0, 60),
        compute_overhead=_IDLE_CORES + _idle_looking(activity, learned),
        min_compute=max(state.stream.least_cpu_millis, _LEAST_MILLIS) / 1000,
        max_compute=_most_cores(state, parallelism),
        max_threads=max_threads,
        parallelism=parallelism,
        allowed_nodes=allowed_nodes(state, nodes),
        previous=state.placement,
        static_resolution=method.static_resolution,
        activity=activity,
        agent_node=state.admission.node,
    )


def _idle_looking(activity: planner.Activity | None, options: Sequence[planner.Option]) -> float:
    """The cores for surveys and clutter, which are looked at whatever the plan says."""
    if not (activity and options):
        return 0
    look_seconds = min(each.work for each in options if each.resolution == options[-1].resolution)
    return min((1 - activity.share) * _IDLE_LOOK_RATE * look_seconds, _LEAST_MILLIS / 2000)


def _threading(state: StreamState) -> tuple[int, float]:
    """The most threads that it could use, and the cores that its frames now keep busy."""
    profile = state.telemetry.profile
    if state.telemetry.idle or not (profile and (known := profile.threading)):
        return 1, 1
    most = max(int(min(known.cores, _MOST_THREADS, state.stream.most_cpu_millis / 1000)), 1)
    return most, _within(known.parallelism, 1, most)


def _most_cores(state: StreamState, parallelism: float) -> float:
    """An idle stream is capped, or the cost of a resize would let it keep its share."""
    idle = _IDLE_WATCHING_MILLIS if state.resource.spec.mode is Mode.WATCH else _IDLE_MOST_MILLIS
    usable = idle if state.telemetry.idle else 1000 * parallelism
    millis = min(usable, state.stream.most_cpu_millis)
    return max(millis, state.stream.least_cpu_millis, 1) / 1000


def _activity(state: StreamState, speed: float, learned: bool) -> planner.Activity | None:
    """A worker's word holds over the spec's, since an older worker or agent does not watch."""
    profile, config = state.telemetry.profile, state.resolved.config
    if not (learned and profile):
        return _GUESSED_ACTIVITY if config and config.watch and not state.telemetry.idle else None
    if not (activity := profile.activity):
        return None
    in_doubt = state.report and state.report.wants_audits
    # A short visit costs more than its length: it is all first looks, and its errors outlast it.
    rest = 1 - _within(activity.share, 0, 1)
    return planner.Activity(
        share=1 - rest**2,
        drift_rate=_within(activity.drift_rate, 0, 100),
        frame_work=_within(activity.frame_cpu_seconds, 0, 1) * speed / _WATCHING_LIVE_SHARE,
        agent_frame_work=_within(activity.agent_frame_cpu_seconds or 0, 0, 1),
        audit_compute=(_DOUBTFUL_AUDIT_CORES if in_doubt else _AUDIT_CORES)
        * state.resource.spec.audits,
    )


def _options(state: StreamState, speed: float) -> tuple[planner.Option, ...]:
    assert state.resolved.config
    profile = state.telemetry.profile
    watches = profile and profile.activity
    live_share = _WATCHING_LIVE_SHARE if watches else _LIVE_SHARE
    least_run_seconds = _LEAST_RUN_SECONDS if watches else 0
    models = {model.name for model in state.resolved.config.models}
    return tuple(
        planner.Option(
            model=option.model,
            resolution=int(_within(option.resolution, 1, 10**5)),
            accuracy=_within(option.accuracy, 0.01, 1),
            bits=_within(option.look_bits or option.bits, 1, 1e9) / live_share,
            work=_within(option.look_cpu_seconds or option.cpu_seconds, 1e-6, 1e4)
            * speed
            / live_share,
            variation=_within(option.cpu_variation, 0, 1),
            error_run_seconds=_within(option.error_run_seconds, least_run_seconds, 3600),
        )
        for option in substreams.worth_offering(state)
        if option.model in models
    )


def _guess(state: StreamState, pool: PoolState, method: Method) -> planner.Option:
    """The one option of a stream that has not yet shown what its frames cost."""
    config = state.resolved.config
    assert config
    offered = (*config.resolutions, *(config.watch.resolutions if config.watch else ()))
    # Regions are shown no larger than they need, so a stream that watches starts with no ceiling.
    wanted = method.static_resolution or (max(offered) if config.watch else _GUESSED_RESOLUTION)
    return planner.Option(
        model=config.models[0].name,
        resolution=min(offered, key=lambda side: abs(side - wanted)),
        accuracy=max(pool.floor, 0.9),
        bits=_GUESSED_BITS,
        work=_GUESSED_CPU_SECONDS,
        variation=0.1,
    )
