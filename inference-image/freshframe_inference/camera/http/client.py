"""GET requests to a camera: logins, redirects and cookies, over one connection at a time.

FFmpeg's own client knows no Digest but MD5, and opens whatever a redirect or a playlist names.
"""

import functools
import http.client
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Self

from freshframe_inference.camera import network
from freshframe_inference.camera.login import Authenticator
from freshframe_inference.process.http_client import HttpClient, NotHttp
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.address import Address, Login

CHUNK_BYTES = 2**16
_RETRY_SECONDS = (0.02, 0.1, 0.3)
_PASSING_REASONS = ("Busy", "Disconnected", "SourceFailed")
_COOKIE = re.compile(r"([\w.-]{1,64})=([ -:<-~]{0,4096})")
_MAX_COOKIES = 16


class Response:
    """An answer whose body is still to be read. `address` is where it came from."""

    def __init__(
        self,
        address: Address,
        headers: dict[str, str],
        stop: threading.Event,
        deadline_seconds: float,
    ) -> None:
        self.address = address
        self.received_bytes = 0
        self._stop, self._deadline_seconds = stop, deadline_seconds
        self._unread = b""
        with ExitStack() as stack, network.socket_faults(address.name, deadline_seconds):
            self._socket = network.dial(address, deadline_seconds)
            client = stack.enter_context(closing(HttpClient.over(self._socket)))
            try:
                self._answer = stack.enter_context(client.request("GET", _target(address), headers))
            except NotHttp:
                raise network.not_video(address.name) from None
            self.close = stack.pop_all().close
        self.status, self.headers = self._answer.status, self._answer.headers
        # Cameras misstate the length, so whether to believe it is left to the reader.
        self.length, self._answer.length = self._answer.length, None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def complete(self) -> bool:
        """Whether as many bytes have come as were declared."""
        return self.length is not None and self.received_bytes >= self.length

    def receive(self, timeout_seconds: float | None = None) -> bytes:
        """The next bytes, whatever length was declared. Empty at the end."""
        if self._unread or self._stop.is_set() or self._answer.isclosed():
            data, self._unread = self._unread, b""
            return data
        with network.socket_faults(self.address.name, self._deadline_seconds):
            self._socket.settimeout(timeout_seconds or self._deadline_seconds)
            try:
                data = self._answer.read1(CHUNK_BYTES)
            except (http.client.HTTPException, ValueError):
                return b""  # a chunk was cut short
        self.received_bytes += len(data)
        return data

    def put_back(self, data: bytes) -> None:
        self._unread = data + self._unread

    def chunks(self) -> Iterator[bytes]:
        while (self._unread or not self.complete) and (data := self.receive()):
            yield data

    def read(self, what: str, limit_bytes: int) -> bytes:
        body = bytearray()
        for chunk in self.chunks():
            body += chunk
            if max(len(body), self.length or 0) > limit_bytes:
                message = f"{what} from {self.address.name} is over {limit_bytes >> 20} MiB"
                raise BadInput("FrameTooLarge", message)
        return bytes(body)


@dataclass
class _LoginAndCookies:
    authenticator: Authenticator
    cookies: dict[str, str] = field(default_factory=dict, repr=False)


class Client:
    def __init__(self, stop: threading.Event, deadline_seconds: float) -> None:
        self.stop, self.deadline_seconds = stop, deadline_seconds
        self._server = functools.lru_cache(maxsize=8)(_new_server)

    def get(self, address: Address, headers: dict[str, str] | None = None) -> Response:
        """A successful answer. An error that may be a passing one is tried again a few times."""
        for pause_seconds in _RETRY_SECONDS:
            try:
                return self._get_through_redirects(address, headers or {})
            except Fault as fault:
                if fault.state.reason not in _PASSING_REASONS or self.stop.wait(pause_seconds):
                    raise
        return self._get_through_redirects(address, headers or {})

    def _get_through_redirects(self, start: Address, headers: dict[str, str]) -> Response:
        address = start
        for _ in range(1 + network.MAX_REDIRECTS):
            response = self._get_with_login(address, headers)
            if 200 <= response.status < 300:
                return response
            response.close()
            location = response.headers.get("Location")
            if response.status not in network.REDIRECT_STATUSES or not location:
                raise network.refusal(address.name, response.status)
            address = address.follow(location.encode("latin-1").decode(errors="replace"))
        raise network.too_many_redirects(start.name)

    def _get_with_login(self, address: Address, extra: dict[str, str]) -> Response:
        server = self._server(address.name, address.login, address.scheme, address.endpoint)
        while True:
            headers = {"Host": address.host, "Accept": "*/*", "Connection": "close", **extra}
            headers |= server.authenticator.headers("GET", _target(address))
            if server.cookies:
                headers["Cookie"] = "; ".join(map("=".join, server.cookies.items()))
            response = Response(address, headers, self.stop, self.deadline_seconds)
            for cookie in map(_COOKIE.match, response.headers.get_all("Set-Cookie", ())):
                if cookie and (cookie[1] in server.cookies or len(server.cookies) < _MAX_COOKIES):
                    server.cookies[cookie[1]] = cookie[2]
            if response.status != 401:
                server.authenticator.accepted()
                return response
            response.close()
            server.authenticator.challenged(response.headers.get_all("WWW-Authenticate", ()))


def _target(address: Address) -> str:
    return f"/{address.target.removeprefix('/')}"


def _new_server(name: str, login: Login | None, *identity: object) -> _LoginAndCookies:
    return _LoginAndCookies(Authenticator(name, login))
