"""Asks for probe frames, within the profiling budget, and records what they show."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

from freshframe_inference.link.messages import ProbeRequest, Upload
from freshframe_inference.process import clock
from freshframe_inference.protocol import Fault
from freshframe_inference.worker.budget.meter import Meter
from freshframe_inference.worker.budget.probe_rate import Use
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.profiling.opinions import Opinions
from freshframe_inference.worker.profiling.trials import try_variants
from freshframe_inference.worker.serving.server import Server
from freshframe_inference.worker.upstream import Upstream

_PATIENCE_SECONDS = (2.0, 60.0)
"""How long a probe waits for something to happen: after a wrong result, and at most."""
_log = logging.getLogger(__name__)


class Profiler:
    def __init__(
        self,
        server: Server,
        upstream: Upstream,
        shares: Shares,
        meter: Meter,
        on_learned: Callable[[], None],
    ) -> None:
        self._server = server
        self._upstream = upstream
        self._shares = shares
        self._meter = meter
        self._on_learned = on_learned
        self._opinions = Opinions(server, upstream, shares)
        self._wanted: asyncio.Future[Upload] | None = None
        self._patience_seconds = _PATIENCE_SECONDS[0]
        self._passed = 0
        """Probes on the substream since the last wrong result."""

    def pay_for(self, bits: int) -> None:
        """A probe that has come. Audits have few bits, so a crowd's opinions would starve them."""
        if self._opinions.awaits_frame:
            self._shares.owe(bits=bits)
        else:
            self._shares.pay_for_probe(bits=bits)

    def offer(self, frame: Upload) -> None:
        """Take a full-size frame, if one is wanted now."""
        self._opinions.offer(frame)
        if self._wanted and not self._wanted.done():
            self._wanted.set_result(frame)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._opinions.run())
            await self._audit()

    async def _audit(self) -> None:
        while True:
            await self._pause()
            # In short steps, since the share may grow meanwhile.
            while (wait := self._wait_seconds()) > 0:
                await asyncio.sleep(min(wait, 1))
            await self._await_activity()
            if frame := await self._ask():
                await self._probe(frame)

    def _wait_seconds(self) -> float:
        model_set = self._server.model_set
        return self._shares.probe_wait_seconds(
            model_set.costs.of_probe().cpu_seconds if model_set else 0
        )

    async def _pause(self) -> None:
        """In short steps, since the agent may change its stream meanwhile."""
        began = clock.now()
        while (left := began + self._upstream.probe_pause_seconds(self._passed) - clock.now()) > 0:
            await asyncio.sleep(min(left, 5))

    async def _await_activity(self) -> None:
        """Empty frames teach nothing. But some are probed, or nothing would audit the watching."""
        model_set, active = self._server.model_set, self._server.active
        if model_set and model_set.watching and not active.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(active.wait(), self._patience_seconds)
                # Or every audit would fall on the first frame of a visit.
                if not self._upstream.on_substream:
                    await asyncio.sleep(self._shares.host.random.uniform(0, 1.5))

    async def _ask(self) -> Upload | None:
        if not (model_set := self._server.model_set):
            return None
        self._wanted = asyncio.get_running_loop().create_future()
        self._upstream.send(ProbeRequest(resolution=model_set.probe_resolution))
        with contextlib.suppress(TimeoutError):
            return await asyncio.wait_for(self._wanted, self._upstream.probe_seconds)
        return None

    async def _probe(self, frame: Upload) -> None:
        # The same frame was sent live just before. Let it go first, and audit its real result.
        await self._server.finish_current()
        model_set, current = self._server.model_set, self._server.variant
        assert model_set and current
        evidence, before = model_set.evidence, self._shares.profiling.compute_seconds
        served = self._server.findings_of(frame.number)
        others = evidence.worth_trying(current, model_set.live_cpu_seconds())
        try:
            outcome = await self._shares.profiling.run(
                try_variants, model_set, frame.jpeg, current, served, others
            )
        except Fault as fault:
            _log.warning("probe frame %d failed: %s", frame.number, fault)
            return
        finally:
            cost = Use(self._shares.profiling.compute_seconds - before, 8 * len(frame.jpeg))
            # Opening the main stream for it has cost the agent about as much again.
            self._shares.pay_for_probe(cost.cpu_seconds * (1 + self._upstream.on_substream))
        if evidence is not model_set.evidence:
            return
        evidence.record(outcome.verdicts, outcome.informative, clock.now())
        model_set.costs.probed(outcome.cpu_seconds, cost, outcome.resolution)
        least, most = _PATIENCE_SECONDS
        self._patience_seconds = min(5 * self._patience_seconds, most)
        wrong = outcome.audit and not outcome.audit.correct
        self._passed = self._passed + 1 if self._upstream.on_substream and not wrong else 0
        if outcome.audit and outcome.audit.informative:
            evidence.audit(current, outcome.audit.correct, outcome.audit.closeness)
            self._meter.audited(outcome.audit.correct)
            self._patience_seconds = self._patience_seconds if outcome.audit.correct else least
        self._on_learned()
