"""Asks a stream's strongest model, once, about a still object that has never moved, or is faint.

A small model's false alarms are signs and hydrants, so one who walks or drives waits for nothing.
It seldom makes the same mistake on an enlarged picture, so a lone model is asked too: about people
and animals, who are the least likely to keep still.
"""

import asyncio
import contextlib
import logging
import math
from collections import deque

from freshframe_inference.imaging.geometry import Box, centre, iou
from freshframe_inference.imaging.pictures import Pixels, crop, resize
from freshframe_inference.link.messages import ProbeRequest, Upload
from freshframe_inference.models import Model, Selector, decode_image
from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.labels import LIVING
from freshframe_inference.watching.detections import detect
from freshframe_inference.watching.track import Track
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.model_set import ModelSet
from freshframe_inference.worker.serving.server import Server
from freshframe_inference.worker.upstream import Upstream

_SIDE, _CONTEXT = 256, 3
_SAME_OBJECT_IOU, _SAME_PLACE_IOU = 0.3, 0.6
_PLACES_KEPT = 32
_log = logging.getLogger(__name__)


class Opinions:
    def __init__(self, server: Server, upstream: Upstream, shares: Shares) -> None:
        self._server, self._upstream, self._shares = server, upstream, shares
        self._asked: list[Track] = []
        self._woken = asyncio.Event()
        self._frame: asyncio.Future[Upload] | None = None
        self._refuted: deque[tuple[str, Box]] = deque(maxlen=_PLACES_KEPT)
        """A false alarm is found anew whenever someone has passed in front of it."""
        server.tracker.consult = self._ask

    @property
    def awaits_frame(self) -> bool:
        return bool(self._frame and not self._frame.done())

    def offer(self, frame: Upload) -> None:
        if self._frame and self.awaits_frame:
            self._frame.set_result(frame)

    async def run(self) -> None:
        while await self._woken.wait():
            model_set = self._server.model_set
            assert model_set
            frame, self._frame = None, asyncio.get_running_loop().create_future()
            self._upstream.send(ProbeRequest(resolution=model_set.probe_resolution))
            with contextlib.suppress(TimeoutError):
                frame = await asyncio.wait_for(self._frame, self._upstream.probe_seconds)
            asked, self._asked = self._asked, []
            self._woken.clear()
            for track in asked:
                if frame and self._shares.can_owe:
                    await self._judge(track, frame, model_set)

    def _ask(self, track: Track) -> bool:
        """Returns whether an opinion is to be waited for."""
        if not (model_set := self._server.model_set):
            return False
        if len(model_set.models) == 1 and track.label not in LIVING:
            return False
        if any(
            label == track.label and iou(box, track.box) > _SAME_PLACE_IOU
            for label, box in self._refuted
        ):
            track.hear_opinion(None)
        elif self._shares.can_owe and track.label in model_set.models[model_set.top.model].labels:
            self._asked.append(track)
            self._woken.set()
        else:
            return False
        return True

    async def _judge(self, track: Track, frame: Upload, model_set: ModelSet) -> None:
        model, box = model_set.models[model_set.top.model], track.box

        def job() -> tuple[str | None, float]:
            started = model_set.clock()
            named = name_of(model, model_set.selector, decode_image(frame.jpeg), box, track.label)
            return named, model_set.clock() - started

        try:
            label, spent = await self._shares.profiling.run(job)
        except Fault as fault:
            _log.warning("no second opinion on %s: %s", track.id, fault)
            return
        self._shares.owe(spent)
        if label is None:
            self._refuted.append((track.label, box))
        track.hear_opinion(label)


def name_of(model: Model, selector: Selector, image: Pixels, box: Box, label: str) -> str | None:
    """The wanted class that the model is sure of there, `label` before any other. This blocks."""
    (height, width), (x, y) = image.shape[:2], centre(box)
    side = _CONTEXT * max((box[2] - box[0]) * width, (box[3] - box[1]) * height)
    across, down = min(side / width, 1), min(side / height, 1)
    left, top = min(max(x - across / 2, 0), 1 - across), min(max(y - down / 2, 0), 1 - down)
    around = (left, top, left + across, top + down)
    part = crop(image, around)
    scale = _SIDE / max(part.shape[:2])
    size = math.ceil(part.shape[1] * scale), math.ceil(part.shape[0] * scale)
    sure = [
        each
        for each in detect(model, around, resize(part, size), selector.min_score)
        if 2 * each.score >= selector.threshold(each.label) + selector.still_threshold(each.label)
        and iou(each.box, box) > _SAME_OBJECT_IOU
    ]
    return max(sure, key=lambda each: (each.label == label, each.score)).label if sure else None
