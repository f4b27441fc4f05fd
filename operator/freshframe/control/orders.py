"""The next step from the workers that a stream has to the one that its plan wants.

A move makes before it breaks: the new worker starts and warms up, the stream's address is led to
it, the old one sends the agent over, and only when the agent has arrived is the old one retired.
Each step follows from what can be seen now, so a controller that restarts midway carries on.
"""

from freshframe.control.runtime import Order, Worker
from freshframe.control.track import Track
from freshframe_inference.protocol import Assignment


def order_for(track: Track, now: float, others_answer: bool) -> Order:
    """`others_answer` tells a worker that hangs from a controller that is cut off from all."""
    stream, target = track.stream, track.target
    if track.placement is None:
        return Order(stream, track.pool, placement=None, retire=stream.workers)
    report = track.report_of(target)
    warm = report is not None and report.setting is not None

    def is_needed(worker: Worker) -> bool:
        if worker == target:
            return not (others_answer and track.is_hung(worker, now))
        if report and report.agent_connected:
            return False
        own = track.report_of(worker)
        return own.agent_connected if own else worker.current and not warm

    return Order(
        stream,
        track.pool,
        track.placement,
        target=target,
        warm=warm,
        serving=target if warm else None,
        retire=tuple(worker for worker in stream.workers if not is_needed(worker)),
    )


def assignment_due(track: Track) -> Assignment | None:
    """What the planned worker must be told, unless it knows."""
    report = track.report_of(track.target)
    if not (report and track.config and track.placement):
        return None
    assignment = Assignment(stream=track.config, setting=track.placement.setting)
    if assignment.digest == report.assignment_digest:
        return None
    return assignment if report.setting else assignment.model_copy(update={"prior": track.profile})


def worker_to_leave(track: Track, order: Order) -> Worker | None:
    """The worker that must now send its agent on."""
    return track.serving if order.serving and track.serving != order.serving else None
