"""Follows a controller, and puts what it knows in the API's terms."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Protocol

from freshframe.control.tokens import Keyring
from freshframe.control.view import Slot, StreamView, View
from freshframe.resources import VideoStream, VideoStreamStatus
from freshframe.resources.stream import Mode
from freshframe.resources.units import parse_millis, parse_quantity
from freshframe.web.health import health
from freshframe.web.schema import Geometry, PoolSummary, Share, StreamDetail, StreamSummary
from freshframe.web.trends import Trends
from freshframe.web.why import explain
from freshframe_inference.protocol import Task
from freshframe_inference.protocol.events import LineTotals

POLL_SECONDS = 0.2


class Observed(Protocol):
    """The part of a controller that is shown."""

    line_totals: Callable[[VideoStream], Awaitable[dict[str, LineTotals]]] | None

    @property
    def view(self) -> View: ...

    @property
    def keyring(self) -> Keyring: ...

    @property
    def on_slot(self) -> list[Callable[[Slot], None]]: ...


class Board:
    def __init__(self, controller: Observed) -> None:
        self.view = View()
        self.viewed_at = time.monotonic()
        """When the controller last finished a pass."""
        self.trends = Trends()
        self._controller = controller

    async def follow(
        self, *listeners: Callable[[View], None], viewed: asyncio.Event | None = None
    ) -> None:
        """Runs until cancelled."""
        self._controller.on_slot.append(self.trends.add_slot)
        try:
            while True:
                if self._controller.view is not self.view:
                    self.view, self.viewed_at = self._controller.view, time.monotonic()
                    for listener in listeners:
                        listener(self.view)
                self.trends.add_view(self.view, time.monotonic())
                await asyncio.sleep(POLL_SECONDS)
                if viewed:
                    await viewed.wait()
                    viewed.clear()
        finally:
            self._controller.on_slot.remove(self.trends.add_slot)

    def summary(self, stream: StreamView) -> StreamSummary:
        resource = stream.resource
        reading = self.trends.reading(resource.key)
        return StreamSummary(
            namespace=resource.namespace,
            name=resource.name,
            pool=resource.spec.pool,
            task=resource.spec.task,
            health=health(resource.status, had_result=stream.last_result_at is not None),
            now=reading,
            share=share_of(resource.status),
            status=resource.status.model_copy(update={"profile": None}),
        )

    def detail(self, stream: StreamView) -> StreamDetail:
        spec = stream.resource.spec
        pool, floor_percent = self.view.pools.get(spec.pool), spec.min_accuracy_percent
        return StreamDetail(
            **dict(self.summary(stream)),
            source=stream.report.source_info if stream.report else None,
            zones={zone.name: zone.fractions() for zone in spec.zones},
            ignore=tuple(region.fractions() for region in spec.ignore),
            geometry=Geometry(zones=spec.zones, lines=spec.lines, ignore=spec.ignore),
            tracks_objects=spec.mode is Mode.WATCH and spec.task is not Task.SEMANTIC_SEGMENTATION,
            min_accuracy=None if floor_percent is None else floor_percent / 100,
            why=explain(stream.resource, pool) if pool else None,
        )

    def pools(self) -> list[PoolSummary]:
        return [
            PoolSummary(
                name=name,
                min_accuracy=pool.resource.spec.min_accuracy_percent / 100,
                slot_seconds=pool.resource.spec.slot_seconds,
                status=pool.resource.status,
                history=self.trends.slots(name),
            )
            for name, pool in sorted(self.view.pools.items())
        ]


def share_of(status: VideoStreamStatus) -> Share | None:
    if status.assignment is None:
        return None
    return Share(
        cpu_millis=parse_millis(status.assignment.cpu),
        bandwidth_bps=round(parse_quantity(status.assignment.bandwidth)),
    )
