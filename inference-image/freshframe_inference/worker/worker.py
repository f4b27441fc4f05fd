"""Puts the worker's parts under one assignment, which may change at any time."""

import asyncio
import contextlib
import dataclasses
import logging
import math
from collections.abc import Callable
from pathlib import Path

from pydantic import ValidationError

from freshframe_inference.link import messages
from freshframe_inference.link.evidence import KIND as EVIDENCE
from freshframe_inference.link.evidence import Part
from freshframe_inference.link.object_pictures import KIND as PICTURE
from freshframe_inference.link.object_pictures import Picture
from freshframe_inference.link.observation import KIND as OBSERVATION
from freshframe_inference.link.observation import Observation
from freshframe_inference.models.files import locate
from freshframe_inference.process import clock, memory
from freshframe_inference.protocol import (
    AUDIT_SHARE,
    PROBE_SHARE,
    Assignment,
    Fault,
    Policy,
    Polygon,
    Report,
    Setting,
    State,
    Totals,
)
from freshframe_inference.sinks import Sinks
from freshframe_inference.worker.alerts.alerts import Alerts
from freshframe_inference.worker.alerts.evidence import Evidence
from freshframe_inference.worker.budget.meter import Meter
from freshframe_inference.worker.budget.probe_rate import Use, audit_share, claim_of, probe_share
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.budget.usage import Usage
from freshframe_inference.worker.host import Host
from freshframe_inference.worker.model_set import ModelSet
from freshframe_inference.worker.outbox.broadcast import Broadcast, Published
from freshframe_inference.worker.outbox.event_pictures import EventPictures
from freshframe_inference.worker.outbox.events import Events
from freshframe_inference.worker.profiling.evidence import Variant
from freshframe_inference.worker.profiling.profiler import Profiler
from freshframe_inference.worker.serving.server import Served, Server
from freshframe_inference.worker.serving.threads import Threads
from freshframe_inference.worker.upstream import Outbox, Upstream

_FIRST_RETRY_SECONDS = 2.0
_LONGEST_RETRY_SECONDS = 120.0
_MAX_AGE_SECONDS = 3600.0
_SAVE_EVERY_SECONDS = 30.0
_PICTURE_WAIT_SECONDS = 1.5
_LOADING = State(ok=False, reason="Loading", message="loading and warming the models")
_SUSPENDED = State(ok=False, reason="Suspended", message="its switch has closed the camera")
_CANNOT_MASK = State(
    ok=False,
    reason="CannotMask",
    message="its agent is of a release that has no privacy masks, so it is refused; upgrade it",
)
_log = logging.getLogger(__name__)


class Worker:
    def __init__(
        self,
        state_dir: Path | None = None,
        secrets_dir: Path | None = None,
        host: Host | None = None,
    ) -> None:
        self._host = host = host or Host()
        self.boot_id = host.boot_id
        self.assignment: Assignment | None = None
        self.broadcast = Broadcast(on_viewers=self._enforce)
        self.upstream = Upstream()
        self.pictures = EventPictures(self.upstream)
        self.evidence = Evidence(self.upstream, self.broadcast.results)
        self.sinks = Sinks(secrets_dir, self.pictures.wait_for, self.evidence.wait_for_picture)
        self.handed_over = False
        """Whether the agent was sent on to another worker."""
        self.deleted = False
        """Whether the stream is gone, so that what it announced is withdrawn at the end."""
        self.meter = Meter(clock.now())
        self.shares = Shares(host)
        self._threads = Threads(self.shares)
        self._generation = 0
        self._usage = Usage(self.shares, self.meter, self.upstream, clock.now())
        self._server = Server(self.upstream, self.shares, self.meter, self._publish)
        self.events = Events(host, self.upstream, self.sinks, self.pictures, self._server.tracker)
        self.alerts = Alerts(host, self.upstream, self.sinks, self.events, self.evidence)
        self.on_served: list[Callable[[Served], None]] = [self.events.served, self.alerts.served]
        self._profiler = Profiler(
            self._server, self.upstream, self.shares, self.meter, self._enforce
        )
        self._models = State(ok=False, reason="Unassigned", message="waiting for an assignment")
        self._setting: Setting | None = None
        self._needs_loading = asyncio.Event()
        self._state_file = state_dir / "assignment.json" if state_dir else None
        self._posted_frames = 0
        self._skips_frames = False
        self._masked_at = -math.inf
        self._was_suspended = self._agent_cannot_mask = False

    @property
    def ready(self) -> bool:
        return self._server.model_set is not None

    @property
    def suspended(self) -> bool:
        return self.sinks.switches.suspended

    @property
    def masks(self) -> tuple[Polygon, ...]:
        return self.assignment.stream.masks if self.assignment else ()

    async def run(self) -> None:
        call_soon = asyncio.get_running_loop().call_soon_threadsafe
        self.sinks.switches.on_switch = lambda: call_soon(self._follow_suspension)
        if self._state_file:
            with contextlib.suppress(OSError, ValidationError):
                self.assign(Assignment.model_validate_json(self._state_file.read_bytes()))
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_loaded())
                tasks.create_task(self._server.run())
                tasks.create_task(self._profiler.run())
                tasks.create_task(self._threads.run())
                tasks.create_task(self._keep_saved())
                tasks.create_task(self.alerts.run())
        finally:
            await self.sinks.aclose(withdraw=self.deleted)

    def assign(self, assignment: Assignment) -> None:
        """Take effect at once. New models load while the old ones go on serving."""
        earlier = self.assignment
        if earlier and not assignment.prior and earlier.stream.basis == assignment.stream.basis:
            assignment = assignment.model_copy(update={"prior": earlier.prior})
        masks_differ, self.assignment = assignment.stream.masks != self.masks, assignment
        if masks_differ:
            self._mask_anew()
        if earlier is None:
            self.sinks.switches.switched_off = assignment.switched_off
        self.sinks.switches.stopping = False
        if earlier is None or earlier.stream.basis != assignment.stream.basis:
            self._models = _LOADING
            self._needs_loading.set()
        self.deleted = False
        self.sinks.configure(assignment.stream)
        self.alerts.configure(assignment.stream)
        self.events.configure(assignment.stream)
        self.events.count_from(assignment.line_totals)
        self._follow_suspension()
        self._enforce()
        self._save()

    def suspend(self) -> None:
        """The stream's spec says so, and this worker is about to be stopped."""
        self.sinks.switches.stopping = True
        self._follow_suspension()

    def admits(self, agent_version: int) -> bool:
        """An agent that cannot apply the masks is turned away, and the report says so."""
        self._agent_cannot_mask = bool(self.masks) and agent_version < messages.MASKING_VERSION
        return not self._agent_cannot_mask

    def _mask_anew(self) -> None:
        """No picture from before is served again."""
        self.broadcast.pictures.latest, self._masked_at = None, clock.now()
        self.pictures.switch(False)
        self.evidence.clear()
        self._server.inbox.clear()
        if not self.admits(self.upstream.version):
            self.upstream.hang_up()

    def _follow_suspension(self) -> None:
        if self.suspended == self._was_suspended:
            return
        self._was_suspended = self.suspended
        if self.suspended:
            self.upstream.hang_up()
            self._server.inbox.clear()
            self.events.end()
            self.alerts.end()
        else:
            self._server.tracker.forget()
            self.events.go_on()
            self.alerts.go_on()
        self._save()

    def attach(self, agent_version: int) -> Outbox:
        outbox, self.handed_over = self.upstream.attach(agent_version), False
        self._fit(None)
        self._enforce()
        return outbox

    def hand_over(self) -> None:
        self.handed_over, self.deleted = True, False
        self.alerts.hand_over()

    def receive(self, message: bytes | str) -> None:
        """Take a message from the agent. From version 2 on, a malformed one is only counted."""
        if self.suspended:  # since a moment ago, by a sink's thread
            return
        try:
            if isinstance(message, bytes):
                self._receive_frame(message)
            elif isinstance(said := messages.TO_WORKER.validate_json(message), messages.Heartbeat):
                self._heartbeat(said)
            elif isinstance(said, messages.JournalKept):
                (self.alerts if said.of_alerts else self.events).kept(said)
            else:
                self._server.resume(said)
        except (Fault, ValidationError):
            if self.upstream.version < 2:
                raise
            self.meter.drops["BadMessage"] += 1
            self._server.demand_look()

    def _receive_frame(self, data: bytes) -> None:
        self.meter.received(len(data))
        if data and data[0] == PICTURE:
            self.pictures.receive(Picture.unpack(data))
            return
        if data and data[0] == messages.JOURNAL_KIND:
            journal = messages.Journal.unpack(data)
            (self.alerts if journal.of_alerts else self.events).resume(journal)
            return
        if data and data[0] == EVIDENCE:
            self.evidence.receive(Part.unpack(data))
            return
        if data and data[0] == OBSERVATION:
            observation = Observation.unpack(data)
            observation.captured_at = _plausible(observation.captured_at)
            self._fit(observation.display_size)
            self._server.observe(observation)
            return
        frame = messages.Upload.unpack(data)
        frame = dataclasses.replace(frame, captured_at=_plausible(frame.captured_at))
        if frame.probe:
            self._profiler.pay_for(8 * len(data))
            self._profiler.offer(frame)
            return
        if frame.width and frame.height:
            self._fit((frame.width, frame.height))
        self._server.observe(Observation.of(frame))

    def receive_picture(self, picture: bytes, age_seconds: float) -> int:
        """A full-size frame that was posted. Returns its number."""
        if not self.upstream.attached:
            self.upstream.version = 1
            self._fit(None)
        assert self._setting
        self._posted_frames += 1
        captured_at, resolution = clock.now() - age_seconds, self._setting.resolution
        frame = messages.Upload(False, self._posted_frames, captured_at, resolution, 0, 0, picture)
        self.meter.received(len(picture))
        self._server.observe(Observation.of(frame))
        self._profiler.offer(frame)
        return frame.number

    async def picture(self) -> Published | None:
        """A recent result with its whole frame, which an agent that watches sends when asked."""
        pictures, model_set = self.broadcast.pictures, self._server.model_set
        if model_set and model_set.watching and self.upstream.connected:
            self.upstream.send(messages.PictureRequest())
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(pictures.next(), _PICTURE_WAIT_SECONDS)
        return pictures.latest

    async def model_file(self, sha256: str) -> Path | None:
        model_set = self._server.model_set
        for config in model_set.stream.models if model_set else ():
            if config.sha256 == sha256:
                with contextlib.suppress(Fault):
                    return await self.shares.loading.run(locate, config)
        return None

    def _heartbeat(self, heartbeat: messages.Heartbeat) -> None:
        self.upstream.heard(heartbeat)
        self.shares.follow_camera(heartbeat.info.fps if heartbeat.info else None)
        if heartbeat.skipped > 0:
            self.meter.drops["Paced"] += heartbeat.skipped
        model_set = self._server.model_set
        if model_set and model_set.watching:
            low = self.shares.savings().are_low
            measured = self._usage.update(model_set.look_costs, clock.now())
            if measured or low != self._skips_frames:
                self._enforce()
            self._server.revise_demand()

    def report(self) -> Report:
        now, model_set = clock.now(), self._server.model_set
        info, shares = self.upstream.source_info, self.shares
        totals = self.meter.totals(
            now, shares.cpu_seconds, shares.profiling.cpu_seconds, shares.device_seconds
        )
        of_agent = Totals(
            agent_cpu_seconds=self.upstream.agent_cpu_seconds,
            agent_seconds=self.upstream.agent_seconds,
        )
        threading = self._threads.measured(self._setting.model) if self._setting else None
        refusal = _CANNOT_MASK if self._agent_cannot_mask and not self.upstream.connected else None
        # With no digest it is assigned again, should the spec change its mind in time.
        assignment = None if self.sinks.switches.stopping else self.assignment
        return Report(
            boot_id=self.boot_id,
            assignment_digest=assignment.digest if assignment else None,
            setting=self._setting,
            models=(self._server.failure if self._models.ok else None) or self._models,
            agent_connected=self.upstream.connected,
            source=self.upstream.source,
            source_info=info,
            substreams=self.upstream.substreams,
            needed_resolution=model_set.sizes.needed_resolution if model_set else None,
            sinks=self.sinks.states,
            masks=self.masks,
            refusal=_SUSPENDED if self.suspended else refusal,
            switched_off=self.sinks.switches.switched_off,
            last_event=self.events.log.last_id,
            alerts=self.alerts.revision,
            rules=self.alerts.reports,
            view=self.upstream.view if self.upstream.connected else None,
            lost_events=self.sinks.lost_events,
            memory_bytes=memory.held_bytes(),
            agent_memory_bytes=self.upstream.agent_memory_bytes,
            totals=totals.plus(of_agent),
            age_seconds=self.meter.age_seconds(now),
            accuracy=self._accuracy(),
            expected_accuracy=self._expected_accuracy(),
            wants_audits=bool(model_set and model_set.watching and model_set.evidence.is_in_doubt),
            objects=(model_set.misses.state or model_set.silence.state) if model_set else None,
            profile=model_set.profile(info.fps if info else None, self._server.activity, threading)
            if model_set and self._models.ok
            else None,
        )

    def _accuracy(self) -> float | None:
        """A small share pays for few audits, but each look shows whether following had failed."""
        model_set = self._server.model_set
        if not model_set or (audited := model_set.evidence.audited_accuracy) is None:
            return None
        return min(audited, self._server.activity.best_accuracy if model_set.follows else 1)

    def _expected_accuracy(self) -> float | None:
        model_set, variant = self._server.model_set, self._server.variant
        if not (model_set and model_set.follows and variant):
            return None
        evidence = model_set.evidence
        return evidence.corrected(evidence.accuracy(variant) * self._server.activity.best_accuracy)

    def _publish(self, served: Served) -> None:
        jpeg = served.jpeg if served.captured_at >= self._masked_at else b""
        self.broadcast.publish(served.result, jpeg)
        for listener in self.on_served:
            listener(served)
        self.sinks.publish(served.result)
        self.shares.end_start_up()
        model_set = self._server.model_set
        if model_set and model_set.evidence.notice(len(served.result.objects)):
            self._enforce()

    def _fit(self, source: tuple[int, int] | None) -> None:
        """Offer what the source's size and the agent's version allow."""
        model_set = self._server.model_set
        watching = model_set and model_set.watching
        if model_set and model_set.fit(source, can_watch=self.upstream.version >= 2):
            if watching != model_set.watching:
                self._server.use(model_set)
            self._enforce()

    def _enforce(self) -> None:
        """Bring the policy, the budgets and the agent in line with the assignment."""
        if not (self.assignment and (model_set := self._server.model_set)):
            return
        setting = self.assignment.setting
        variant = self._server.variant = model_set.nearest(setting.model, setting.resolution)
        threads = self._threads.allow(model_set, setting.threads)
        self._setting = setting.model_copy(update=variant._asdict() | {"threads": threads})
        self._server.inbox.policy = setting.policy
        self._divide(setting, model_set, variant)
        self.upstream.set_terms(
            messages.Terms(
                boot_id=self.boot_id,
                resolution=variant.resolution,
                bandwidth_bps=self.shares.live_bandwidth_bps,
                on_demand=setting.policy is Policy.ON_DEMAND,
                version=self.upstream.version,
                watch=self._watch_terms(model_set, variant) if model_set.watching else None,
                view_checks=self.assignment.stream.view_checks,
                evidence=self.alerts.evidence,
                masks=self.masks,
            )
        )

    def _divide(self, setting: Setting, model_set: ModelSet, variant: Variant) -> None:
        """Between live frames and probes."""
        share, probe = Use(setting.compute, setting.bandwidth_bps), model_set.costs.of_probe()
        source, evidence = self.upstream.source_info, model_set.evidence
        if not (self.assignment and self.assignment.stream.audits):
            for_probes = Use(0, 0)
        elif model_set.watching:
            own = share.cpu_seconds * (AUDIT_SHARE if setting.pace else PROBE_SHARE)
            cores = own + (setting.pace.audit_millis / 1000 if setting.pace else 0)
            for_probes = audit_share(share, self._usage.each_second, probe, cores, evidence)
            share = Use(share.cpu_seconds + max(for_probes.cpu_seconds - own, 0), share.bits)
        else:
            frame, fps = model_set.costs.of_frame(variant), (source and source.fps) or math.inf
            for_probes = probe_share(share, frame, probe, fps, claim_of(evidence, variant))
        self.shares.divide(share, for_probes)
        self.shares.save_for_bursts(model_set.watching, setting.pace)

    def _watch_terms(self, model_set: ModelSet, variant: Variant) -> messages.WatchTerms:
        interest, frame_cpu = model_set.stream.interest, model_set.look_costs.frame_cpu.mean
        savings, pace = self.shares.savings(), self.shares.pace
        self._skips_frames = savings.are_low
        return messages.WatchTerms(
            generation=self._generation,
            whole_frames=not model_set.follows,
            fixed_size=model_set.models[variant.model].fixed_size,
            zones=tuple(interest.zones.values()),
            ignore=interest.ignore,
            frame_seconds=round(savings.frame_seconds(frame_cpu, pace.frame_seconds), 3),
            rest_seconds=pace.rest_seconds,
            search_resolution=pace.search_resolution,
            pictures=self.broadcast.pictures.readers > 0,
            object_pictures=bool(self.assignment and self.assignment.stream.events.pictures),
        )

    async def _keep_loaded(self) -> None:
        retry_seconds: float | None = None
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._needs_loading.wait(), retry_seconds)
                retry_seconds = None
            self._needs_loading.clear()
            try:
                await self._load()
                retry_seconds = None
            except Fault as fault:
                if fault.state != self._models:
                    _log.error("%s: %s", fault.state.reason, fault)
                if not self._needs_loading.is_set():
                    self._models = fault.state
                retry_seconds = 2 * retry_seconds if retry_seconds else _FIRST_RETRY_SECONDS
                retry_seconds = min(retry_seconds, _LONGEST_RETRY_SECONDS)

    async def _load(self) -> None:
        assert self.assignment
        stream, earlier = self.assignment.stream, self._server.model_set
        prior = None if earlier else self.assignment.prior
        model_set = await self.shares.loading.run(
            ModelSet.load, stream, prior, earlier, self._progress, self._host
        )
        if self._needs_loading.is_set():
            return
        self._models = State(ok=True, reason="Loaded")
        self._generation += 1
        if earlier:
            model_set.fit(earlier.source, can_watch=self.upstream.version >= 2)
        self._server.use(model_set)
        self._enforce()
        _log.info("serving %s with %s", stream.name, ", ".join(model_set.models))

    def _progress(self, model: str, done_bytes: int, total_bytes: int | None) -> None:
        if self._models.reason in ("Loading", "Downloading"):
            total = f" of {total_bytes / 1e6:.1f}" if total_bytes else ""
            message = f"downloading {model}: {done_bytes / 1e6:.1f}{total} MB"
            self._models = State(ok=False, reason="Downloading", message=message)

    async def _keep_saved(self) -> None:
        while self._state_file:
            await asyncio.sleep(_SAVE_EVERY_SECONDS)
            self._save()

    def _save(self) -> None:
        """The assignment, with all that has been learned as its prior."""
        if not (self._state_file and (assignment := self.assignment)):
            return
        report = self.report()
        assignment = assignment.model_copy(update={"switched_off": report.switched_off})
        if report.profile and report.totals.results:
            assignment = assignment.model_copy(update={"prior": report.profile})
        if (counts := self.events.counts) and counts.lines:
            assignment = assignment.model_copy(update={"line_totals": counts.lines})
        try:
            partial = self._state_file.with_suffix(".partial")
            partial.write_text(assignment.to_json())
            partial.replace(self._state_file)
        except OSError as error:
            _log.warning("the assignment will not outlive a restart: %s", error)


def _plausible(captured_at: float) -> float:
    now = clock.now()
    return min(max(captured_at, now - _MAX_AGE_SECONDS), now)
