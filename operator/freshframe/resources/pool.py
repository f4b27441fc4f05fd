"""EdgePool: nodes that are planned together, under one accuracy floor."""

from typing import Annotated, Literal

from pydantic import Field, StrictInt, field_validator

from freshframe.resources.accelerator import Accelerator
from freshframe.resources.base import (
    NumberOrText,
    Part,
    Percent,
    Resource,
    Status,
    keyed_by,
    quantity_from,
    rules,
)
from freshframe.resources.pods import Pods, Selector, WorkerPod
from freshframe.resources.units import DURATION_PATTERN, parse_duration

_SLOT_RANGE = "must be from 1s to 1h"
_SLOT_RULE = rules(
    ("duration(self) >= duration('1s') && duration(self) <= duration('1h')", _SLOT_RANGE)
)
_BANDWIDTH_RANGE = "must be from 1k to 1P bit/s (m is a thousandth, M a million)"
_Bandwidth = Annotated[NumberOrText, *quantity_from("1k", "1P", _BANDWIDTH_RANGE)]


class EdgePoolSpec(Part):
    node_selector: Selector = Field(default={})
    """Labels of the pool's nodes. A node that several pools select goes to the one that names
    the most labels, then to the first by name."""
    slot: Annotated[
        str, Field(max_length=32, json_schema_extra={"pattern": DURATION_PATTERN, **_SLOT_RULE})
    ] = "30s"
    """The time between plans, from 1s to 1h."""
    min_accuracy_percent: Percent = 70
    """The floor under the long-term mean accuracy of the pool's streams (Pmin). Accuracy is
    agreement with each stream's reference, not with ground truth."""
    freshness_weight: Annotated[StrictInt, Field(ge=1, le=1_000_000)] = 10
    """How much freshness counts against a shortfall in accuracy (V)."""
    node_bandwidth: _Bandwidth = "30M"
    """The bit/s that a node can take in, unless its annotation freshframe.dev/bandwidth says."""
    pods: Pods = Pods()
    """Pod settings for the pool's streams."""
    accelerator: Accelerator | None = None
    """A GPU or other device that runs the models. The plan then shares out its time, not CPU."""

    @field_validator("slot")
    @classmethod
    def _slot_in_range(cls, slot: str) -> str:
        if not 1 <= parse_duration(slot) <= 3600:
            raise ValueError(_SLOT_RANGE)
        return slot

    @property
    def slot_seconds(self) -> float:
        return parse_duration(self.slot)

    @property
    def pod_defaults(self) -> Pods:
        """`pods`, with the memory that the accelerator's libraries need where it names none."""
        if self.accelerator is None or self.accelerator.worker_memory is None:
            return self.pods
        return self.pods.over(Pods(worker=WorkerPod(memory=self.accelerator.worker_memory)))


class NodeUse(Part):
    name: str
    """The node."""
    streams: int
    """The streams planned onto it."""
    cpu_millis: int
    """The CPU given to them."""
    cpu_capacity_millis: int
    """The CPU that workers may have."""
    device_millis: int | None = None
    """With an accelerator, the thousandths of a device's time given to them."""
    device_capacity_millis: int | None = None
    """With an accelerator, 1000 for each of the node's devices."""
    agent_cpu_millis: int | None = None
    """The CPU that the node's agents take besides."""
    bandwidth_bps: int
    """The bit/s given to those whose agents are elsewhere."""
    bandwidth_capacity_bps: int
    """The bit/s that the node can take in."""
    speed: Annotated[float, Field(ge=0.01, le=100)] | None = None
    """How fast it runs the same work against the pool's other nodes, where that differs."""


class EdgePoolStatus(Status):
    queue: float | None = None
    """The virtual queue (q): how far accuracy has fallen behind the floor."""
    slots: int = 0
    """The slots whose accuracy has been counted."""
    long_term_accuracy: float | None = None
    """Mean agreement with the streams' references, over about the last 288 slots."""
    predicted_aopi_seconds: float | None = None
    """The plan's mean AoPI."""
    bound_gap_percent: float | None = None
    """The plan's distance from the bound that no plan can beat, in percent of its AoPI."""
    streams: int = 0
    """The streams that have a node."""
    waiting: int = 0
    """The streams that have none."""
    nodes: Annotated[tuple[NodeUse, ...], Field(json_schema_extra=keyed_by("name"))] = ()
    """Each node's use."""


class EdgePool(Resource):
    """Nodes whose CPU and bandwidth are shared out among streams, under one accuracy floor."""

    kind: Literal["EdgePool"] = "EdgePool"
    spec: EdgePoolSpec = EdgePoolSpec()
    """The nodes and the goal."""
    status: EdgePoolStatus = EdgePoolStatus()
    """The last plan."""
