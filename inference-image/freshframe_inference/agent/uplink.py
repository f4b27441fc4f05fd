"""Keeps a connection to whichever worker serves the stream, moving with no gap."""

import asyncio
import contextlib
import logging
from collections.abc import Callable

from freshframe_inference.agent.connection import LINK_ERRORS, Connection
from freshframe_inference.agent.journal import JournalCopy
from freshframe_inference.agent.transport import Dialer, Transport
from freshframe_inference.link import messages
from freshframe_inference.protocol import Fault

_FIRST_RETRY_SECONDS = 0.1
_LONGEST_RETRY_SECONDS = 0.7
_DISPLACED_SECONDS = 3.0
"""An agent that is being replaced holds back, so that the two do not fight over the worker."""
_log = logging.getLogger(__name__)


class Uplink:
    def __init__(self, dialer: Dialer, heartbeat: Callable[[], messages.Heartbeat]) -> None:
        self.connection: Connection | None = None
        self.has_linked = False
        self.suspended = asyncio.Event()
        """Set once a worker has said that the camera must be closed."""
        self.on_request: Callable[[Connection], None] = lambda _: None
        """Called when the worker in use has set terms or asked for something."""
        self._journals = JournalCopy(), JournalCopy(of_alerts=True)
        self._linked = asyncio.Event()
        self._dialer = dialer
        self._heartbeat = heartbeat

    async def connected(self) -> Connection:
        while self.connection is None:
            await self._linked.wait()
        return self.connection

    async def until_resumed(self) -> None:
        """Returns once a worker would take the camera again. Call it in place of `run`."""
        while True:
            await asyncio.sleep(_LONGEST_RETRY_SECONDS)
            with contextlib.suppress(*LINK_ERRORS, Fault):
                transport = await self._dialer("")
                try:
                    await asyncio.wait_for(transport.receive(), messages.SILENCE_SECONDS)
                    return
                finally:
                    transport.abort()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            while True:
                previous, connection = self.connection, await self._dial()
                connection.take_over(*self._journals)
                self.connection, self.has_linked = connection, True
                connection.on_request = self._requested
                self._requested(connection)
                self._linked.set()
                _log.info("linked to worker %s", connection.terms.boot_id)
                tasks.create_task(self._hold(connection))
                if previous:
                    tasks.create_task(previous.close())
                await connection.handed_over.wait()
                if connection.close_code == messages.DISPLACED:
                    await asyncio.sleep(_DISPLACED_SECONDS)

    def _requested(self, connection: Connection) -> None:
        if connection is self.connection:
            self.on_request(connection)

    async def _hold(self, connection: Connection) -> None:
        await connection.hold(self._heartbeat)
        if self.connection is connection and connection.close_code == messages.SUSPENDED:
            self.suspended.set()
        elif self.connection is connection:
            _log.warning("lost worker %s", connection.terms.boot_id)
            self.connection = None
            self._linked.clear()
            connection.handed_over.set()

    async def _dial(self) -> Connection:
        retry_seconds, logged = _FIRST_RETRY_SECONDS, ""
        while True:
            leaving = self.connection.terms.boot_id if self.connection else ""
            transport: Transport | None = None
            try:
                transport = await self._dialer(leaving)
                return await Connection.open(transport, self._heartbeat)
            except (*LINK_ERRORS, Fault) as error:
                if transport and transport.close_code == messages.SUSPENDED:
                    self.suspended.set()
                cause = str(error) or type(error).__name__
                if cause != logged and not leaving:
                    _log.warning("waiting for a worker: %s", cause)
                    logged = cause
            await asyncio.sleep(retry_seconds)
            retry_seconds = min(1.3 * retry_seconds, _LONGEST_RETRY_SECONDS)
