"""Holds the process to its share of compute, and profiling to its part of both shares."""

import math
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from freshframe_inference.link.budget import Budget, saving_seconds_for
from freshframe_inference.process import clock
from freshframe_inference.protocol import (
    FRAME_SAVING_SECONDS,
    PROBE_SHARE,
    WATCH_SAVING_SECONDS,
    Pace,
)
from freshframe_inference.worker.budget.costs import Average
from freshframe_inference.worker.budget.pacing import Savings
from freshframe_inference.worker.budget.probe_rate import Use
from freshframe_inference.worker.host import Host

_MOST_OWED_SECONDS = 0.25
_MOST_LOAN_CPU_SECONDS, _MOST_LOAN_BANDWIDTH_SECONDS, _INSTALMENT_PART = 2.0, 30.0, 0.15
_JOBS_REMEMBERED = 20
_VISIT_CPU_SECONDS = 0.3
"""However small its share, a stream that watches may save up for one short visit."""
_DEVICE_SAVING_SECONDS = 1.0
"""Runs on a shared device are long and uneven, and what is earned during one must not spill."""
_P = ParamSpec("_P")
_T = TypeVar("_T")


class MeteredThread:
    """One thread, whose use of the CPU and of a device is known apart from the process's."""

    def __init__(self, name: str, host: Host) -> None:
        self.on_device = False
        self.device_seconds = 0.0
        self.helper_clock: Callable[[], float] | None = None
        """The CPU time of threads that work for this one during its jobs, if there are any."""
        self._host, self._executor = host, host.executor(name)
        self._read_clock = self._executor.cpu_clock
        self._seconds_at_last_job = self._helper_seconds = 0.0
        self._own, self._helped = Average(1, _JOBS_REMEMBERED), Average(0, _JOBS_REMEMBERED)

    @property
    def own_cpu_seconds(self) -> float:
        """Up to this moment on Linux; elsewhere, up to the end of the last job."""
        return self._read_clock() if self._read_clock else self._seconds_at_last_job

    @property
    def cpu_seconds(self) -> float:
        return self.own_cpu_seconds + self._helper_seconds

    @property
    def compute_seconds(self) -> float:
        """What counts against the share."""
        return self.device_seconds if self.on_device else self.cpu_seconds

    @property
    def parallelism(self) -> float:
        """The cores that recent jobs kept busy."""
        return 1 + self._helped.mean / self._own.mean if self.helper_clock else 1

    async def run(self, work: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        def job() -> _T:
            helpers, started = self.helper_clock, self._host.thread_seconds()
            before = helpers() if helpers else 0
            try:
                return work(*args, **kwargs)
            finally:
                self._seconds_at_last_job = self._host.thread_seconds()
                self.device_seconds = self._host.device_seconds()
                if helpers:
                    helped = max(helpers() - before, 0)
                    self._helper_seconds += helped
                    self._helped.add(helped)
                    self._own.add(max(self._seconds_at_last_job - started, 1e-6))

        return await self._executor.run(job)


class Shares:
    """Every thread's CPU counts against the share, except to start, to load models and for readers.

    On an accelerator the share is of the device's time, and only runs of a model count.

    No privilege is needed: the worker takes no frame while it is in debt. Under a cgroup quota
    this still pays, since the worker then waits without a frame in its hands.
    """

    def __init__(self, host: Host) -> None:
        self.host = host
        self.serving = MeteredThread("serving", host)
        self.profiling = MeteredThread("profiling", host)
        self.loading = MeteredThread("loading", host)
        self.live_bandwidth_bps = 1.0
        self.probe_bits = 0.0
        self.frame_cores = 0.0
        """What frames have lately taken of the share, looks apart."""
        self.pace = Pace()
        self._activity = 1.0
        self._watching = self._saves_for_probes = False
        now = clock.now()
        self._live_cores, self._live_cpu = 1.0, Budget(1, now)
        self._loan = Budget(_INSTALMENT_PART, now, saving_seconds=0)
        self._loan_bits = Budget(1e9, now, saving_seconds=0)
        self._probe_cpu = Budget(PROBE_SHARE, now, saving_seconds=0)
        self._probe_bits = Budget(1e9, now, saving_seconds=0)
        self._start_up_seconds: float | None = None
        self._charged_serving_seconds = self._charged_overhead_seconds = 0.0
        self._excused_seconds = 0.0

    @property
    def cpu_seconds(self) -> float:
        return self._other_cpu_seconds() + self.serving.cpu_seconds + self.profiling.cpu_seconds

    @property
    def device_seconds(self) -> float:
        return sum(t.device_seconds for t in (self.serving, self.profiling) if t.on_device)

    @property
    def overhead_cpu_seconds(self) -> float:
        """What the share pays besides inference and profiling: the network, reports and sinks."""
        return 0 if self.serving.on_device else self._other_cpu_seconds() - self._excused_seconds

    def meter(self, on_device: bool, threads: int) -> None:
        """Say how models are run. A worker is on a device for all its life, or never."""
        self.serving.on_device = self.profiling.on_device = on_device
        self.serving.helper_clock = self._unowned_cpu_seconds if threads > 1 else None

    def _unowned_cpu_seconds(self) -> float:
        """Of threads that are not ours. During a job those are ONNX Runtime's, but for a sink's."""
        ours = sum(t.own_cpu_seconds for t in (self.serving, self.profiling, self.loading))
        ours += self.host.loop_clock() if self.host.loop_clock else 0
        return self.host.process_seconds() - ours

    def _other_cpu_seconds(self) -> float:
        if self._start_up_seconds is None:
            return 0
        threads = (self.serving, self.profiling, self.loading)
        return (
            self.host.process_seconds()
            - sum(t.cpu_seconds for t in threads)
            - self._start_up_seconds
        )

    def divide(self, share: Use, for_probes: Use) -> None:
        now = clock.now()
        self._live_cores = share.cpu_seconds - for_probes.cpu_seconds
        self._set_live_rate()
        self._probe_cpu.set_rate(for_probes.cpu_seconds, now)
        self._probe_bits.set_rate(for_probes.bits, now)
        live_bps = share.bits - for_probes.bits
        self._loan_bits.set_rate(_INSTALMENT_PART * live_bps, now)
        self.live_bandwidth_bps = live_bps - _instalment(self._loan_bits, now)

    def _set_live_rate(self) -> None:
        now = clock.now()
        self._loan.set_rate(_INSTALMENT_PART * self._live_cores, now)
        self._live_cpu.set_rate(self._live_cores - _instalment(self._loan, now), now)

    def follow_camera(self, fps: float | None) -> None:
        if not self._watching:
            least = _DEVICE_SAVING_SECONDS if self.serving.on_device else 0
            self._live_cpu.saving_seconds = max(saving_seconds_for(fps), least)

    def save_for_bursts(self, watching: bool, pace: Pace | None) -> None:
        """A stream that watches spends in bursts, on looks and on probes alike."""
        budget, self.pace = self._live_cpu, pace or Pace()
        self._saves_for_probes = bool(watching and pace and not pace.audit_millis)
        seconds = max(WATCH_SAVING_SECONDS, _VISIT_CPU_SECONDS / budget.rate)
        if watching != self._watching:
            budget.start_saving(seconds if watching else FRAME_SAVING_SECONDS, clock.now())
            for each in (self._probe_cpu, self._probe_bits):
                each.saving_seconds = 2 * WATCH_SAVING_SECONDS if watching else 0
        elif watching:
            budget.saving_seconds = seconds
        self._watching = watching

    def moved(self, seconds: float, activity: float) -> None:
        """Something has moved for so long, in which the node's idle time was the stream's."""
        self._activity = activity
        if borrowed := seconds * self.pace.borrowed_millis / 1000:
            self._live_cpu.spend(-borrowed, clock.now())

    @property
    def can_owe(self) -> bool:
        now = clock.now()
        return (
            self._loan.wait_seconds(now) * self._loan.rate < _MOST_LOAN_CPU_SECONDS
            and self._loan_bits.wait_seconds(now) * _INSTALMENT_PART < _MOST_LOAN_BANDWIDTH_SECONDS
        )

    def owe(self, cpu_seconds: float = 0, bits: float = 0) -> None:
        """For work that a small share can pay for only bit by bit."""
        now = clock.now()
        self._loan.spend(cpu_seconds, now)
        self._loan_bits.spend(bits, now)
        self.probe_bits += bits
        self._set_live_rate()

    def excuse(self, cpu_seconds: float) -> None:
        """This went on someone who reads the stream, and must cost it no looks."""
        self._excused_seconds += cpu_seconds

    def savings(self) -> Savings:
        self.pay_for_serving()
        budget, borrowed = self._live_cpu, self.pace.borrowed_millis / 1000
        level = budget.level(clock.now())
        return Savings(
            budget.rate, level, budget.saving_seconds, self.frame_cores, self._activity, borrowed
        )

    def end_start_up(self) -> None:
        """Overhead counts from the first call on. Before it, libraries were setting up."""
        if self._start_up_seconds is None:
            self._start_up_seconds = 0
            self._start_up_seconds = self._other_cpu_seconds()

    def pay_for_serving(self) -> None:
        """Due as a frame ends: unpaid, the bucket would fill and spill during the wait for more."""
        served = self.serving.compute_seconds - self._charged_serving_seconds
        owed = self.overhead_cpu_seconds - self._charged_overhead_seconds
        # Paid at once, a burst of requests would stop a stream on a small share for seconds.
        instalment = max(min(owed, served), owed - _MOST_OWED_SECONDS)
        instalment = owed if self._watching else instalment
        self._live_cpu.spend(served + instalment, clock.now())
        self._charged_serving_seconds += served
        self._charged_overhead_seconds += instalment

    def live_wait_seconds(self, after_spending: float = 0) -> float:
        self.pay_for_serving()
        return self._live_cpu.wait_seconds(clock.now(), after_spending)

    def pay_for_probe(self, cpu_seconds: float = 0, bits: float = 0) -> None:
        now = clock.now()
        self._probe_cpu.spend(cpu_seconds, now)
        self._probe_bits.spend(bits, now)
        self.probe_bits += bits

    def probe_wait_seconds(self, cpu_seconds: float) -> float:
        """On a node with no idle time, a probe of this cost is saved for, and not owed."""
        if not (budget := self._probe_cpu).rate:
            return math.inf
        now, ahead = clock.now(), cpu_seconds if self._saves_for_probes else 0
        if self._watching:
            budget.saving_seconds = 2 * WATCH_SAVING_SECONDS + ahead / budget.rate
        return max(budget.wait_seconds(now, ahead), self._probe_bits.wait_seconds(now))


def _instalment(loan: Budget, now: float) -> float:
    return loan.rate if loan.wait_seconds(now) else 0
