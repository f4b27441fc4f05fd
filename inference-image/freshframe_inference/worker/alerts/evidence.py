"""The worker's pictures and clips of alerts, which the agent takes when it is asked."""

import threading
from collections import deque
from collections.abc import Sequence

import cv2
import numpy as np

from freshframe_inference.imaging.pictures import Pixels, encode_jpeg
from freshframe_inference.link.evidence import EvidenceStore, Part
from freshframe_inference.link.messages import EvidenceRequest
from freshframe_inference.models.images import decode_image
from freshframe_inference.protocol import FoundObject
from freshframe_inference.protocol.alerts import Alert, EvidenceKind
from freshframe_inference.worker.outbox.broadcast import Channel
from freshframe_inference.worker.upstream import Upstream

PICTURE_WAIT_SECONDS = 2.0
"""A notification goes without its picture sooner than wait longer."""
_RECENT = 100
_COLOUR, _FONT = (0, 220, 255), cv2.FONT_HERSHEY_SIMPLEX


class Evidence:
    def __init__(self, upstream: Upstream, results: Channel) -> None:
        self.recent: deque[tuple[str, EvidenceKind]] = deque(maxlen=_RECENT)
        """The last that have come, by their alerts' ids."""
        self.received = 0
        self._upstream, self._results = upstream, results
        self._store = EvidenceStore()
        self._awaited: dict[str, tuple[Alert, bool, threading.Event]] = {}
        self._clip: list[Part] = []

    def request(self, alert: Alert, kinds: Sequence[EvidenceKind], is_new: bool) -> None:
        """Unless it is new, the agent sends again what it took for an earlier worker."""
        for kind in kinds if self._upstream.connected and self._upstream.version >= 3 else ():
            if self._store.has(alert.id, kind):
                continue
            if kind == "picture":
                self._awaited[alert.id] = alert, is_new, threading.Event()
            of_objects = bool(alert.objects)
            self._upstream.send(
                EvidenceRequest(alert=alert.id, kind=kind, is_new=is_new, of_objects=of_objects)
            )

    def receive(self, part: Part) -> None:
        if part.kind == "clip":
            self._clip = [*self._clip, part] if part.offset else [part]
            if self._clip[-1].offset != sum(len(each.data) for each in self._clip[:-1]):
                self._clip = []
            elif part.offset + len(part.data) == part.total:
                self._keep(part, b"".join(each.data for each in self._clip))
                self._clip = []
        elif part.alert in self._awaited:
            alert, is_new, came = self._awaited[part.alert]
            try:
                self._keep(part, part.data and self._boxed(part.data, alert, is_new))
            finally:
                came.set()
                del self._awaited[part.alert]

    def get(self, alert: str, kind: EvidenceKind) -> bytes:
        return self._store.get(alert, kind)

    def wait_for_picture(self, alert: str) -> bytes | None:
        """For a sink's thread."""
        if awaited := self._awaited.get(alert):
            awaited[2].wait(PICTURE_WAIT_SECONDS)
        return self._store.get(alert, "picture") or None

    def forget_requests(self) -> None:
        self._awaited, self._clip = {}, []

    def clear(self) -> None:
        self._store.clear()
        self.recent.clear()

    def _keep(self, part: Part, data: bytes) -> None:
        if data:
            self._store.put(part.alert, part.kind, data)
            self.recent.append((part.alert, part.kind))
            self.received += 1

    def _boxed(self, jpeg: bytes, alert: Alert, is_new: bool) -> bytes:
        """A new picture is of the newest result's frame, by which its objects may have moved."""
        source, latest = self._upstream.source_info, self._results.latest
        result = latest.result if latest else None
        if not (alert.objects and (size := result or source)):
            return jpeg
        now = {found.id: found for found in result.objects} if result and is_new else {}
        objects = [now.get(found.id, found) for found in alert.objects]
        return encode_jpeg(boxed(decode_image(jpeg), objects, (size.width, size.height)))


def boxed(image: Pixels, objects: Sequence[FoundObject], size: tuple[int, int]) -> Pixels:
    """Bold enough for a phone, and clear of the objects. `size` is the source's."""
    height, width = image.shape[:2]
    weight = max(2, round(max(width, height) / 400))
    scale = np.array([width / size[0], height / size[1]] * 2)
    margins = 2 * weight * np.array([-1, -1, 1, 1])
    for found in objects:
        corners = np.clip(found.box * scale + margins, 1, [width - 2, height - 2] * 2)
        left, top, right, bottom = corners.astype(int).tolist()
        cv2.rectangle(image, (left, top), (right, bottom), (0, 0, 0), weight + 2)
        cv2.rectangle(image, (left, top), (right, bottom), _COLOUR, weight)
        (across, down), descent = cv2.getTextSize(found.label, _FONT, weight / 4, 1)
        left, top = max(min(left, width - across), 0), max(top, down + descent)
        cv2.rectangle(image, (left, top - down - descent), (left + across, top), _COLOUR, -1)
        place = left, top - descent
        cv2.putText(image, found.label, place, _FONT, weight / 4, (0, 0, 0), 1, cv2.LINE_AA)
    return image
