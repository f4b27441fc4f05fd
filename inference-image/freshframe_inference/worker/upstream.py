"""The worker's end of the link: the one agent that feeds it, and what that agent last said."""

import asyncio
import math
import time

from freshframe_inference import link
from freshframe_inference.protocol import SourceInfo, State

Outbox = asyncio.Queue[link.ToAgent | None]
"""Messages on their way to one agent. None ends the connection."""


class Upstream:
    def __init__(self) -> None:
        self.source: State | None = None
        self.source_info: SourceInfo | None = None
        self.version = link.VERSION
        """Of the link to the present agent."""
        self._outbox: Outbox | None = None
        self._terms: link.Terms | None = None
        self._heard_at = -math.inf

    @property
    def connected(self) -> bool:
        silence = time.monotonic() - self._heard_at
        return self._outbox is not None and silence < link.SILENCE_SECONDS

    @property
    def attached(self) -> bool:
        return self._outbox is not None

    def attach(self, agent_version: int) -> Outbox:
        """Take a new agent, for `set_terms` to greet. It displaces the last, which may be dead."""
        self.send(None)
        self._outbox, self._heard_at, self._terms = Outbox(), time.monotonic(), None
        self.version = min(max(agent_version, 1), link.VERSION)
        return self._outbox

    def is_current(self, outbox: Outbox) -> bool:
        return self._outbox is outbox

    def detach(self, outbox: Outbox) -> None:
        if self._outbox is outbox:
            self._outbox = None

    def send(self, message: link.ToAgent | None) -> None:
        if self._outbox is not None and self._outbox.qsize() < 100:
            self._outbox.put_nowait(message)

    def set_terms(self, terms: link.Terms) -> None:
        if terms != self._terms:
            self._terms = terms
            self.send(terms)

    def heard(self, heartbeat: link.Heartbeat) -> None:
        self._heard_at = time.monotonic()
        self.source, self.source_info = heartbeat.source, heartbeat.info or self.source_info
        self.send(link.Echo(agent_clock=heartbeat.clock, worker_clock=self._heard_at))
