"""Tells the agent when the share can take the next look, and learns what looks cost."""

from typing import Protocol

from freshframe_inference.link.messages import Demand, Tracks
from freshframe_inference.link.observation import Observation
from freshframe_inference.process import clock
from freshframe_inference.protocol import WATCH_SAVING_SECONDS, Policy
from freshframe_inference.worker.budget.costs import Average
from freshframe_inference.worker.budget.pacing import LookPacer
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.model_set import ModelSet
from freshframe_inference.worker.profiling.evidence import Variant
from freshframe_inference.worker.upstream import Upstream

_DEMANDED_SLACK_SECONDS = 0.25
_PUSH_MARGIN = 1.5
"""Looks that are sent unasked come this many of their own lengths apart, so that each can end."""


class Demands(Protocol):
    def arrived(self, look: Observation, variant: Variant) -> float:
        """Returns how long it should take."""

    def wait_seconds(self, policy: Policy) -> float:
        """Until the next look may start."""

    def starting(self, variant: Variant, policy: Policy) -> None: ...

    def measured(self, look: Observation, variant: Variant, cpu_seconds: float) -> None: ...

    def finished(self, variant: Variant, policy: Policy, tracks: Tracks | None) -> None:
        """A look is over, well or not."""

    def revise(self, variant: Variant, policy: Policy) -> None:
        """No look is under way, and the share may have changed."""


class SteadyDemands:
    """Frame by frame, as in the paper: each frame is paid for before the next is served."""

    def __init__(self, upstream: Upstream, shares: Shares, model_set: ModelSet) -> None:
        self._upstream, self._shares, self._model_set = upstream, shares, model_set
        self._upload_seconds = Average(0, 20)
        self._overhead_seen = shares.overhead_cpu_seconds

    def arrived(self, look: Observation, variant: Variant) -> float:
        self._upload_seconds.add(clock.now() - look.captured_at)
        return self._model_set.costs.cpu_seconds(variant) / self._shares.serving.parallelism

    def wait_seconds(self, policy: Policy) -> float:
        # A demand has done the waiting. What its estimate missed delays the next one.
        slack = _DEMANDED_SLACK_SECONDS if policy is Policy.ON_DEMAND else 0
        return self._shares.live_wait_seconds() - slack

    def starting(self, variant: Variant, policy: Policy) -> None:
        """Ask for the next frame so that it arrives as this one is done and paid for."""
        if policy is Policy.ON_DEMAND:
            cpu_seconds = self._model_set.costs.cpu_seconds(variant)
            seconds = cpu_seconds / self._shares.serving.parallelism
            free_in = max(seconds, self._shares.live_wait_seconds(after_spending=cpu_seconds))
            self._upstream.send(Demand(after_seconds=max(0, free_in - self._upload_seconds.mean)))

    def measured(self, look: Observation, variant: Variant, cpu_seconds: float) -> None:
        overhead, bits = self._shares.overhead_cpu_seconds, 8 * len(look.picture)
        self._model_set.costs.served(variant, cpu_seconds, overhead - self._overhead_seen, bits)
        self._overhead_seen = overhead

    def finished(self, variant: Variant, policy: Policy, tracks: Tracks | None) -> None:
        """The next was asked for as this one started."""

    def revise(self, variant: Variant, policy: Policy) -> None:
        """A demand lasts for one frame, so none is ever far out of date."""


class BurstDemands:
    """A stream that watches saves its share, and spends it when something moves."""

    def __init__(self, upstream: Upstream, shares: Shares, model_set: ModelSet) -> None:
        self._upstream, self._shares, self._model_set = upstream, shares, model_set
        self._pacer = LookPacer()

    def arrived(self, look: Observation, variant: Variant) -> float:
        cpu_seconds = self._model_set.look_costs.model_seconds(variant, look)
        return cpu_seconds / self._shares.serving.parallelism

    def wait_seconds(self, policy: Policy) -> float:
        # A look that waited would be answered too late for its objects to be found again.
        return self._shares.live_wait_seconds() - WATCH_SAVING_SECONDS

    def starting(self, variant: Variant, policy: Policy) -> None:
        """The agent needs this look's answer to choose the next."""

    def measured(self, look: Observation, variant: Variant, cpu_seconds: float) -> None:
        self._model_set.look_costs.looked(variant, look, cpu_seconds)

    def finished(self, variant: Variant, policy: Policy, tracks: Tracks | None) -> None:
        cost = self._model_set.look_costs.usual(variant)
        if tracks and self._model_set.follows:
            self._pacer.is_following = any(each.check_seconds for each in tracks.tracks)
        demand = self._pacer.after_look(self._shares.savings(), cost, clock.now())
        self._send(demand, policy, cost.seconds, tracks)

    def revise(self, variant: Variant, policy: Policy) -> None:
        cost = self._model_set.look_costs.usual(variant)
        if demand := self._pacer.revised(self._shares.savings(), cost, clock.now()):
            self._send(demand, policy, cost.seconds, None)

    def _send(
        self, demand: Demand, policy: Policy, look_seconds: float, tracks: Tracks | None
    ) -> None:
        least = 0 if policy is Policy.ON_DEMAND else _PUSH_MARGIN * look_seconds
        self._upstream.send(
            Demand(
                after_seconds=max(demand.after_seconds, least),
                urgent_after_seconds=max(demand.urgent_after_seconds, least),
                most_pixels=demand.most_pixels,
                tracks=tracks,
            )
        )
