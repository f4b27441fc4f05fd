"""Tries variants on probe frames, against the reference, within the profiling budget."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from freshframe_inference.jpeg import encode_jpeg
from freshframe_inference.link import ProbeRequest, Upload
from freshframe_inference.models import Findings, decode_image
from freshframe_inference.protocol import Fault
from freshframe_inference.worker.evidence import Variant
from freshframe_inference.worker.meter import Meter
from freshframe_inference.worker.model_set import Image, ModelSet, shrink
from freshframe_inference.worker.probe_rate import Use
from freshframe_inference.worker.serving import Server
from freshframe_inference.worker.shares import Shares
from freshframe_inference.worker.upstream import Upstream

_LEAST_INTERVAL_SECONDS = 0.4
_ASK_AGAIN_SECONDS = 2.0
_log = logging.getLogger(__name__)


@dataclass
class _Outcome:
    informative: bool = False
    verdicts: dict[Variant, bool] = field(default_factory=dict)
    cpu_seconds: dict[Variant, float] = field(default_factory=dict)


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
        self._wanted: asyncio.Future[Upload] | None = None

    def offer(self, frame: Upload) -> None:
        """Take a full-size frame, if one is wanted now."""
        if self._wanted and not self._wanted.done():
            self._wanted.set_result(frame)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_LEAST_INTERVAL_SECONDS)
            # In short steps, since the share may grow meanwhile.
            while (wait := self._shares.probe_wait_seconds()) > 0:
                await asyncio.sleep(min(wait, 1))
            if frame := await self._ask():
                await self._probe(frame)

    async def _ask(self) -> Upload | None:
        if not (model_set := self._server.model_set):
            return None
        self._wanted = asyncio.get_running_loop().create_future()
        self._upstream.send(ProbeRequest(resolution=model_set.evidence.reference.resolution))
        with contextlib.suppress(TimeoutError):
            return await asyncio.wait_for(self._wanted, _ASK_AGAIN_SECONDS)
        return None

    async def _probe(self, frame: Upload) -> None:
        # The same frame was sent live just before. Let it go first, and audit its real result.
        await self._server.finish_current()
        model_set, current = self._server.model_set, self._server.variant
        assert model_set and current
        evidence, before = model_set.evidence, self._shares.profiling.cpu_seconds
        served = self._server.findings_of(frame.number)
        costs = model_set.costs.all_cpu_seconds()
        others = _affordable(evidence.worth_trying(current, costs), costs, evidence.reference)
        try:
            outcome = await self._shares.profiling.run(
                _try, model_set, frame, current, served, others
            )
        except Fault as fault:
            _log.warning("probe frame %d failed: %s", frame.number, fault)
            return
        finally:
            cost = Use(self._shares.profiling.cpu_seconds - before, 8 * len(frame.jpeg))
            self._shares.pay_for_probe(cpu_seconds=cost.cpu_seconds)
        if evidence is model_set.evidence:
            evidence.record(outcome.verdicts, outcome.informative, time.monotonic())
            model_set.costs.probed(outcome.cpu_seconds, cost)
            self._meter.audited(outcome.verdicts.get(current, True))
            self._on_learned()


def _affordable(
    ranked: list[Variant], costs: dict[Variant, float], reference: Variant
) -> list[Variant]:
    """The first variants of `ranked`, until they have cost as much as the reference."""
    chosen, spent = [], 0.0
    for variant in ranked:
        if spent < costs[reference]:
            chosen.append(variant)
            spent += costs[variant]
    return chosen


def _try(
    model_set: ModelSet,
    frame: Upload,
    current: Variant,
    served: Findings | None,
    others: list[Variant],
) -> _Outcome:
    reference, selector, outcome = model_set.evidence.reference, model_set.selector, _Outcome()
    image = shrink(decode_image(frame.jpeg), reference.resolution)

    def run(variant: Variant, picture: Image) -> Findings:
        start = time.thread_time()
        findings = model_set.models[variant.model].infer(picture, selector.min_score)
        outcome.cpu_seconds[variant] = time.thread_time() - start
        return findings

    def as_if_sent(variant: Variant) -> Findings:
        if variant.resolution == reference.resolution:
            return run(variant, image)
        return run(variant, decode_image(encode_jpeg(shrink(image, variant.resolution))))

    truth = as_if_sent(reference)
    outcome.informative = selector.verdict(truth, truth).informative
    if current != reference:
        findings = as_if_sent(current) if served is None else served
        outcome.verdicts[current] = selector.verdict(findings, truth).correct
    # On an empty frame every variant agrees, so trying more would teach nothing.
    for variant in others if outcome.informative else ():
        outcome.verdicts[variant] = selector.verdict(as_if_sent(variant), truth).correct
    return outcome
