"""Posts each result, event or alert as a CloudEvent, signed as Standard Webhooks lays down."""

import base64
import binascii
import email.utils
import hmac
import http.client
import math
import re
import ssl
import time
import uuid
from urllib.parse import quote, urlsplit

from freshframe_inference.process.http_client import HttpClient, NotHttp
from freshframe_inference.protocol import Fault, Message, Result
from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import Counts, Event
from freshframe_inference.sinks import delivery
from freshframe_inference.sinks.target import Target
from freshframe_inference.sinks.tls import tls_context

MAX_ANSWER_BYTES = 2**16
TIMEOUT_SECONDS = 30.0
FIRST_THROTTLE_SECONDS = 5.0
LONGEST_THROTTLE_SECONDS = 60.0
"""The pause doubles between these two while an overloaded receiver names none."""
LONGEST_RETRY_AFTER_SECONDS = 3600.0
_OVERLOADED = (429, 502, 504)
_OF_THE_BODY = (400, 413, 422)


class _PicturedEvent(Event):
    jpeg: str | None = None
    """In base64."""


class _PicturedAlert(Alert):
    jpeg: str | None = None


_Data = Result | _PicturedEvent | _PicturedAlert


class _CloudEvent(Message):
    specversion: str = "1.0"
    type: str
    source: str
    id: str
    time: str
    datacontenttype: str = "application/json"
    data: _Data


def signature(key: bytes, event_id: str, timestamp: int, body: bytes) -> str:
    """A key that starts with `whsec_` is base64 after that; any other is used as it is."""
    if key.startswith(b"whsec_"):
        try:
            key = base64.b64decode(key.removeprefix(b"whsec_") + b"==")
        except binascii.Error:
            raise Fault("BadSecret", "the signingKey is not base64 after whsec_") from None
    digest = hmac.digest(key, f"{event_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def retry_after_seconds(headers: http.client.HTTPMessage) -> float | None:
    """`Retry-After` is seconds or a date. A date counts from the receiver's own clock."""

    def moment(name: str) -> float | None:
        try:
            date = email.utils.parsedate_tz(headers.get(name, ""))
            return None if date is None else email.utils.mktime_tz(date)
        except (ValueError, OverflowError):
            return None

    if (then := moment("Retry-After")) is not None:
        seconds = then - (moment("Date") or time.time())
    else:
        try:
            seconds = float(headers.get("Retry-After", ""))
        except ValueError:
            return None
    return min(seconds, LONGEST_RETRY_AFTER_SECONDS) if seconds >= 0 else None


class WebhookReceiver:
    """Keeps its connection open between results, and follows no redirect."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._source = f"/namespaces/{target.namespace}/videostreams/{target.stream}"
        self._client: HttpClient | None = None
        self._key: bytes | None = None
        self._headers: dict[str, str] = {}
        self._throttle_seconds = FIRST_THROTTLE_SECONDS

    def tend(self, pulse: delivery.Pulse, counts: Counts | None) -> None:
        target = self._target
        self._headers = {name: self._header_value(key) for name, key in target.sink.headers}
        self._key = (target.optional_secret if self._headers else target.secret)("signingKey")

    def send(self, result: Result) -> None:
        identity = f"{self._source}/{result.frame}/{result.captured_at}"
        name = str(uuid.uuid5(uuid.NAMESPACE_URL, identity))
        self._send("result", name, result.captured_at, result)

    def send_event(self, event: Event, jpeg: bytes | None) -> None:
        data = _PicturedEvent(**dict(event), jpeg=base64.b64encode(jpeg).decode() if jpeg else None)
        self._send("event", event.id, event.time, data)

    def send_alert(self, alert: Alert, jpeg: bytes | None) -> None:
        data = _PicturedAlert(**dict(alert), jpeg=base64.b64encode(jpeg).decode() if jpeg else None)
        self._send("alert", alert.key, alert.time, data)

    def withdraw(self) -> None:
        """A webhook retains nothing."""

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def _header_value(self, key: str) -> str:
        if not re.fullmatch(rb"[\t -~]{1,8192}", value := self._target.secret(key) or b""):
            cause = "must be one line of ASCII, to go in a header"
            raise Fault("BadSecret", f"{key} in the Secret {self._target.sink.secret} {cause}")
        return value.decode()

    def _send(self, kind: str, event_id: str, moment: str, data: _Data) -> None:
        event = _CloudEvent(
            type=f"dev.freshframe.{kind}.v1",
            source=self._source,
            id=event_id,
            time=moment,
            data=data,
        )
        body, now = event.to_json().encode(), int(time.time())
        headers = self._headers | {
            "Content-Type": "application/cloudevents+json; charset=utf-8",
            "webhook-id": event_id,
            "webhook-timestamp": str(now),
        }
        if self._key:
            headers["webhook-signature"] = signature(self._key, event_id, now, body)
        try:
            answer = self._post(body, headers)
        except TimeoutError:
            raise Fault("Timeout", f"no answer within {TIMEOUT_SECONDS:g} s") from None
        except (BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
            if not getattr(data, "jpeg", None):
                raise
            self.close()  # a server may hang up on a large body, before its 413 can be read
            raise delivery.Refused("Rejected", "the receiver hung up on a picture") from None
        if not 200 <= answer.status < 300:
            raise self._refusal(answer)
        self._throttle_seconds = FIRST_THROTTLE_SECONDS

    def _refusal(self, answer: http.client.HTTPResponse) -> Fault:
        message = f"the receiver answered {answer.status}"
        if answer.status in _OF_THE_BODY:
            return delivery.Refused("Rejected", message)
        if answer.status == 410:
            message += ", so nothing more is sent until the sink is changed"
            return delivery.Backoff("Gone", message, math.inf)
        seconds = retry_after_seconds(answer.headers)
        if seconds is None and answer.status in _OVERLOADED:
            seconds = self._throttle_seconds
            self._throttle_seconds = min(2 * seconds, LONGEST_THROTTLE_SECONDS)
        reasons = {401: "Unauthorized", 403: "Unauthorized", 429: "Throttled"}
        return delivery.Backoff(reasons.get(answer.status, "Rejected"), message, seconds or 0)

    def _post(self, body: bytes, headers: dict[str, str]) -> http.client.HTTPResponse:
        client = self._client = self._client or self._connect()
        url = urlsplit(self._target.sink.url)
        path = (url.path or "/") + (f"?{url.query}" if url.query else "")
        target = quote(path, safe="%/?:@!$&'()*+,;=[]")
        try:
            with client.request("POST", target, headers, body) as answer:
                answer.read(MAX_ANSWER_BYTES)
                if not answer.isclosed():
                    self.close()
                return answer
        except (NotHttp, http.client.IncompleteRead, http.client.LineTooLong):
            raise Fault("Rejected", "the receiver's answer is not HTTP") from None

    def _connect(self) -> HttpClient:
        host, port = self._target.address()
        tls = tls_context(self._target) if self._target.tls else None
        return HttpClient.direct(host, port, tls, TIMEOUT_SECONDS)
