"""Takes workers' reports in. Each function gives a stream's next state; time is an argument."""

from dataclasses import replace
from typing import Any

from freshframe.control.estimate import measure
from freshframe.control.runtime import Worker
from freshframe.control.state import Contact, StreamState, Telemetry
from freshframe.resources import VideoStream
from freshframe_inference.protocol import Profile, Report, Totals

_REPORT_KEPT_SECONDS = 8.0
_HUNG_SECONDS = 45.0
_START_UP_SECONDS = 60.0
_STARTING_REASONS = ("Loading", "Unassigned", "Connecting")


def restored(resource: VideoStream, now: float) -> Telemetry:
    """What the status keeps from earlier controllers."""
    status, profile = resource.status, None
    if status.profile and status.observed_generation == resource.metadata.generation:
        profile = Profile.model_validate(status.profile.to_dict())
    node = status.assignment.node if status.assignment else None
    return Telemetry(now, measured=status.measured, profile=profile, profile_node=node)


def followed(state: StreamState, earlier: StreamState, now: float) -> StreamState:
    """With a contact for each present worker, and no profile of what is no longer asked."""
    known = state.telemetry.contacts
    contacts = {w.name: known.get(w.name) or Contact(now) for w in state.stream.workers}
    before, config = earlier.resolved.config, state.resolved.config
    if before and config and before is not config and before.basis != config.basis:
        return _with(state, contacts=contacts, profile=None)
    return _with(state, contacts=contacts)


def heard(state: StreamState, worker: Worker, report: Report, now: float) -> StreamState:
    counted = state.contact(worker).counted
    state = _with_contact(
        state,
        worker,
        heard_at=now,
        report=report,
        counted=(report.boot_id, report.totals),
        assignment_digest=report.assignment_digest,
        hung=False,
    )
    serving = worker == state.serving
    if counted and counted[0] == report.boot_id:
        state = _counted(state, report.totals.since(counted[1]), serving)
    return _learned(state, worker, report, now) if serving else state


def missed(state: StreamState, worker: Worker, now: float) -> StreamState:
    """One report that is missed does not undo the last at once."""
    contact = state.contact(worker)
    silent_seconds = 0 if contact.heard_at is None else now - contact.heard_at
    kept = worker.current and silent_seconds <= _REPORT_KEPT_SECONDS
    report = contact.report if kept else None
    return _with_contact(state, worker, report=report, hung=silent_seconds > _HUNG_SECONDS)


def assigned(state: StreamState, worker: Worker) -> StreamState:
    return _with_contact(state, worker, assignment_digest=state.decision.assignment_digest)


def totals_so_far(state: StreamState, now: float) -> Totals:
    known = state.telemetry
    return known.slot_totals.model_copy(update={"seconds": now - known.slot_started_at})


def slot_ended(state: StreamState, totals: Totals, now: float) -> StreamState:
    report = state.report
    states = (report.models, report.source) if report else ()
    faulty = any(s and not s.ok and s.reason not in _STARTING_REASONS for s in states)
    return _with(
        state,
        idle=totals.frames == 0 and (state.telemetry.idle or faulty),
        measured=measure(state, totals),
        slot_totals=Totals(),
        slot_started_at=now,
    )


def is_settling(state: StreamState, now: float) -> bool:
    """Whether something is under way that should not wait for the next look."""
    if state.placement is None:
        return False
    target, resources = state.target, state.stream.resources
    if target is None:
        return resources is None or state.telemetry.last_result_at is not None
    contact = state.contact(target)
    settled = (
        len(state.stream.workers) == 1
        and (resources is None or resources.ok)
        and contact.report is not None
        and contact.report.totals.results > 0
        and state.telemetry.profile is not None
    )
    return not settled and now - contact.first_seen_at < _START_UP_SECONDS


def _counted(state: StreamState, new: Totals, serving: bool) -> StreamState:
    if not serving:
        # The newest result of a worker that has been left is not the stream's newest.
        new = new.model_copy(update={"aged_seconds": 0, "age_integral": 0})
    known = state.telemetry
    return _with(state, slot_totals=known.slot_totals.plus(new), idle=known.idle and not new.frames)


def _learned(state: StreamState, worker: Worker, report: Report, now: float) -> StreamState:
    known, profile = state.telemetry, report.profile
    if report.age_seconds is not None:
        state = _with(state, last_result_at=now - report.age_seconds)
    # Until frames have come at a known rate, a worker's costs are guesses.
    if profile and report.totals.results and (profile.frame_rate or not report.agent_connected):
        if known.profile and not profile.frame_rate:
            profile = profile.model_copy(update={"frame_rate": known.profile.frame_rate})
        state = _with(state, profile=profile, profile_node=worker.node)
    if known.slot_totals.results and not (known.measured and known.measured.fps):
        # A stream that has just begun to serve need not wait a slot for its first figures.
        totals = totals_so_far(state, now)
        if totals.audits:
            state = _with(state, measured=measure(state, totals))
    return state


def _with(state: StreamState, **changes: Any) -> StreamState:
    return replace(state, telemetry=replace(state.telemetry, **changes))


def _with_contact(state: StreamState, worker: Worker, **changes: Any) -> StreamState:
    contact = replace(state.contact(worker), **changes)
    return _with(state, contacts={**state.telemetry.contacts, worker.name: contact})
