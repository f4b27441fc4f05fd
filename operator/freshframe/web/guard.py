"""Who may read, who may change, and what a browser may do with the answer."""

import hmac
import ipaddress
from collections.abc import Awaitable, Callable, Sequence
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException
from fastapi.responses import JSONResponse
from fastapi.security import APIKeyHeader, HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_POLICY = (
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors {}; "
    "media-src 'self' blob:; require-trusted-types-for 'script'"
)
_SAFETY_HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
MAX_BODY_BYTES = 2**20
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_ONLY_LOCALHOST = (
    "without a token, only localhost is served, and through no proxy; give the run --token-file"
)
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
    """Adds the safety headers, and refuses changes that another site's page asks for.

    With `loopback_only`, it also refuses what a proxy passes on, and what names another host: any
    web page can point a name of its own at 127.0.0.1, and would then count as this origin.
    """

    def __init__(self, app: ASGIApp, loopback_only: bool, framed_by: Sequence[str] = ()) -> None:
        self._app = app
        self._loopback_only = loopback_only
        policy = _POLICY.format(" ".join(framed_by) or "'none'")
        self._headers = _SAFETY_HEADERS | {"Content-Security-Policy": policy}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(self._headers)
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        app, asked = self._app, Headers(scope=scope)
        changes = scope["method"] not in ("GET", "HEAD")
        if changes and _is_from_another_site(asked):
            app = JSONResponse({"detail": "another site's page may change nothing"}, 403)
        elif self._loopback_only and not _is_from_loopback(asked, changes):
            app = JSONResponse({"detail": _ONLY_LOCALHOST}, 421)
        elif "transfer-encoding" in asked or int(asked.get("content-length", 0)) > MAX_BODY_BYTES:
            # A body is read whole before the token is looked at.
            detail = f"a body must give its length, of at most {MAX_BODY_BYTES} bytes"
            app = JSONResponse({"detail": detail}, 413)
        await app(scope, receive, send_safely)


def _is_from_another_site(asked: Headers) -> bool:
    """Over plain HTTP a browser gives only `Origin`, and a proxy may have changed `Host`.

    So our page adds a header, which another's could only if we allowed it, as we never do.
    """
    if site := asked.get("sec-fetch-site"):
        return site != "same-origin"
    if "origin" not in asked or "x-requested-with" in asked:
        return False
    return asked["origin"].partition("://")[2] != asked.get("host")


def _is_from_loopback(asked: Headers, changes: bool) -> bool:
    hosts = [asked.get("host", "")]
    if changes and "origin" in asked:
        hosts.append(asked["origin"].partition("://")[2])
    return all(map(_names_loopback, hosts)) and not any(name in asked for name in _PROXY_HEADERS)


def _names_loopback(host_header: str) -> bool:
    try:
        host = urlsplit(f"//{host_header}").hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
