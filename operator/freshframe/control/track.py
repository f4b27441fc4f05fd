"""What the controller remembers of one stream from pass to pass. Time is an argument.

None of it is precious: a new controller rebuilds it from the stream's status and its workers.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from freshframe.control.runtime import Placement, Stream, Worker
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.catalogue import models_of
from freshframe.resources.stream_status import Measured
from freshframe.resources.units import parse_millis, parse_quantity
from freshframe_inference.protocol import (
    BadInput,
    Profile,
    Report,
    Setting,
    State,
    StreamConfig,
    Totals,
)

_REPORT_KEPT_SECONDS = 8.0
_HUNG_SECONDS = 45.0
_START_UP_SECONDS = 60.0


@dataclass
class Contact:
    """Our dealings with one worker."""

    first_seen_at: float
    heard_at: float | None = None
    report: Report | None = None
    counted: tuple[str, Totals] | None = None
    """The boot id and the totals that are already in a window."""

    def silent_seconds(self, now: float) -> float:
        """0 for one that has yet to answer for the first time."""
        return 0 if self.heard_at is None else now - self.heard_at


class Track:
    def __init__(self, stream: Stream, now: float) -> None:
        self.stream = stream
        self.contacts: dict[str, Contact] = {}
        self.pool: EdgePool | None = None
        self.config: StreamConfig | None = None
        self.refusal: State | None = None
        """Why it has no placement."""
        self.window = Totals()
        """All that its workers have counted since the slot began."""
        self.window_started_at = now
        self.idle = False
        """Whether a whole slot has brought no frame, so that its shares can go to others."""
        self.last_result_at: float | None = None

        status = stream.resource.status
        self.measured: Measured | None = status.measured
        self.placement = _restored_placement(stream.resource)
        self.predicted_aopi_seconds: float | None = (
            status.assignment.predicted_aopi_seconds if status.assignment else None
        )
        self.profile: Profile | None = None
        self.profile_node = self.placement.node if self.placement else None
        if status.profile and status.observed_generation == stream.resource.metadata.generation:
            self.profile = Profile.model_validate(status.profile.to_dict())

    @property
    def resource(self) -> VideoStream:
        return self.stream.resource

    @property
    def target(self) -> Worker | None:
        """The worker that the plan wants."""
        node = self.placement.node if self.placement else None
        return next((w for w in self.stream.workers if w.current and w.node == node), None)

    @property
    def serving(self) -> Worker | None:
        """The worker that has the agent, or else the one that is to get it."""
        fed = [w for w in self.stream.workers if (r := self.report_of(w)) and r.agent_connected]
        return fed[-1] if fed and self.target not in fed else self.target

    @property
    def report(self) -> Report | None:
        return self.report_of(self.serving)

    def report_of(self, worker: Worker | None) -> Report | None:
        return self.contacts[worker.name].report if worker else None

    def see(self, stream: Stream, now: float) -> None:
        self.stream = stream
        self.contacts = {w.name: self.contacts.get(w.name) or Contact(now) for w in stream.workers}

    def admit(self, pools: Mapping[str, EdgePool], models: Mapping[str, InferenceModel]) -> None:
        """Look up what the spec names. A stream for which that fails is not planned."""
        earlier, spec = self.config, self.resource.spec
        try:
            if spec.pool not in pools:
                raise BadInput("UnknownPool", f"there is no EdgePool named {spec.pool}")
            self.config = self.resource.config(models_of(self.resource, models))
            self.pool = pools[spec.pool]
        except BadInput as fault:
            self.refusal = fault.state
            self.pool = self.config = self.placement = self.measured = None
            return
        if earlier and earlier.basis != self.config.basis:
            self.profile = None

    def hear(self, worker: Worker, report: Report | None, now: float) -> None:
        """Take in a report, or its absence. One that is missed does not undo the last at once."""
        contact = self.contacts[worker.name]
        if report is None:
            if not worker.current or contact.silent_seconds(now) > _REPORT_KEPT_SECONDS:
                contact.report = None
            return
        contact.report, contact.heard_at = report, now
        if contact.counted and contact.counted[0] == report.boot_id:
            self._count(report.totals.since(contact.counted[1]), worker == self.serving)
        contact.counted = (report.boot_id, report.totals)
        if worker == self.serving:
            self._learn(worker, report, now)

    def is_hung(self, worker: Worker, now: float) -> bool:
        return self.contacts[worker.name].silent_seconds(now) > _HUNG_SECONDS

    def is_settling(self, now: float) -> bool:
        """Whether something is under way that should not wait for the next look."""
        if self.placement is None:
            return False
        target, resources = self.target, self.stream.resources
        if target is None:
            return resources is None or self.last_result_at is not None
        report = self.report_of(target)
        settled = (
            len(self.stream.workers) == 1
            and (resources is None or resources.ok)
            and report is not None
            and report.totals.results > 0
            and self.profile is not None
        )
        return not settled and now - self.contacts[target.name].first_seen_at < _START_UP_SECONDS

    def close_window(self, now: float) -> Totals:
        closed = self.window.model_copy(update={"seconds": now - self.window_started_at})
        report = self.report
        source = report.source if report else None
        faults = [state for state in (report and report.models, source) if state and not state.ok]
        starting = all(fault.reason in ("Loading", "Unassigned", "Connecting") for fault in faults)
        self.idle = closed.frames == 0 and (self.idle or not starting)
        self.window, self.window_started_at = Totals(), now
        return closed

    def _count(self, new: Totals, serving: bool) -> None:
        if not serving:
            # The newest result of a worker that has been left is not the stream's newest.
            new = new.model_copy(update={"aged_seconds": 0, "age_integral": 0})
        self.window = self.window.plus(new)
        self.idle = self.idle and not new.frames

    def _learn(self, worker: Worker, report: Report, now: float) -> None:
        if report.age_seconds is not None:
            self.last_result_at = now - report.age_seconds
        profile = report.profile
        # Until frames have come at a known rate, a worker's costs are guesses.
        rate_known = profile and (profile.frame_rate or not report.agent_connected)
        if profile and report.totals.results and rate_known:
            frame_rate = profile.frame_rate or (self.profile and self.profile.frame_rate)
            self.profile = profile.model_copy(update={"frame_rate": frame_rate})
            self.profile_node = worker.node


def _restored_placement(resource: VideoStream) -> Placement | None:
    if (given := resource.status.assignment) is None:
        return None
    setting = Setting(
        model=given.model,
        resolution=given.resolution,
        policy=given.policy,
        cpu_millis=parse_millis(given.cpu),
        bandwidth_bps=round(parse_quantity(given.bandwidth)),
    )
    return Placement(given.node, setting)
