"""Posts each result as a structured CloudEvent, signed as Standard Webhooks lays down."""

import base64
import binascii
import hmac
import http.client
import time
import uuid
from urllib.parse import quote, urlsplit

from freshframe_inference.protocol import Fault, Message, Result
from freshframe_inference.sinks import delivery
from freshframe_inference.sinks.target import Target
from freshframe_inference.sinks.tls import tls_context

MAX_ANSWER_BYTES = 2**16


class _CloudEvent(Message):
    specversion: str = "1.0"
    type: str = "dev.freshframe.result.v1"
    source: str
    id: str
    time: str
    datacontenttype: str = "application/json"
    data: Result


def signature(key: bytes, event_id: str, timestamp: int, body: bytes) -> str:
    """A key that starts with `whsec_` is base64 after that; any other is used as it is."""
    if key.startswith(b"whsec_"):
        try:
            key = base64.b64decode(key.removeprefix(b"whsec_") + b"==")
        except binascii.Error:
            raise Fault("BadSecret", "the signingKey is not base64 after whsec_") from None
    digest = hmac.digest(key, f"{event_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class Webhook:
    """Keeps its connection open between results, and follows no redirect."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._connection: http.client.HTTPConnection | None = None
        self._key: bytes | None = None

    def tend(self, pulse: delivery.Pulse) -> None:
        self._key = self._target.secret("signingKey")

    def send(self, result: Result) -> None:
        source = f"/namespaces/{self._target.namespace}/videostreams/{self._target.stream}"
        identity = f"{source}/{result.frame}/{result.captured_at}"
        event_id = str(uuid.uuid5(uuid.NAMESPACE_URL, identity))
        event = _CloudEvent(source=source, id=event_id, time=result.captured_at, data=result)
        body, now = event.to_json().encode(), int(time.time())
        headers = {
            "Content-Type": "application/cloudevents+json; charset=utf-8",
            "User-Agent": "freshframe",
            "webhook-id": event_id,
            "webhook-timestamp": str(now),
        }
        if self._key:
            headers["webhook-signature"] = signature(self._key, event_id, now, body)
        reused = self._connection is not None and self._connection.sock is not None
        try:
            status = self._post(body, headers)
        except OSError as error:
            if not reused or isinstance(error, TimeoutError):
                raise
            # Servers close idle connections, which shows only when one is next used.
            self.close()
            status = self._post(body, headers)
        if not 200 <= status < 300:
            reason = "Unauthorized" if status in (401, 403) else "Rejected"
            raise Fault(reason, f"the receiver answered {status}")

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _post(self, body: bytes, headers: dict[str, str]) -> int:
        connection = self._connection = self._connection or self._connect()
        url = urlsplit(self._target.sink.url)
        path = (url.path or "/") + (f"?{url.query}" if url.query else "")
        connection.request("POST", quote(path, safe="%/?:@!$&'()*+,;=[]"), body, headers)
        try:
            with connection.getresponse() as answer:
                answer.read(MAX_ANSWER_BYTES)
                if not answer.isclosed():
                    self.close()
                return answer.status
        except http.client.RemoteDisconnected:
            raise
        except http.client.HTTPException:
            raise Fault("Rejected", "the receiver's answer is not HTTP") from None

    def _connect(self) -> http.client.HTTPConnection:
        host, port = self._target.address()
        timeout = delivery.TIMEOUT_SECONDS
        if self._target.tls:
            context = tls_context(self._target)
            return http.client.HTTPSConnection(host, port, timeout=timeout, context=context)
        return http.client.HTTPConnection(host, port, timeout=timeout)
