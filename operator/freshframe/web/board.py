"""Follows a controller, and puts what it knows in the API's terms."""

import asyncio
import os
import time
from collections.abc import Awaitable, Callable
from typing import Protocol

from freshframe.control.tokens import Keyring
from freshframe.control.view import Slot, StreamView, View
from freshframe.resources import VideoStream, VideoStreamStatus
from freshframe.resources.files import ManifestFiles
from freshframe.resources.stream import Mode
from freshframe.resources.units import parse_millis, parse_quantity
from freshframe.web.health import health
from freshframe.web.room import node_rooms
from freshframe.web.saving import can_write, geometry_of
from freshframe.web.schema import PoolSummary, Share, Site, StreamDetail, StreamSummary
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
    def __init__(self, controller: Observed, files: ManifestFiles | None = None) -> None:
        self.view = View()
        self.viewed_at = time.monotonic()
        """When the controller last finished a pass."""
        self.trends = Trends()
        self._controller = controller
        self._files = files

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

    def site(self) -> Site:
        files = self._files
        return Site(
            started=self.view != View(),
            is_local=files is not None,
            fault=files.fault if files else None,
        )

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
            display_names={
                f"{kind}/{shape.name}": shape.display_name
                for kind in ("zones", "lines")
                for shape in getattr(resource.spec, kind)
                if shape.display_name
            },
        )

    def detail(self, stream: StreamView) -> StreamDetail:
        spec = stream.resource.spec
        pool, floor_percent = self.view.pools.get(spec.pool), spec.min_accuracy_percent
        path = self._files.file_of("VideoStream", stream.resource.key) if self._files else None
        return StreamDetail(
            **dict(self.summary(stream)),
            source=stream.report.source_info if stream.report else None,
            zones={zone.name: zone.fractions() for zone in spec.zones},
            ignore=tuple(region.fractions() for region in spec.ignore),
            geometry=geometry_of(spec),
            file=path.name if path else None,
            can_be_saved=path is not None and can_write(path),
            tracks_objects=spec.mode is Mode.WATCH and spec.task is not Task.SEMANTIC_SEGMENTATION,
            min_accuracy=None if floor_percent is None else floor_percent / 100,
            why=explain(stream.resource, pool) if pool else None,
        )

    def pools(self) -> list[PoolSummary]:
        machine_millis = 1000 * _cores() if self._files else None
        return [
            PoolSummary(
                name=name,
                min_accuracy=pool.resource.spec.min_accuracy_percent / 100,
                slot_seconds=pool.resource.spec.slot_seconds,
                status=pool.resource.status,
                room=node_rooms(pool, self.view.streams.values(), machine_millis),
                history=self.trends.slots(name),
            )
            for name, pool in sorted(self.view.pools.items())
        ]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_of(status: VideoStreamStatus) -> Share | None:
    if status.assignment is None:
        return None
    return Share(
        cpu_millis=parse_millis(status.assignment.cpu),
        bandwidth_bps=round(parse_quantity(status.assignment.bandwidth)),
    )
