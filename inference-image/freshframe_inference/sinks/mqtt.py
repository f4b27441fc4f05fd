"""Publishes results, events, alerts and counts under `<prefix>/<namespace>/<stream>/`.

Each result and event waits for the broker's acknowledgement, so none is held in a buffer.
"""

import contextlib
import secrets
import socket
import time
from collections.abc import Callable

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from freshframe_inference.protocol import Fault, Result
from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import Counts, Event
from freshframe_inference.sinks import delivery
from freshframe_inference.sinks.alerts import Switches
from freshframe_inference.sinks.counts import RisingTotals
from freshframe_inference.sinks.home_assistant import Discovery
from freshframe_inference.sinks.mqtt_switches import SwitchTopics
from freshframe_inference.sinks.presence import OFFLINE, Presence
from freshframe_inference.sinks.target import Target
from freshframe_inference.sinks.tls import tls_context

KEEPALIVE_SECONDS = 20

_Login = tuple[bytes | None, bytes | None]


class Broker:
    """Opens a session when there is none, and a new one when the Secret changes."""

    def __init__(
        self, target: Target, pictures: delivery.PictureSource, switches: Switches
    ) -> None:
        self._target, self._pictures = target, pictures
        # At most 23 characters, which is all that a broker must accept.
        self._id = f"freshframe{secrets.token_hex(6)}"
        self._session: _Session | None = None
        self._next_secret_check = 0.0
        self._totals, self._switches = RisingTotals(), SwitchTopics(target, switches)

    def tend(self, pulse: delivery.Pulse, counts: Counts | None) -> None:
        if self._session and time.monotonic() > self._next_secret_check:
            self._next_secret_check = time.monotonic() + 1
            if self._login() != self._session.login:
                self.close()
        if self._session is None:
            self._session = _Session(
                self._target, self._id, self._login(), self._totals, self._switches
            )
            self._session.open()
        self._session.tend(pulse, counts)

    def send(self, result: Result) -> None:
        assert self._session is not None
        self._session.send("result", result.to_json())

    def send_event(self, event: Event) -> None:
        """Its picture goes first, so that an automation finds it there."""
        assert self._session is not None
        if event.picture and (jpeg := self._pictures(event.object.id or "")):
            self._session.show(jpeg)
        self._session.send("event", event.to_json())

    def send_alert(self, alert: Alert, jpeg: bytes | None) -> None:
        """An alert with no picture must not be taken with the last one's."""
        assert self._session is not None
        if alert.state == "Started":
            self._session.send("alert/picture", jpeg or b"", retain=True)
        self._session.send("alert", alert.to_json())

    def withdraw(self) -> None:
        assert self._session is not None
        self._session.withdraw()

    def close(self) -> None:
        if self._session:
            self._session.close()
        self._session = None

    def _login(self) -> _Login:
        return self._target.secret("username"), self._target.optional_secret("password")


class _Session:
    """One connection, and what has been said on it."""

    def __init__(
        self,
        target: Target,
        client_id: str,
        login: _Login,
        totals: RisingTotals,
        switches: SwitchTopics,
    ) -> None:
        self.login = login
        self._target, self._totals, self._switches = target, totals, switches
        self._base = f"{target.sink.topic_prefix}/{target.namespace}/{target.stream}"
        self._presence = Presence(client_id, connected_at=time.monotonic())
        self._discovery = Discovery(target, self._base) if target.sink.home_assistant else None
        self._retained_counts = ""
        self._retained_picture = b""
        self._announced: set[str] = set()
        """The discovery topics of the stream that the broker holds, from whichever worker."""
        self._withdrawn = False
        self._answer: ReasonCode | None = None
        self._heard = 0
        self._client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)

    def open(self) -> None:
        client, (username, password) = self._client, self.login
        client.on_connect = lambda _client, _data, _flags, code, _more: self._hear_answer(code)
        client.on_message = lambda _client, _data, message: self._hear(message)
        client.connect_timeout = delivery.TIMEOUT_SECONDS
        if username:
            client.username_pw_set(username.decode(), password.decode() if password else None)
        if self._target.tls:
            client.tls_set_context(tls_context(self._target))
        client.will_set(f"{self._base}/availability", OFFLINE, qos=1, retain=True)
        client.connect(*self._target.address(), keepalive=KEEPALIVE_SECONDS)
        if isinstance(link := client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wait_for(client.is_connected)
        client.subscribe([(topic, 0) for topic in self._subscriptions])
        self._await_retained()
        self._switches.connected()
        self._announce(None)
        if self._target.sink.events and not self._target.pictures:
            self._retain("picture", b"")

    def tend(self, pulse: delivery.Pulse, counts: Counts | None) -> None:
        self._read_all()
        for topic, state in self._switches.to_retain():
            self._check(self._client.publish(topic, state, retain=True).rc)
        now, presence = time.monotonic(), self._presence
        if presence.should_claim(pulse, now):
            presence.hear_claim(presence.own_id, now)
            self._retain("worker", presence.own_id)
        if counts:
            self._retain_counts(counts)
        if availability := presence.correction(pulse, now):
            presence.availability = availability
            self._retain("availability", availability)

    def send(self, leaf: str, payload: str | bytes, retain: bool = False) -> None:
        sent = self._client.publish(f"{self._base}/{leaf}", payload, qos=1, retain=retain)
        self._check(sent.rc)
        self._wait_for(sent.is_published)

    def show(self, jpeg: bytes) -> None:
        if jpeg != self._retained_picture:
            self._retain("picture", jpeg)
            self._retained_picture = jpeg

    def withdraw(self) -> None:
        self._withdrawn = True
        # Once this is acknowledged, all that the subscriptions bring has been heard.
        self.send("worker", "", retain=True)
        self._client.unsubscribe(self._subscriptions)
        for topic in (*sorted(self._announced), *self._switches.own):
            self._client.publish(topic, b"", retain=True)
        for leaf in ("counts", "picture", *["alert/picture"] * self._target.sink.alerts):
            self._retain(leaf, b"")
        self.send("availability", "", retain=True)

    def close(self) -> None:
        client = self._client
        with contextlib.suppress(OSError, Fault):
            if client.is_connected():
                self._read_all()
                if self._presence.speaks and not self._withdrawn:
                    client.unsubscribe(f"{self._base}/availability")
                    self.send("availability", OFFLINE, retain=True)
                client.disconnect()
        if link := client.socket():
            link.close()
        # The client frees its other sockets when it is dropped, which these would put off.
        client.on_connect = client.on_message = None

    @property
    def _subscriptions(self) -> list[str]:
        topics = [f"{self._base}/{leaf}" for leaf in ("worker", "availability", "counts")]
        topics += self._switches.commands
        return topics + ([self._discovery.topic_filter] if self._discovery else [])

    def _await_retained(self) -> None:
        """A broker answers in order, so this answer follows all that the subscriptions bring."""
        answers: list[object] = []
        self._client.on_unsubscribe = lambda *answer: answers.append(True)
        self._client.unsubscribe(f"{self._base}/none")
        self._wait_for(lambda: bool(answers))

    def _retain(self, leaf: str, payload: str | bytes) -> None:
        self._check(self._client.publish(f"{self._base}/{leaf}", payload, retain=True).rc)

    def _retain_counts(self, counts: Counts) -> None:
        """Also puts right any counts that an earlier worker got in after ours."""
        self._announce(counts)
        if not self._presence.speaks:
            return
        payload = self._totals.over(self._retained_counts, counts).to_json()
        if payload != self._retained_counts:
            self._retain("counts", payload)
            self._retained_counts = payload

    def _announce(self, counts: Counts | None) -> None:
        for topic, payload in self._discovery.announcements(counts) if self._discovery else ():
            self._client.publish(topic, payload, retain=True)
            self._announced.add(topic)

    def _hear_answer(self, code: ReasonCode) -> None:
        self._answer = code

    def _hear(self, message: MQTTMessage) -> None:
        self._heard += 1
        text = message.payload.decode(errors="replace")
        if message.topic == f"{self._base}/worker":
            self._presence.hear_claim(text, time.monotonic())
        elif message.topic == f"{self._base}/availability":
            self._presence.availability = text
        elif message.topic == f"{self._base}/counts":
            self._retained_counts = text
        elif message.topic in self._switches.commands:
            self._switches.hear(message.topic, text, message.retain)
        elif message.retain and self._discovery and self._discovery.is_obsolete(message.topic):
            self._client.publish(message.topic, b"", retain=True)
        elif text:
            self._announced.add(message.topic)

    def _read_all(self) -> None:
        """One turn of the client's loop reads one packet."""
        heard = None
        while heard != self._heard:
            heard = self._heard
            self._check(self._client.loop(0))

    def _wait_for(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + delivery.TIMEOUT_SECONDS
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError
            self._check(self._client.loop(delivery.TICK_SECONDS))

    def _check(self, code: MQTTErrorCode) -> None:
        if code == MQTTErrorCode.MQTT_ERR_SUCCESS:
            return
        if self._answer is not None and self._answer.is_failure:
            login = self._answer in ("Not authorized", "Bad user name or password")
            raise Fault("Unauthorized" if login else "Rejected", f"the broker said: {self._answer}")
        if code == MQTTErrorCode.MQTT_ERR_KEEPALIVE:
            raise TimeoutError
        raise Fault("Unreachable", "the broker closed the connection")
