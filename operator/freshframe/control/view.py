"""What the controller knew at the end of its last pass, for those who show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from freshframe.planner import Plan, Problem
from freshframe.resources import AlertRule, EdgePool, VideoStream
from freshframe_inference.protocol import Report, Totals


@dataclass(frozen=True)
class StreamView:
    resource: VideoStream
    """With its newest status. Its spec may hold a password, so must never be shown whole."""
    worker_url: str | None = None
    """The worker that serves it."""
    report: Report | None = None
    """That worker's last report; None if it did not answer."""
    last_result_at: float | None = None
    """When the frame behind the newest known result was captured, by `time.monotonic()`."""


@dataclass(frozen=True)
class PoolView:
    resource: EdgePool
    problem: Problem
    plan: Plan
    """The streams of both are named by `VideoStream.key`."""
    solve_seconds: float


@dataclass(frozen=True)
class View:
    streams: Mapping[str, StreamView] = field(default_factory=dict)
    """By `VideoStream.key`."""
    pools: Mapping[str, PoolView] = field(default_factory=dict)
    pass_seconds: float = 0
    rules: Sequence[AlertRule] = ()
    """With their newest statuses."""


@dataclass(frozen=True)
class Slot:
    """A pool's slot that has ended: each stream's setting in it, and what was measured."""

    index: int
    pool: EdgePool
    streams: tuple[VideoStream, ...]
    totals: Mapping[str, Totals]
    """By `VideoStream.key`."""
