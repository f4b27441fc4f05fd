"""Publishes results, events, alerts and counts under `<prefix>/<namespace>/<stream>/`.

Each result and event waits for the broker's acknowledgement, so none is held in a buffer.
"""

import contextlib
import time
from collections.abc import Iterator

from paho.mqtt.client import MQTTMessage

from freshframe_inference.protocol import Fault, Result, State
from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import Counts, Event
from freshframe_inference.sinks import delivery
from freshframe_inference.sinks.alerts import Switches
from freshframe_inference.sinks.counts import RisingTotals
from freshframe_inference.sinks.home_assistant import Discovery
from freshframe_inference.sinks.mqtt_connection import Connection, HungUp, Login
from freshframe_inference.sinks.mqtt_switches import SwitchTopics
from freshframe_inference.sinks.presence import OFFLINE, ONLINE, Presence, client_id_for
from freshframe_inference.sinks.target import Target

ANSWER_SECONDS = {True: 5.0, False: 1.5}
"""How long another run has to say that it is there, by whether its stream is online."""
TAKEN_RETRY_SECONDS = 10.0


class Broker:
    """Opens a session when there is none, and a new one when the Secret changes."""

    def __init__(self, target: Target, switches: Switches, owner: str) -> None:
        self._target, self._id = target, client_id_for(owner)
        self._session: _Session | None = None
        self._next_secret_check = 0.0
        self._totals, self._switches = RisingTotals(), SwitchTopics(target, switches)

    def tend(self, pulse: delivery.Pulse, counts: Counts | None) -> State | None:
        if self._session and time.monotonic() > self._next_secret_check:
            self._next_secret_check = time.monotonic() + 1
            if self._login() != self._session.login:
                self.close()
        return (self._session or self._open()).tend(pulse, counts)

    def send(self, result: Result) -> None:
        with self._sending() as session:
            session.send("result", result.to_json())

    def send_event(self, event: Event, jpeg: bytes | None) -> None:
        """Its picture goes first, so that an automation finds it there, and never the last one."""
        with self._sending() as session:
            if event.picture:
                session.show(jpeg or b"")
            session.send("event", event.to_json())

    def send_alert(self, alert: Alert, jpeg: bytes | None) -> None:
        """An alert with no picture must not be taken with the last one's."""
        with self._sending() as session:
            if alert.state == "Started":
                session.show_alert(jpeg or b"")
            session.send("alert", alert.to_json())

    def withdraw(self) -> None:
        assert self._session is not None
        self._session.withdraw()

    def close(self) -> None:
        if self._session:
            self._session.close()
        self._session = None

    def _open(self) -> "_Session":
        session = _Session(self._target, self._id, self._login(), self._totals, self._switches)
        self._session = session
        session.open()
        return session

    @contextlib.contextmanager
    def _sending(self) -> Iterator["_Session"]:
        """A broker that hangs up on a message, and is there at once again, has refused it."""
        assert self._session is not None
        try:
            yield self._session
        except HungUp:
            self.close()
            self._open()
            cause = "the broker hung up on it, as on a message that is too large"
            raise delivery.Refused("Rejected", cause) from None

    def _login(self) -> Login:
        return self._target.secret("username"), self._target.optional_secret("password")


class _Session:
    """One connection, and what has been said on it."""

    def __init__(
        self,
        target: Target,
        client_id: str,
        login: Login,
        totals: RisingTotals,
        switches: SwitchTopics,
    ) -> None:
        self.login = login
        self._target, self._totals, self._switches = target, totals, switches
        self._base = f"{target.sink.topic_prefix}/{target.namespace}/{target.stream}"
        self._presence = Presence(client_id, connected_at=time.monotonic())
        self._discovery = Discovery(target, self._base) if target.sink.home_assistant else None
        self._retained_counts = ""
        self._retained_picture: bytes | None = None
        self._announced: set[str] = set()
        """The discovery topics of the stream that the broker holds, from whichever worker."""
        self._awaited: dict[str, str] = {}
        """What was last published on a topic, until it comes back. It outdates all before it."""
        self._withdrawn = False
        self._was_asked = False
        self._connection = Connection(target, client_id, login, self._hear)

    def open(self) -> None:
        self._connection.open(will=(f"{self._base}/availability", OFFLINE))
        self._connection.subscribe(self._presence_topics)
        self._ask_rival()
        self._connection.subscribe(self._other_topics)
        self._switches.connected()
        self._announce(None)
        if self._target.sink.events and not self._target.pictures:
            self._retain("picture", b"")

    def tend(self, pulse: delivery.Pulse, counts: Counts | None) -> State | None:
        self._connection.read_all()
        self._yield_to_rival()
        for topic, state in self._switches.to_retain():
            self._connection.publish(topic, state)
        now, presence = time.monotonic(), self._presence
        if presence.should_claim(pulse, now) or (presence.speaks and self._was_asked):
            presence.hear_claim(presence.own_id, now)
            self._connection.publish(f"{self._base}/worker", presence.own_id, checked=True)
        self._was_asked = False
        if counts:
            self._retain_counts(counts)
        if availability := presence.correction(pulse, now):
            presence.availability = availability
            self._correct("availability", availability)
        complaint = self._connection.complaint
        return complaint.state if complaint else None

    def send(self, leaf: str, payload: str | bytes, retain: bool = False) -> None:
        self._connection.send(f"{self._base}/{leaf}", payload, retain, leaf in ("event", "alert"))

    def show(self, jpeg: bytes) -> None:
        if jpeg != self._retained_picture:
            self._connection.require_room(f"{self._base}/picture", jpeg)
            self._retain("picture", jpeg)
            self._retained_picture = jpeg

    def show_alert(self, jpeg: bytes) -> None:
        """A login that may not write the picture still tells of the alert."""
        self._connection.require_room(f"{self._base}/alert/picture", jpeg)
        self._connection.publish(f"{self._base}/alert/picture", jpeg, qos=1)

    def withdraw(self) -> None:
        self._withdrawn = True
        # Once this is acknowledged, all that the subscriptions bring has been heard.
        self.send("worker", "", retain=True)
        self._connection.unsubscribe(self._presence_topics + self._other_topics)
        for topic in (*sorted(self._announced), *self._switches.own):
            self._connection.publish(topic, b"")
        for leaf in ("counts", "picture", *["alert/picture"] * self._target.sink.alerts):
            self._retain(leaf, b"")
        self.send("availability", "", retain=True)

    def close(self) -> None:
        connection = self._connection
        with contextlib.suppress(OSError, Fault):
            if connection.is_open:
                connection.read_all()
                if self._presence.speaks and not self._withdrawn:
                    connection.unsubscribe([f"{self._base}/availability"])
                    with contextlib.suppress(Fault):
                        self.send("availability", OFFLINE, retain=True)
                connection.sign_off()
        connection.close()

    @property
    def _presence_topics(self) -> list[str]:
        return [f"{self._base}/{leaf}" for leaf in ("worker", "worker/asked", "availability")]

    @property
    def _other_topics(self) -> list[str]:
        leaves = ["counts", *(("event", "alert") if self._connection.needs_echoes else ())]
        topics = [*(f"{self._base}/{leaf}" for leaf in leaves), *self._switches.commands]
        return topics + ([self._discovery.topic_filter] if self._discovery else [])

    def _ask_rival(self) -> None:
        """A retained claim may be that of a run which has ended. One that goes on repeats it."""
        presence = self._presence
        if presence.is_claimed_by_rival:
            self._connection.publish(f"{self._base}/worker/asked", presence.own_id, retain=False)
            seconds = ANSWER_SECONDS[presence.availability == ONLINE]
            self._connection.waits_for(lambda: presence.has_live_rival, seconds)
            self._yield_to_rival()

    def _yield_to_rival(self) -> None:
        if self._presence.has_live_rival:
            cause = f"another run or cluster publishes under {self._base}"
            cure = "give this stream another name or topicPrefix"
            raise delivery.Backoff("TopicsTaken", f"{cause}; {cure}", TAKEN_RETRY_SECONDS)

    def _retain(self, leaf: str, payload: str | bytes) -> None:
        self._connection.publish(f"{self._base}/{leaf}", payload)

    def _correct(self, leaf: str, text: str) -> None:
        self._awaited[f"{self._base}/{leaf}"] = text
        self._retain(leaf, text)

    def _retain_counts(self, counts: Counts) -> None:
        """Also puts right any counts that an earlier worker got in after ours."""
        self._announce(counts)
        if not self._presence.speaks:
            return
        payload = self._totals.over(self._retained_counts, counts).to_json()
        if payload != self._retained_counts:
            self._correct("counts", payload)
            self._retained_counts = payload

    def _announce(self, counts: Counts | None) -> None:
        for topic, payload in self._discovery.announcements(counts) if self._discovery else ():
            self._connection.publish(topic, payload, checked=True)
            self._announced.add(topic)

    def _hear(self, message: MQTTMessage) -> None:
        text = message.payload.decode(errors="replace")
        if message.topic in self._awaited:
            if text == self._awaited[message.topic]:
                del self._awaited[message.topic]
        elif message.topic == f"{self._base}/worker":
            self._presence.hear_claim(text, time.monotonic(), is_live=not message.retain)
        elif message.topic == f"{self._base}/worker/asked":
            self._was_asked = True
        elif message.topic == f"{self._base}/availability":
            self._presence.availability = text
        elif message.topic == f"{self._base}/counts":
            self._retained_counts = text
        elif message.topic in self._switches.commands:
            self._switches.hear(message.topic, text, message.retain)
        elif message.retain and self._discovery and self._discovery.is_obsolete(message.topic):
            self._connection.publish(message.topic, b"")
        elif text and not message.topic.startswith(f"{self._base}/"):
            self._announced.add(message.topic)
