"""The HTTP client of cameras, webhooks and model downloads.

It sends what it is given to one server. It keeps no login or cookie, follows no redirect, logs no
URL, and uses a proxy only when asked: what is safe differs by caller, so each decides.
"""

import base64
import http.client
import socket
import ssl
from typing import Self
from urllib.parse import unquote, urlsplit

from freshframe_inference.process.tls import client_context

USER_AGENT = "freshframe"


class NotHttp(Exception):
    """Its text is only the kind of flaw, since the answer may echo a password."""


class HttpClient:
    """One connection, kept open between requests. Its failures are OSError and NotHttp."""

    def __init__(
        self,
        connection: http.client.HTTPConnection,
        prefix: str = "",
        headers: dict[str, str] | None = None,
    ) -> None:
        """A proxy needs the `prefix` before each target, and `headers` of its own."""
        self._connection, self._prefix = connection, prefix
        self._headers = {"User-Agent": USER_AGENT, **(headers or {})}
        self._used = False

    @classmethod
    def direct(
        cls, host: str, port: int | None, tls: ssl.SSLContext | None, silence_seconds: float
    ) -> Self:
        return cls(_connection(host, port, tls, silence_seconds))

    @classmethod
    def over(cls, connected: socket.socket) -> Self:
        """For one request, which names its `Host`, on a socket that the caller has opened."""
        connection = http.client.HTTPConnection("")
        connection.sock, connection.auto_open = connected, False
        return cls(connection)

    @classmethod
    def for_url(cls, url: str, silence_seconds: float, *, proxied: bool) -> Self:
        """With `proxied`, it goes by the proxy that the environment names for `url`, if any."""
        from urllib.request import getproxies, proxy_bypass  # only downloads pay for it

        parts = urlsplit(url)
        tls = client_context() if parts.scheme == "https" else None
        proxy = getproxies().get(parts.scheme) if proxied else None
        if not proxy or proxy_bypass(parts.netloc):
            return cls.direct(parts.netloc, None, tls, silence_seconds)
        login, _, place = proxy.split("://", 1)[-1].rpartition("@")
        token = base64.b64encode(unquote(login).encode()).decode()
        headers = {"Proxy-Authorization": f"Basic {token}"} if login else {}
        place = place.partition("/")[0]
        if tls:
            tunnel = _connection(place, None, tls, silence_seconds)
            tunnel.set_tunnel(parts.netloc, headers=headers)
            return cls(tunnel)
        proxy_tls = client_context() if proxy.startswith("https:") else None
        connection = _connection(place, None, proxy_tls, silence_seconds)
        return cls(connection, f"http://{parts.netloc}", headers)

    def request(
        self, method: str, target: str, headers: dict[str, str], body: bytes | None = None
    ) -> http.client.HTTPResponse:
        """The answer, whose body is still to be read. The request must be safe to repeat."""
        reused, self._used = self._used and self._connection.sock is not None, True
        try:
            return self._exchange(method, target, headers, body)
        except OSError as error:
            if not reused or isinstance(error, TimeoutError):
                raise
            # Servers close idle connections, which shows only when one is next used.
            self.close()
            return self._exchange(method, target, headers, body)

    def close(self) -> None:
        self._connection.close()

    def _exchange(
        self, method: str, target: str, headers: dict[str, str], body: bytes | None
    ) -> http.client.HTTPResponse:
        self._connection.request(method, self._prefix + target, body, self._headers | headers)
        try:
            return self._connection.getresponse()
        except OSError:
            raise  # a hang-up is also an HTTPException
        except (http.client.HTTPException, ValueError) as error:
            raise NotHttp(type(error).__name__) from None


def _connection(
    host: str, port: int | None, tls: ssl.SSLContext | None, silence_seconds: float
) -> http.client.HTTPConnection:
    if tls:
        return http.client.HTTPSConnection(host, port, timeout=silence_seconds, context=tls)
    return http.client.HTTPConnection(host, port, timeout=silence_seconds)
