"""Notifies a phone, or any other service that Apprise knows, of the start of each alert.

Only a worker that notifies imports this. Its URLs are passwords, so nothing that Apprise says is
logged or shown.
"""

import logging
import re
import threading
from datetime import datetime

import apprise
from apprise.attachment.memory import AttachMemory

from freshframe_inference.protocol import Fault, Result
from freshframe_inference.protocol.alerts import Alert, Trigger
from freshframe_inference.protocol.events import Counts, Event
from freshframe_inference.protocol.time_zones import time_zone
from freshframe_inference.sinks import delivery
from freshframe_inference.sinks.target import Target

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 2.0, 30.0
_MARKUP = re.compile(r"[^\w ,.:×()/'-]|_")
_OF_THE_BODY = r"error=(400|413|415|422)\b"
"""As from a server that takes no attachments."""
_ASSET = apprise.AppriseAsset(
    app_id="FreshFrame",
    app_desc="FreshFrame",
    async_mode=False,
    image_url_mask=False,
    image_url_logo=False,
    image_path_mask=False,
)
_loading = threading.Lock()


for _name in ("apprise", "urllib3"):
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(logging.NullHandler())


class Notifier:
    def __init__(self, target: Target) -> None:
        self._target = target
        self._url: bytes | None = None
        self._service: apprise.NotifyBase | None = None
        self._retry_seconds = FIRST_RETRY_SECONDS

    def tend(self, pulse: delivery.Pulse, counts: Counts | None) -> None:
        if (url := self._target.secret("url")) != self._url:
            with _loading:
                self._service = apprise.Apprise.instantiate(
                    (url or b"").decode(errors="replace").strip(), _ASSET
                )
            self._url, self._retry_seconds = url, FIRST_RETRY_SECONDS
        if self._service is None or not self._service.enabled:
            cause = "names no service that Apprise knows, or lacks a part that its service needs"
            raise Fault("BadUrl", f"the url in the Secret {self._target.sink.secret} {cause}")

    def send_alert(self, alert: Alert, jpeg: bytes | None) -> None:
        assert self._service is not None
        title, body = self._words(alert)
        if self._service.resolve_format(apprise.NotifyFormat.TEXT) != apprise.NotifyFormat.TEXT:
            title, body = _MARKUP.sub(" ", title), _MARKUP.sub(" ", body)
        kind = (
            apprise.NotifyType.INFO
            if alert.trigger is Trigger.OBJECT
            else apprise.NotifyType.WARNING
        )
        picture = jpeg if self._service.attachment_support else None
        with apprise.Apprise(self._service, asset=_ASSET).notify(
            body,
            title,
            kind,
            body_format=apprise.NotifyFormat.TEXT,
            attach=picture and AttachMemory(picture, f"{alert.stream}.jpg", "image/jpeg"),
        ) as sent:
            complaints = " ".join(entry.message for entry in sent.logs())
        if not sent and re.search(_OF_THE_BODY, complaints):
            raise delivery.Refused(*_cause(complaints))
        if not sent:
            seconds = self._retry_seconds
            self._retry_seconds = min(2 * seconds, LONGEST_RETRY_SECONDS)
            raise delivery.Backoff(*_cause(complaints), seconds)
        self._retry_seconds = FIRST_RETRY_SECONDS

    def send(self, result: Result) -> None:
        """It is offered none."""

    def send_event(self, event: Event, jpeg: bytes | None) -> None:
        """It is offered none."""

    def withdraw(self) -> None:
        """It retains nothing."""

    def close(self) -> None:
        """It holds no connection."""

    def _words(self, alert: Alert) -> tuple[str, str]:
        """The time is told, since a service that was down delivers late."""
        target = self._target
        stream = f"{target.namespace}/{alert.stream}".removeprefix("default/")
        message = "".join(c if c.isprintable() else " " for c in alert.message)[:200]
        moment = datetime.fromisoformat(alert.time).astimezone(time_zone(target.time_zone))
        return f"{stream}: {message}", f"Rule {alert.rule}, {moment:%a %H:%M:%S %Z}"


def _cause(complaints: str) -> tuple[str, str]:
    if status := re.search(r"error=([1-5]\d\d)\b", complaints):
        reasons = {"401": "Unauthorized", "403": "Unauthorized", "429": "Throttled"}
        return reasons.get(status[1], "Rejected"), f"the service answered {status[1]}"
    if re.search(r"(?i)connection error|socket|timed out", complaints):
        return "Unreachable", "nothing gets through to the service"
    return "Rejected", "the service did not take the notification"
