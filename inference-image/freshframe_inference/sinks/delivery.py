"""One sink's thread. It is fed only the newest result and counts, and each alert and event."""

import contextlib
import logging
import random
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from freshframe_inference.protocol import Fault, Result, SinkConfig, State
from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import Counts, Event
from freshframe_inference.sinks.alerts import AlertQueue
from freshframe_inference.sinks.counts import Tally, tally
from freshframe_inference.sinks.queue import EventQueue

TIMEOUT_SECONDS = 5.0
"""How long a broker may stay silent."""
TICK_SECONDS = 0.5
FIRST_RETRY_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 5.0
SLOW_WINDOW_SECONDS = 30.0
SLOW_DROPS = 5
"""A sink is slow once this many of its last 50 results, within the window, were dropped."""
PictureSource = Callable[[str], bytes | None]
"""The JPEG of the object or alert with this id. It is called in a sink's thread, and may block."""

_READY = State(ok=True, reason="Ready")
_SLOW = State(ok=False, reason="Slow", message="the receiver cannot keep up, so gets the newest")
_log = logging.getLogger(__name__)


class Backoff(Fault):
    """A refusal after which the receiver is left alone for `seconds`, which may be for ever."""

    def __init__(self, reason: str, message: str, seconds: float) -> None:
        super().__init__(reason, message)
        self.seconds = seconds


class Refused(Fault):
    """The receiver works, and will not take this one message. The connection stays usable."""


@dataclass(frozen=True)
class Pulse:
    """When the stream last had a result, sent or not, and the time between its last two."""

    at: float | None = None
    interval_seconds: float = 0


class Receiver(Protocol):
    """Blocking calls, all from one thread. Any fault but `Refused` is followed by `close`."""

    def tend(self, pulse: Pulse, counts: Counts | None) -> State | None:
        """Called before anything is sent, and each tick. May tell of a fault that stops nothing."""

    def send(self, result: Result) -> None:
        """Returns once the receiver has acknowledged it."""

    def send_event(self, event: Event, jpeg: bytes | None) -> None:
        """Returns once the receiver has acknowledged it."""

    def send_alert(self, alert: Alert, jpeg: bytes | None) -> None:
        """Returns once the receiver has acknowledged it."""

    def withdraw(self) -> None:
        """Take back whatever the receiver retains of the stream."""

    def close(self) -> None: ...


class Delivery:
    def __init__(
        self,
        sink: SinkConfig,
        make_receiver: Callable[[], Receiver],
        queue: EventQueue,
        alerts: AlertQueue,
        pictures: PictureSource,
        alert_pictures: PictureSource,
    ) -> None:
        self.drops = 0
        self._sink, self._queue = sink, queue
        self._alerts, self._pictures, self._alert_pictures = alerts, pictures, alert_pictures
        self._takes_pictures = sink.pictures or sink.kind != "Webhook"
        self._refusals: dict[str, State] = {}
        """Of each kind of message whose last one was refused."""
        self._event_refusal = ""
        self._refused_alerts = 0
        self._results_resume_at = 0.0
        self._counts: Counts | None = None
        self._woken = self._withdraws = False
        self._state = _READY
        self._waiting: Result | None = None
        self._pulse = Pulse()
        self._last_tally: Tally | None = None
        self._recent_drops: deque[float | None] = deque(maxlen=50)
        """For each recent offer, when it displaced a result, if it did."""
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self._thread = threading.Thread(
            target=self._run, args=(make_receiver,), name=f"sink-{sink.name}", daemon=True
        )
        self._thread.start()

    def offer(self, result: Result) -> None:
        now, before = time.monotonic(), self._pulse.at
        self._pulse = Pulse(now, 0 if before is None else now - before)
        if not self._sink.results:
            return
        if self._sink.changes_only:
            previous, self._last_tally = self._last_tally, tally(result)
            if previous == self._last_tally:
                return
        with self._changed:
            displaced, self._waiting = self._waiting is not None, result
            self.drops += displaced
            self._recent_drops.append(now if displaced else None)
            self._changed.notify()

    def count(self, counts: Counts) -> None:
        if counts != self._counts:
            self._counts = counts
            self.wake()

    def wake(self) -> None:
        with self._changed:
            self._woken = True
            self._changed.notify()

    @property
    def state(self) -> State:
        if self._queue.lost_lately:
            why = self._event_refusal or "its queue overflowed, or the receiver refused them"
            message = f"{self._queue.lost} events were dropped: {why}"
            cause = "" if self._state.ok else f"; {self._state.message}"
            return State(ok=False, reason="EventsLost", message=message + cause)
        since = time.monotonic() - SLOW_WINDOW_SECONDS
        with self._changed:
            drops = sum(at is not None and at > since for at in self._recent_drops)
            return _SLOW if self._state.ok and drops >= SLOW_DROPS else self._state

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def stop(self, withdraw: bool) -> None:
        with self._changed:
            self._withdraws = withdraw
            self._stop.set()
            self._changed.notify()

    def join(self, timeout_seconds: float) -> None:
        self._thread.join(timeout_seconds)

    def _run(self, make_receiver: Callable[[], Receiver]) -> None:
        retry_seconds = FIRST_RETRY_SECONDS
        with contextlib.closing(make_receiver()) as receiver:
            while True:
                last_round = self._stop.is_set()
                try:
                    state = self._deliver(receiver)
                    if last_round and self._withdraws:
                        receiver.withdraw()
                except Exception as error:
                    self._enter(_explain(error))
                    receiver.close()
                    asked_seconds = error.seconds if isinstance(error, Backoff) else 0
                    seconds = max(asked_seconds, retry_seconds * random.uniform(0.75, 1))
                    if self._stop.wait(min(seconds, threading.TIMEOUT_MAX)):
                        return
                    retry_seconds = min(2 * retry_seconds, LONGEST_RETRY_SECONDS)
                    continue
                if last_round:
                    return
                self._enter(state)
                retry_seconds = FIRST_RETRY_SECONDS
                with self._changed:
                    self._changed.wait_for(self._has_work, TICK_SECONDS)
                    self._woken = False

    @property
    def _result_is_due(self) -> bool:
        return self._waiting is not None and time.monotonic() >= self._results_resume_at

    def _has_work(self) -> bool:
        owes = self._result_is_due or self._alerts or self._queue
        return bool(owes or self._woken or self._stop.is_set())

    def _deliver(self, receiver: Receiver) -> State:
        """A backlog of events goes in parts, so that results and counts stay fresh meanwhile."""
        complaint = receiver.tend(self._pulse, self._counts)
        deadline = time.monotonic() + TICK_SECONDS
        while self._alerts:
            with self._alerts.sending() as alert:
                if alert:
                    self._send_alert(receiver, alert)
        while (event := self._queue.first()) and time.monotonic() < deadline:
            has_one = self._takes_pictures and event.picture
            jpeg = self._pictures(event.object.id or "") if has_one else None
            if refusal := _insist(partial(receiver.send_event, event), jpeg):
                self._event_refusal = refusal.message
            self._queue.done(event, is_lost=refusal is not None)
        if self._result_is_due:
            try:
                self._send_result(receiver)
                self._refusals.pop("result", None)
            except Refused as refused:
                self._refusals["result"] = refused.state
                self._results_resume_at = time.monotonic() + LONGEST_RETRY_SECONDS
        return next(iter(self._refusals.values()), complaint or _READY)

    def _send_alert(self, receiver: Receiver, alert: Alert) -> None:
        has_one = self._takes_pictures and alert.state == "Started"
        jpeg = self._alert_pictures(alert.id) if has_one else None
        if refusal := _insist(partial(receiver.send_alert, alert), jpeg):
            self._refused_alerts += 1
            message = f"{self._refused_alerts} alerts were dropped: {refusal.message}"
            self._refusals["alert"] = refusal.model_copy(update={"message": message})
        elif alert.state == "Started":
            self._refusals.pop("alert", None)

    def _send_result(self, receiver: Receiver) -> None:
        """One that fails waits again, unless a newer has come."""
        with self._changed:
            result, self._waiting = self._waiting, None
        if result is None:
            return
        try:
            receiver.send(result)
        except Exception:
            with self._changed:
                if self._waiting is None:
                    self._waiting = result
                else:
                    self.drops += 1
            raise

    def _enter(self, state: State) -> None:
        if state is self._state or state == self._state:
            return
        with self._changed:
            self._state = state
            self._recent_drops.clear()
        _log.log(
            logging.INFO if state.ok else logging.WARNING,
            state.message or "the sink works again",
            extra={"sink": self._sink.name, "reason": state.reason},
        )


def _insist(send: Callable[[bytes | None], None], jpeg: bytes | None) -> State | None:
    """With its picture, and then twice without. Returns the refusal if none is taken."""
    for picture in (jpeg, None, None):
        try:
            send(picture)
        except Refused as refused:
            refusal = refused.state
        else:
            return None
    return refusal


def _explain(error: Exception) -> State:
    """Never quotes a library's text, which may hold the URL, whose path may be a credential."""
    match error:
        case Fault():
            return error.state
        case TimeoutError():
            reason, message = "Timeout", f"no answer within {TIMEOUT_SECONDS:g} s"
        case ssl.SSLCertVerificationError():
            reason, message = "BadCertificate", error.verify_message
        case ssl.SSLError():
            reason, message = "TlsFailed", f"TLS failed: {error.reason}"
        case socket.gaierror():
            reason, message = "Unreachable", "the host's name does not resolve"
        case OSError():
            cause = error.strerror or "the receiver closed the connection"
            reason, message = "Unreachable", f"nothing gets through to its url: {cause}"
        case _:
            reason, message = "SinkFailed", f"sending raised {type(error).__name__}"
    return State(ok=False, reason=reason, message=message)
