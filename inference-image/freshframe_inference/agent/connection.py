"""One link to one worker, and that worker's say in when the next frame may go."""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import Callable
from typing import Self

from pydantic import ValidationError
from websockets.exceptions import WebSocketException

from freshframe_inference.agent.journal import JournalCopy
from freshframe_inference.agent.link_speed import LinkSpeed
from freshframe_inference.agent.transport import UNSENT_BYTES, Transport
from freshframe_inference.link import messages
from freshframe_inference.process import clock
from freshframe_inference.protocol.events import MAX_EVENTS

LINK_ERRORS = (OSError, WebSocketException, ValidationError)
_LONGEST_LOOK_SECONDS = 10.0


class WorkerClock:
    """The worker's clock from ours, by the echo with the shortest round trip of late."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, float]] = deque(maxlen=16)
        self.offset_seconds = 0.0

    def observe(self, echo: messages.Echo, now: float) -> None:
        offset = echo.worker_clock - (echo.agent_clock + now) / 2
        self._samples.append((now - echo.agent_clock, offset))
        self.offset_seconds = min(self._samples)[1]


class Connection:
    def __init__(self, transport: Transport, terms: messages.Terms) -> None:
        self.terms = terms
        self.clock = WorkerClock()
        self.due_at = 0.0
        """When the worker wants its next frame; infinite until it has said."""
        self.urgent_at = 0.0
        """When it will take a look at something new."""
        self.answers: deque[messages.Tracks] = deque(maxlen=32)
        self.picture_wanted = False
        self.recalled: deque[str] = deque(maxlen=MAX_EVENTS)
        """The objects whose pictures the worker wants again."""
        self.evidence_requests: deque[messages.EvidenceRequest] = deque(maxlen=100)
        self.journal, self.alert_journal = JournalCopy(), JournalCopy(of_alerts=True)
        self.close_code: int | None = None
        """The worker's, once it has closed."""
        self._demand = messages.Demand(after_seconds=0)
        self.probe_resolution: int | None = None
        self.on_request: Callable[[Connection], None] = lambda _: None
        """Called when the worker has set terms or asked for a probe or evidence."""
        self.changed = asyncio.Event()
        self.handed_over = asyncio.Event()
        self.speed = LinkSpeed()
        self._transport = transport
        self._posted: asyncio.Queue[bytes | str] = asyncio.Queue()

    @classmethod
    async def open(cls, transport: Transport, heartbeat: Callable[[], messages.Heartbeat]) -> Self:
        """Returns once it has the worker's terms and its clock."""
        try:
            async with asyncio.timeout(messages.SILENCE_SECONDS):
                terms = messages.Terms.model_validate_json(await transport.receive())
                connection = cls(transport, terms)
                await transport.send(heartbeat().to_json())
                while not isinstance(await connection._receive(), messages.Echo):
                    pass
        except BaseException:
            transport.abort()
            raise
        return connection

    async def hold(self, heartbeat: Callable[[], messages.Heartbeat]) -> None:
        """Listen and send heartbeats, until the worker closes or falls silent."""
        beating = asyncio.create_task(self._beat(heartbeat))
        posting = asyncio.create_task(self._send_posted())
        try:
            with contextlib.suppress(*LINK_ERRORS):
                async with asyncio.timeout(messages.SILENCE_SECONDS) as silence:
                    while True:
                        await self._receive()
                        silence.reschedule(clock.now() + messages.SILENCE_SECONDS)
        finally:
            beating.cancel()
            posting.cancel()
            self.close_code = self._transport.close_code
            self._transport.abort()
            self.changed.set()

    async def send(self, data: bytes | str) -> None:
        """A failure is not raised here: it ends `hold`."""
        with contextlib.suppress(*LINK_ERRORS):
            await self._transport.send(data)

    def post(self, data: bytes | str) -> None:
        """Send it after all that was posted before."""
        if len(data) < UNSENT_BYTES and not self.congested:
            self._transport.send_small(data)
        else:
            self._posted.put_nowait(data)

    def take_over(self, journal: JournalCopy, alert_journal: JournalCopy) -> None:
        """From now on only this worker adds to the stream's events and alerts."""
        self.journal, self.alert_journal = journal, alert_journal
        if self.terms.version >= 2:
            self.post(journal.hand_to(self.terms.boot_id).pack())
        if self.terms.version >= 3:
            self.post(alert_journal.hand_to(self.terms.boot_id).pack())

    @property
    def most_pixels(self) -> float:
        return self._demand.most_pixels or math.inf

    @property
    def congested(self) -> bool:
        return self.speed.sending or self._transport.unsent_bytes > 0 or not self._posted.empty()

    async def _send_posted(self) -> None:
        while True:
            data = await self._posted.get()
            self.speed.began(clock.now())
            await self.send(data)
            self.speed.ended(8 * len(data), clock.now())

    async def close(self) -> None:
        await self._transport.close()

    async def _beat(self, heartbeat: Callable[[], messages.Heartbeat]) -> None:
        with contextlib.suppress(*LINK_ERRORS):
            while True:
                await asyncio.sleep(messages.HEARTBEAT_SECONDS)
                await self._transport.send(heartbeat().to_json())

    async def _receive(self) -> messages.ToAgent:
        message = messages.TO_AGENT.validate_json(await self._transport.receive())
        now = clock.now()
        match message:
            case messages.Echo():
                self.clock.observe(message, now)
            case messages.Terms():
                earlier, self.terms = self.terms, message
                if not (message.watch or (message.on_demand and not earlier.watch)):
                    self.due_at = 0
                self.on_request(self)
                self.changed.set()
            case messages.Demand():
                if message.tracks:
                    self.answers.append(message.tracks)
                self._demand = message
                self.due_at = now + message.after_seconds
                self.urgent_at = now + message.urgent_after_seconds
                self.changed.set()
            case messages.ProbeRequest():
                self.probe_resolution = message.resolution
                self.on_request(self)
            case messages.PictureRequest():
                self.picture_wanted = True
            case messages.PictureRecall():
                self.recalled += message.ids
            case messages.EvidenceRequest():
                self.evidence_requests.append(message)
                self.on_request(self)
            case messages.Journal():
                copy = self.alert_journal if message.of_alerts else self.journal
                if receipt := copy.keep(message):
                    self.post(receipt.to_json())
            case messages.Handover():
                self.handed_over.set()
        return message

    def use_turn(self) -> None:
        if self.terms.on_demand:
            self.due_at = math.inf

    def use_look(self, now: float) -> None:
        """On demand the next waits for the worker's word. Otherwise its last pace holds."""
        if self.terms.on_demand:
            self.due_at = self.urgent_at = now + _LONGEST_LOOK_SECONDS
        else:
            self.due_at = now + self._demand.after_seconds
            self.urgent_at = now + self._demand.urgent_after_seconds
