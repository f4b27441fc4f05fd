"""The worker's end of the link: the one agent that feeds it, and what that agent last said."""

import asyncio
import math

from freshframe_inference.link import messages
from freshframe_inference.process import clock
from freshframe_inference.protocol import SourceInfo, State, Substreams

Outbox = asyncio.Queue[messages.ToAgent | None]
"""Messages on their way to one agent. None ends the connection."""
_PROBE_SECONDS, _MAIN_STREAM_SECONDS = 2.0, 12.0
_PROBE_PAUSE_SECONDS, _MAIN_STREAM_PAUSE_SECONDS = 0.4, (10.0, 20.0, 60.0, 120.0)


class Upstream:
    def __init__(self) -> None:
        self.source: State | None = None
        self.source_info: SourceInfo | None = None
        self.substreams: Substreams | None = None
        self.agent_cpu_seconds = self.agent_seconds = self.agent_watching_seconds = 0.0
        self.view: State | None = None
        """Whether the camera shows its scene, and is neither covered nor turned."""
        self.version = messages.VERSION
        """Of the link to the present agent."""
        self._outbox: Outbox | None = None
        self._terms: messages.Terms | None = None
        self._heard_at = -math.inf
        self._was_cut = False
        self._last: messages.Heartbeat | None = None

    @property
    def connected(self) -> bool:
        return self.attached and not self._is_silent

    @property
    def was_cut(self) -> bool:
        """Whether the last link fell silent before it ended. Its agent may feed another worker."""
        return self._was_cut or self._is_silent

    @property
    def _is_silent(self) -> bool:
        return self.attached and clock.now() - self._heard_at >= messages.SILENCE_SECONDS

    @property
    def agent_memory_bytes(self) -> int | None:
        return self._last.memory_bytes if self._last and self.connected else None

    @property
    def attached(self) -> bool:
        return self._outbox is not None

    @property
    def probe_seconds(self) -> float:
        """How long a probe may take to come. On a substream, the main one must first be opened."""
        return _MAIN_STREAM_SECONDS if self.on_substream else _PROBE_SECONDS

    def probe_pause_seconds(self, passed: int) -> float:
        """The least time to the next probe, after so many in a row have found no fault.

        Opening the main stream for one costs the agent as much as seconds of its substream.
        """
        pauses = _MAIN_STREAM_PAUSE_SECONDS
        return pauses[min(passed, len(pauses) - 1)] if self.on_substream else _PROBE_PAUSE_SECONDS

    @property
    def on_substream(self) -> bool:
        return bool(self.substreams and self.substreams.in_use)

    def attach(self, agent_version: int) -> Outbox:
        """Take a new agent, for `set_terms` to greet. It displaces the last, which may be dead."""
        self.hang_up()
        self._outbox, self._heard_at, self._terms = Outbox(), clock.now(), None
        self._last, self._was_cut = None, False
        self.version = min(max(agent_version, 1), messages.VERSION)
        return self._outbox

    def hang_up(self) -> None:
        self.send(None)
        self._outbox = None

    def is_current(self, outbox: Outbox) -> bool:
        return self._outbox is outbox

    def detach(self, outbox: Outbox) -> None:
        if self._outbox is outbox:
            self._was_cut, self._outbox = self.was_cut, None

    def send(self, message: messages.ToAgent | None) -> None:
        if self._outbox is not None and self._outbox.qsize() < 100:
            self._outbox.put_nowait(message)

    def set_terms(self, terms: messages.Terms) -> None:
        if terms != self._terms:
            self._terms = terms
            self.send(terms)

    def heard(self, heartbeat: messages.Heartbeat) -> None:
        self._was_cut, self._heard_at = self.was_cut, clock.now()
        self.source, self.source_info = heartbeat.source, heartbeat.info or self.source_info
        self.substreams, self.view = heartbeat.substreams, heartbeat.view
        self.send(messages.Echo(agent_clock=heartbeat.clock, worker_clock=self._heard_at))
        last, self._last = self._last, heartbeat
        if last and last.cpu_seconds is not None and heartbeat.cpu_seconds is not None:
            self.agent_cpu_seconds += max(heartbeat.cpu_seconds - last.cpu_seconds, 0)
            self.agent_watching_seconds += max(
                heartbeat.watching_seconds - last.watching_seconds, 0
            )
            self.agent_seconds += max(heartbeat.clock - last.clock, 0)
