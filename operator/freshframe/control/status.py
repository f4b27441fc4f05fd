"""The statuses that users read, and from which a new controller starts."""

from collections import defaultdict

from freshframe import planner
from freshframe.control.conditions import conditions_of, pool_aspects, stream_aspects
from freshframe.control.slots import PoolSlots
from freshframe.control.track import Track
from freshframe.resources import EdgePoolStatus, VideoStreamStatus
from freshframe.resources.pool import NodeUse
from freshframe.resources.stream_status import AssignmentStatus, Learned
from freshframe.resources.units import format_bandwidth


def stream_status(track: Track, slots: PoolSlots | None, slot_ended: bool) -> VideoStreamStatus:
    """Figures change only at a slot's end, so that a steady stream is written once a slot."""
    resource = track.resource
    profile = resource.status.profile if track.profile else None
    if track.profile and (slot_ended or profile is None):
        profile = Learned.model_validate(track.profile.model_dump())
    return VideoStreamStatus(
        observed_generation=resource.metadata.generation or 0,
        conditions=conditions_of(resource, stream_aspects(track, slots)),
        assignment=_assignment(track),
        measured=track.measured,
        profile=profile,
    )


def pool_status(slots: PoolSlots) -> EdgePoolStatus:
    plan = slots.plan
    placed: dict[str, list[planner.Placed]] = defaultdict(list)
    for stream in plan.streams:
        placed[stream.node].append(stream)
    return EdgePoolStatus(
        observed_generation=slots.pool.metadata.generation or 0,
        conditions=conditions_of(slots.pool, pool_aspects(slots)),
        queue=_rounded(slots.queue, 4),
        slots=slots.counted_slots,
        long_term_accuracy=_rounded(slots.long_term_accuracy, 4),
        predicted_aopi_seconds=_rounded(plan.mean_aopi if plan.streams else None, 3),
        bound_gap_percent=_rounded(100 * plan.gap if plan.streams else None, 2),
        streams=len(plan.streams),
        waiting=len(plan.unplaced),
        nodes=tuple(
            NodeUse(
                name=node.name,
                streams=len(placed[node.name]),
                cpu_millis=round(1000 * sum(s.compute for s in placed[node.name])),
                cpu_capacity_millis=round(1000 * node.compute),
                bandwidth_bps=int(sum(s.bandwidth for s in placed[node.name])),
                bandwidth_capacity_bps=round(node.bandwidth),
            )
            for node in slots.problem.nodes
        ),
    )


def _rounded(value: float | None, digits: int) -> float | None:
    """JSON has no infinity, which a baseline's plan may predict."""
    return round(value, digits) if value is not None and abs(value) < 1e18 else None


def _assignment(track: Track) -> AssignmentStatus | None:
    if track.placement is None:
        return None
    setting = track.placement.setting
    return AssignmentStatus(
        node=track.placement.node,
        model=setting.model,
        resolution=setting.resolution,
        policy=setting.policy,
        cpu=f"{setting.cpu_millis}m",
        bandwidth=format_bandwidth(setting.bandwidth_bps),
        predicted_aopi_seconds=track.predicted_aopi_seconds,
    )
