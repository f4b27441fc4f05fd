"""One connection to a broker, which finds out whether what it publishes is really taken.

MQTT 5 says so in each acknowledgement. A broker that knows only 3.1.1 acknowledges even what it
discards, so there a message must come back through a subscription.
"""

import socket
import time
from collections.abc import Callable, Sequence

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from freshframe_inference.protocol import Fault
from freshframe_inference.sinks import delivery
from freshframe_inference.sinks.target import Target
from freshframe_inference.sinks.tls import tls_context

KEEPALIVE_SECONDS = 20
_HEADER_BYTES = 10
_FOR_GOOD = ("Payload format invalid", "Packet too large", "Implementation specific error")

Login = tuple[bytes | None, bytes | None]


class HungUp(Fault):
    def __init__(self) -> None:
        super().__init__("Unreachable", "the broker closed the connection")


class Connection:
    def __init__(
        self, target: Target, client_id: str, login: Login, hear: Callable[[MQTTMessage], None]
    ) -> None:
        self._target, self._id, self._login = target, client_id, login
        self._on_message: Callable[[MQTTMessage], None] | None = hear
        self._client = self._new_client(MQTTProtocolVersion.MQTTv5)
        self._answer: ReasonCode | None = None
        self._most_bytes = 2**28
        self._heard = 0
        self._topics: dict[int, str] = {}
        """Of the messages that await their acknowledgement."""
        self._echoes: dict[str, float] = {}
        """By when each topic must come back."""
        self._refusals: dict[str, Fault] = {}

    @property
    def needs_echoes(self) -> bool:
        return self._client.protocol != MQTTProtocolVersion.MQTTv5

    @property
    def is_open(self) -> bool:
        return self._client.is_connected()

    @property
    def complaint(self) -> Fault | None:
        """Of a topic whose last message from `publish` was not taken."""
        late = (topic for topic, due in self._echoes.items() if time.monotonic() > due)
        return next(iter(self._refusals.values()), None) or next(map(_unheard, late), None)

    def open(self, will: tuple[str, str]) -> None:
        try:
            self._connect(will)
        except Fault:
            if self._answer is not None and self._answer != "Unsupported protocol version":
                raise
            self._release()
            self._client, self._answer = self._new_client(MQTTProtocolVersion.MQTTv311), None
            self._connect(will)

    def subscribe(self, topics: Sequence[str]) -> None:
        """Returns once their retained messages have been heard."""
        self._client.subscribe([(topic, 0) for topic in topics])
        # A broker answers in order, so this answer follows all that the subscriptions bring.
        answers: list[object] = []
        self._client.on_unsubscribe = lambda *answer: answers.append(True)
        self._client.unsubscribe(f"{topics[0]}/none")
        self._wait_for(lambda: bool(answers))

    def unsubscribe(self, topics: Sequence[str]) -> None:
        self._client.unsubscribe(list(topics))

    def publish(
        self,
        topic: str,
        payload: str | bytes,
        retain: bool = True,
        qos: int = 0,
        checked: bool = False,
    ) -> None:
        """With no wait. A `checked` one must be of a subscribed topic, and may give a complaint."""
        try:
            self._publish(topic, payload, retain, max(qos, checked), echoes=checked)
        except delivery.Refused as refusal:
            self._refusals[topic] = refusal

    def send(self, topic: str, payload: str | bytes, retain: bool, echoes: bool) -> None:
        """Returns once it is taken. `echoes` says that its topic is subscribed, if need be."""
        self._wait_for(self._publish(topic, payload, retain, 1, echoes).is_published)
        if not self.waits_for(lambda: topic not in self._echoes, delivery.TIMEOUT_SECONDS):
            self._refusals[topic] = _unheard(topic)
            del self._echoes[topic]
        if topic in self._refusals:
            raise self._refusals.pop(topic)

    def require_room(self, topic: str, payload: str | bytes) -> None:
        size = len(payload.encode() if isinstance(payload, str) else payload)
        if size + len(topic.encode()) + _HEADER_BYTES > self._most_bytes:
            cause = f"the broker takes at most {self._most_bytes} bytes, too few for {topic}"
            raise delivery.Refused("Rejected", cause)

    def read_all(self) -> None:
        """One turn of the client's loop reads one packet."""
        heard = None
        while heard != self._heard:
            heard = self._heard
            self._check(self._client.loop(0))

    def waits_for(self, done: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                return False
            self._check(self._client.loop(delivery.TICK_SECONDS))
        return True

    def sign_off(self) -> None:
        """So that the broker publishes no last will."""
        self._client.disconnect()

    def close(self) -> None:
        self._release()
        self._on_message = None

    def _new_client(self, version: MQTTProtocolVersion) -> Client:
        api = CallbackAPIVersion.VERSION2
        return Client(api, self._id, protocol=version, reconnect_on_failure=False)

    def _connect(self, will: tuple[str, str]) -> None:
        client, (username, password) = self._client, self._login
        client.on_connect = lambda _client, _data, _flags, code, more: self._greeted(code, more)
        client.on_publish = lambda _client, _data, mid, code, _more: self._acknowledged(mid, code)
        client.on_message = lambda _client, _data, message: self._hear(message)
        client.connect_timeout = delivery.TIMEOUT_SECONDS
        client.max_inflight_messages = 0  # or those at QoS 0 would overtake the others
        if username:
            client.username_pw_set(username.decode(), password.decode() if password else None)
        if self._target.tls:
            client.tls_set_context(tls_context(self._target))
        client.will_set(*will, qos=1, retain=True)
        client.connect(*self._target.address(), keepalive=KEEPALIVE_SECONDS)
        if isinstance(link := client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wait_for(client.is_connected)

    def _release(self) -> None:
        client = self._client
        if link := client.socket():
            link.close()
        # The client frees its other sockets when it is dropped, which these would put off.
        client.on_connect = client.on_message = client.on_publish = None

    def _publish(
        self, topic: str, payload: str | bytes, retain: bool, qos: int, echoes: bool
    ) -> MQTTMessageInfo:
        self.require_room(topic, payload)
        self._refusals.pop(topic, None)
        sent = self._client.publish(topic, payload, qos, retain)
        self._check(sent.rc)
        if qos:
            self._topics[sent.mid] = topic
        if echoes and self.needs_echoes:
            self._echoes[topic] = time.monotonic() + delivery.TIMEOUT_SECONDS
        return sent

    def _greeted(self, code: ReasonCode, properties: Properties | None) -> None:
        self._answer = code
        self._most_bytes = getattr(properties, "MaximumPacketSize", self._most_bytes)

    def _acknowledged(self, mid: int, code: ReasonCode) -> None:
        if (topic := self._topics.pop(mid, None)) is None:
            return
        self._heard += 1
        if code.is_failure:
            kind = delivery.Refused if code in _FOR_GOOD else Fault
            reason = "Unauthorized" if code == "Not authorized" else "Rejected"
            self._refusals[topic] = kind(reason, f"the broker said of {topic}: {code}")

    def _hear(self, message: MQTTMessage) -> None:
        self._heard += 1
        self._echoes.pop(message.topic, None)
        if self._on_message:
            self._on_message(message)

    def _wait_for(self, done: Callable[[], bool]) -> None:
        if not self.waits_for(done, delivery.TIMEOUT_SECONDS):
            raise TimeoutError

    def _check(self, code: MQTTErrorCode) -> None:
        if code == MQTTErrorCode.MQTT_ERR_SUCCESS:
            return
        if self._answer is not None and self._answer.is_failure:
            login = self._answer in ("Not authorized", "Bad user name or password")
            raise Fault("Unauthorized" if login else "Rejected", f"the broker said: {self._answer}")
        if code == MQTTErrorCode.MQTT_ERR_KEEPALIVE:
            raise TimeoutError
        raise HungUp


def _unheard(topic: str) -> Fault:
    message = f"the broker did not pass on {topic}; the login must be allowed to write and read it"
    return Fault("Unauthorized", message)
