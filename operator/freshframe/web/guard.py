"""Who may read, and what a browser may do with the answer."""

import hmac
import ipaddress
from collections.abc import Awaitable, Callable
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException
from fastapi.responses import JSONResponse
from fastapi.security import APIKeyHeader, HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SAFETY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "media-src 'self' blob:; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_Offered = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
_BESIDE_A_PROXY = APIKeyHeader(
    name="X-FreshFrame-Token",
    description="The same token, for a proxy that takes `Authorization` for itself.",
    auto_error=False,
)


def token_check(token: str | None) -> Callable[..., Awaitable[None]]:
    """A dependency that lets only the bearer of `token` pass, or everyone if it is None."""

    async def check(
        bearer: _Offered, header: Annotated[str | None, Depends(_BESIDE_A_PROXY)]
    ) -> None:
        offered = header or (bearer and bearer.credentials)
        if token is None:
            return
        if not offered or not hmac.compare_digest(offered.encode(), token.encode()):
            raise HTTPException(401, "a valid token is needed", {"WWW-Authenticate": "Bearer"})

    return check


class Guard:
    """Adds the safety headers. With `loopback_only`, refuses requests that name another host.

    Any web page can point a name of its own at 127.0.0.1, and would then count as this origin.
    """

    def __init__(self, app: ASGIApp, loopback_only: bool) -> None:
        self._app = app
        self._loopback_only = loopback_only

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_SAFETY_HEADERS)
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        app = self._app
        if self._loopback_only and not _names_loopback(Headers(scope=scope).get("host", "")):
            app = JSONResponse({"detail": "without a token, only localhost is served"}, 421)
        await app(scope, receive, send_safely)


def _names_loopback(host_header: str) -> bool:
    try:
        host = urlsplit(f"//{host_header}").hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
