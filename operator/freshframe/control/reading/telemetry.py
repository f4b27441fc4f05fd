"""Takes workers' reports in. Each function gives a stream's next state; time is an argument."""

from dataclasses import replace
from typing import Any

from freshframe.control.learned.agent_load import AgentLoad
from freshframe.control.learned.avoidance import GRACE_SECONDS
from freshframe.control.learned.memory_use import MemoryUse
from freshframe.control.planning.estimate import measure
from freshframe.control.runtime import Worker
from freshframe.control.state import Contact, StreamState, Telemetry
from freshframe.resources import VideoStream
from freshframe.resources.stream_status import STARTING_REASONS
from freshframe.resources.units import parse_bytes, parse_millis
from freshframe_inference.protocol import Assignment, Profile, Report, State, Totals

_REPORT_KEPT_SECONDS = 8.0
_HUNG_SECONDS = 45.0
_LOST_DEVICE_SECONDS = 10.0
_FIRST_ANSWER_SECONDS = 90.0
_SAME_EVIDENCE = 0.9
_OF_THE_SCENE = ("accuracy", "evidence", "error_run_seconds")
_START_UP_SECONDS = 60.0
_MUTE = State(ok=False, reason="WorkerUnreachable", message="the worker runs but never answers")


def restored(resource: VideoStream, now: float) -> Telemetry:
    """What the status keeps from earlier controllers."""
    status, profile, load = resource.status, None, AgentLoad()
    is_current = status.observed_generation == resource.metadata.generation
    if (agent := status.agent) and agent.cpu and (is_current or not agent.on_trial):
        load = (AgentLoad if agent.on_trial else AgentLoad.known)(parse_millis(agent.cpu))
    if status.profile and is_current:
        profile = Profile.model_validate(status.profile.to_dict())
    node = status.assignment.node if status.assignment else None
    sizes = (status.memory.worker, status.memory.agent) if status.memory else (None, None)
    worker, agent_memory = (MemoryUse(parse_bytes(size) or None) for size in sizes)
    return Telemetry(
        now,
        measured=status.measured,
        profile=profile,
        profile_node=node,
        agent_load=load,
        worker_memory=worker,
        agent_memory=agent_memory,
        switched_off=bool(status.switched_off),
    )


def followed(state: StreamState, earlier: StreamState, now: float) -> StreamState:
    """With a contact for each present worker, and no profile of what is no longer asked."""
    # What a process said before its restart no longer holds: it is cold, and needs CPU to start.
    known = {
        (w.name, w.restarts): earlier.telemetry.contacts.get(w.name) for w in earlier.stream.workers
    }
    contacts = {
        w.name: known.get((w.name, w.restarts)) or Contact(now) for w in state.stream.workers
    }
    if earlier.admission.refusal:
        # The cost of a stream that waits is only remembered, and after an edit not even that.
        is_edited = state.resource.spec != earlier.resource.spec
        load = AgentLoad(None if is_edited else state.telemetry.agent_load.millis)
        state = _with(state, agent_load=load)
    before, config = earlier.resolved.config, state.resolved.config
    if (
        before
        and not earlier.runs
        and (before != config or state.resource.spec != earlier.resource.spec)
    ):
        state = _with(state, worker_memory=MemoryUse(), agent_memory=MemoryUse())
    was, basis = earlier.resolved.basis, state.resolved.basis
    if was and was is not basis and was != basis:
        return _with(state, contacts=contacts, profile=None)
    return _with(state, contacts=contacts)


def heard(state: StreamState, worker: Worker, report: Report, now: float) -> StreamState:
    heard_at = state.contact(worker).heard_at
    counted, earlier = state.contact(worker).counted, state.report_of(worker)
    failing_since = None
    if state.resolved.accelerator and report.models.reason == "InferenceFailed":
        failing_since = state.contact(worker).failing_since or now
    # One that never gave a result may have a model that no new worker would run either.
    patience = _LOST_DEVICE_SECONDS if report.totals.results else _FIRST_ANSWER_SECONDS
    state = _with_contact(
        state,
        worker,
        heard_at=now,
        report=report,
        counted=(report.boot_id, report.totals),
        assignment_digest=report.assignment_digest,
        unanswered_since=None,
        failing_since=failing_since,
        hung=failing_since is not None and now - failing_since > patience,
    )
    if worker == state.target:
        # A driver is its node's own, so another node may do better.
        fault = report.models if report.models.reason == "ProviderUnavailable" else None
        state = _with_outcome(state, worker, fault, report.setting is not None, now)
    serving = worker == state.serving
    if serving and report.assignment_digest and report.switched_off != state.telemetry.switched_off:
        state = _with(state, switched_off=report.switched_off)
    if counted and counted[0] == report.boot_id:
        new = report.totals.since(counted[1])
        state = _counted(state, new, serving)
        # A camera that is down costs nothing, but its room must be there when it is back.
        if serving and state.runs and _is_decoding(earlier) and _is_decoding(report):
            load = state.telemetry.agent_load.after(
                max(new.agent_cpu_seconds, 0), max(new.agent_seconds, 0), state.admission.on_trial
            )
            state = _with(state, agent_load=load)
    if serving and heard_at is not None and report.totals.results and report.memory_bytes:
        state = _with_memory(state, report, now - heard_at)
    return _learned(state, worker, report, now) if serving else state


def missed(state: StreamState, worker: Worker, now: float) -> StreamState:
    """One report that is missed does not undo the last at once."""
    contact = state.contact(worker)
    recent = contact.heard_at is not None and now - contact.heard_at <= _REPORT_KEPT_SECONDS
    since = None
    if worker.url and worker.should_answer:
        since = now if contact.unanswered_since is None else contact.unanswered_since
    patience = _FIRST_ANSWER_SECONDS if contact.heard_at is None else _HUNG_SECONDS
    silent_seconds = 0 if since is None else now - since
    if worker == state.target:
        # Counted from a grace before, so that the node is avoided as the worker is given up.
        mute = contact.heard_at is None and silent_seconds > patience - 2 * GRACE_SECONDS
        state = _with_outcome(state, worker, worker.fault or (_MUTE if mute else None), False, now)
    return _with_contact(
        state,
        worker,
        report=contact.report if recent and worker.url and not worker.fault else None,
        unanswered_since=since,
        hung=contact.hung or silent_seconds > patience,
    )


def assigned(state: StreamState, worker: Worker) -> StreamState:
    return _with_contact(state, worker, assignment_digest=state.decision.assignment_digest)


def edited(state: StreamState, worker: Worker, assignment: Assignment) -> StreamState:
    return _with_contact(state, worker, edit_digest=assignment.digest)


def totals_so_far(state: StreamState, now: float) -> Totals:
    known = state.telemetry
    return known.slot_totals.model_copy(update={"seconds": now - known.slot_started_at})


def slot_ended(state: StreamState, totals: Totals, now: float) -> StreamState:
    avoidance = state.telemetry.avoidance.after(None, None, False, now)
    idle = totals.frames == 0 and (state.telemetry.idle or _lacks_frames_for_cause(state))
    return _with(
        state,
        idle=idle,
        avoidance=avoidance,
        measured=measure(state, totals),
        slot_totals=Totals(),
        slot_started_at=now,
    )


def is_settling(state: StreamState, now: float) -> bool:
    """Whether something is under way that should not wait for the next look."""
    if state.resource.spec.suspend:  # its last events are to be had only until its worker has gone
        return any(worker.current for worker in state.stream.workers)
    if state.refusal or state.placement is None:
        return False
    target, resources = state.target, state.stream.resources
    if target is None:
        return resources is None or state.telemetry.last_result_at is not None
    contact = state.contact(target)
    settled = (
        len(state.stream.workers) == 1
        and (resources is None or resources.ok)
        and contact.report is not None
        and (
            contact.report.refusal is not None
            or (contact.report.totals.results > 0 and state.telemetry.profile is not None)
        )
    )
    return not settled and now - contact.first_seen_at < _START_UP_SECONDS


def _is_decoding(report: Report | None) -> bool:
    return bool(report and report.source and report.source.ok and report.totals.frames)


def _lacks_frames_for_cause(state: StreamState) -> bool:
    """Only on a worker's own word: one that we cannot hear may be serving."""
    if (worker := state.serving) is None or (report := state.report_of(worker)) is None:
        return False
    states = report.models, report.source, report.refusal
    if any(each and not each.ok and each.reason not in STARTING_REASONS for each in states):
        return True
    all_slot = state.contact(worker).first_seen_at <= state.telemetry.slot_started_at
    return (
        all_slot
        and report.setting is not None
        and not report.agent_connected
        and state.telemetry.profile is not None
    )


def _counted(state: StreamState, new: Totals, serving: bool) -> StreamState:
    if not serving:
        # The newest result of a worker that has been left is not the stream's newest.
        new = new.model_copy(update={"aged_seconds": 0, "age_integral": 0})
    known = state.telemetry
    return _with(state, slot_totals=known.slot_totals.plus(new), idle=known.idle and not new.frames)


def _with_memory(state: StreamState, report: Report, seconds: float) -> StreamState:
    """A camera that is down takes little, but its room must be there when it is back."""
    if report.source and not report.source.ok:
        return state
    known = state.telemetry
    return _with(
        state,
        worker_memory=known.worker_memory.after(report.memory_bytes, seconds),
        agent_memory=known.agent_memory.after(report.agent_memory_bytes, seconds),
    )


def _learned(state: StreamState, worker: Worker, report: Report, now: float) -> StreamState:
    known, profile = state.telemetry, report.profile
    if report.age_seconds is not None:
        state = _with(state, last_result_at=now - report.age_seconds)
    # Until frames have come at a known rate, a worker's costs are guesses.
    if profile and report.totals.results and (profile.frame_rate or not report.agent_connected):
        if known.profile and not profile.frame_rate:
            profile = profile.model_copy(update={"frame_rate": known.profile.frame_rate})
        if state.contact(worker).caught_up != report.boot_id:
            if known.profile and _knows_less(report, profile, known.profile):
                profile = _with_best_evidence(profile, known.profile)
            else:
                state = _with_contact(state, worker, caught_up=report.boot_id)
        state = _with(state, profile=profile, profile_node=worker.node)
    if known.slot_totals.results and not (known.measured and known.measured.fps):
        # A stream that has just begun to serve need not wait a slot for its first figures.
        totals = totals_so_far(state, now)
        if totals.audits:
            state = _with(state, measured=measure(state, totals))
    return state


def _knows_less(report: Report, theirs: Profile, ours: Profile) -> bool:
    """Of a worker that may have started blank. Once it has caught up, its evidence may fade."""
    most = max((option.evidence for option in ours.options), default=0)
    if theirs.reference_model != ours.reference_model or report.totals.audits >= most:
        return False
    return sum(o.evidence for o in theirs.options) < _SAME_EVIDENCE * sum(
        o.evidence for o in ours.options
    )


def _with_best_evidence(theirs: Profile, ours: Profile) -> Profile:
    """Their costs, which are of their node, and each accuracy from whichever knows more."""
    known = {(option.model, option.resolution): option for option in ours.options}
    options = tuple(
        option.model_copy(update={name: getattr(old, name) for name in _OF_THE_SCENE})
        if (old := known.get((option.model, option.resolution))) and old.evidence > option.evidence
        else option
        for option in theirs.options
    )
    return theirs.model_copy(update={"options": options})


def _with_outcome(
    state: StreamState, target: Worker, fault: State | None, warm: bool, now: float
) -> StreamState:
    before = state.telemetry.avoidance
    avoidance = before.after(target.node, fault, warm, now)
    return state if avoidance is before else _with(state, avoidance=avoidance)


def _with(state: StreamState, **changes: Any) -> StreamState:
    return replace(state, telemetry=replace(state.telemetry, **changes))


def _with_contact(state: StreamState, worker: Worker, **changes: Any) -> StreamState:
    contact = replace(state.contact(worker), **changes)
    return _with(state, contacts={**state.telemetry.contacts, worker.name: contact})
