"""ONVIF's calls and logins.

The few that we need are written out: `onvif-zeep-async` has no Media2, where H.265 is listed, and
hides the Date header, which may be all that a camera tells of its clock.
"""

import asyncio
import base64
import contextlib
import hashlib
import re
import secrets
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

import aiohttp

from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.address import Address, Login

DEVICE = "http://www.onvif.org/ver10/device/wsdl"
DEADLINE_SECONDS = 10.0
MAX_REPLY_BYTES = 4 * 2**20
_ADVICE = "switch ONVIF on in its settings, and give its ONVIF port (often 80, 8000 or 2020)"
_REFUSAL = re.compile(r"(?i)not ?authorized|failedauthentication|invalidsecurity|messageexpired")
_POSIX_ZONE = re.compile(r"(?:<[^>]*>|[A-Za-z]+)([+-]?)(\d\d?)(?::(\d\d))?")
_SAME_TIME = timedelta(seconds=30)
_OASIS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss"
_ENVELOPE = (
    '<?xml version="1.0" encoding="UTF-8"?>'
    '<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope"'
    ' xmlns:tt="http://www.onvif.org/ver10/schema">{header}<s:Body>'
    '<{operation} xmlns="{service}">{arguments}</{operation}></s:Body></s:Envelope>'
)
_TOKEN = (
    f'<s:Header><wsse:Security xmlns:wsse="{_OASIS}-wssecurity-secext-1.0.xsd"'
    f' xmlns:wsu="{_OASIS}-wssecurity-utility-1.0.xsd"><wsse:UsernameToken>'
    "<wsse:Username>{username}</wsse:Username>"
    f'<wsse:Password Type="{_OASIS}-username-token-profile-1.0#PasswordDigest">'
    "{digest}</wsse:Password>"
    f'<wsse:Nonce EncodingType="{_OASIS}-soap-message-security-1.0#Base64Binary">'
    "{nonce}</wsse:Nonce><wsu:Created>{created}</wsu:Created>"
    "</wsse:UsernameToken></wsse:Security></s:Header>"
)


class NotAnswered(Fault):
    """The camera can be reached, but has no answer to this call."""


class Session:
    """Its faults name the cause, and quote nothing that the camera said."""

    def __init__(self, camera: Address, http: aiohttp.ClientSession) -> None:
        self._camera, self._http = camera, http
        self._skews = [timedelta()]
        """How far the camera's clock may be ahead of ours, likeliest first."""
        self._clock_doubt = ""

    async def learn_clock(self, url: str) -> None:
        """A login is signed with the time, and many cameras' clocks were never set."""
        _, date, reply = await self._post(url, DEVICE, "GetSystemDateAndTime", "", "")
        now, utc = datetime.now(UTC), _time_in(reply, "UTCDateTime")
        told = [time for time in (utc or _from_local_time(reply), _from_header(date)) if time]
        self._skews = []
        for skew in (time - now for time in (told if utc else [*told, now])):
            if all(abs(skew - other) > _SAME_TIME for other in self._skews):
                self._skews.append(skew)
        if not told:
            self._clock_doubt = "It does not tell the time"
        elif len(self._skews) > 1:
            minutes = max(map(abs, self._skews)) / timedelta(minutes=1)
            self._clock_doubt = f"Its clock seems to be {minutes:.0f} minutes off"

    async def call(self, url: str, service: str, operation: str, arguments: str = "") -> Element:
        while True:
            login = self._camera.login
            header = _token(login, datetime.now(UTC) + self._skews[0]) if login else ""
            status, _, reply = await self._post(url, service, operation, arguments, header)
            fault = reply.find("{*}Body/{*}Fault")
            complaint = "" if fault is None else " ".join(fault.itertext())
            if status not in (401, 403) and not _REFUSAL.search(complaint):
                break
            if not login or len(self._skews) == 1:
                raise self._unauthorized()
            del self._skews[0]
        if (answer := reply.find(f"{{*}}Body/{{*}}{operation}Response")) is None:
            raise NotAnswered(
                "NotONVIF", f"{self._camera.name} does not answer in ONVIF: {_ADVICE}"
            )
        return answer

    async def _post(
        self, url: str, service: str, operation: str, arguments: str, header: str
    ) -> tuple[int, str, Element]:
        """The status, the Date header and the envelope, which is empty if none came."""
        text = _ENVELOPE.format(
            header=header, operation=operation, service=service, arguments=arguments
        )
        kind = f'application/soap+xml; charset=utf-8; action="{service}/{operation}"'
        # Some cameras want HTTP's Digest besides, or instead. A new one sends no wrong login twice.
        login = self._camera.login
        digest = [aiohttp.DigestAuthMiddleware(login.username, login.password)] if login else []
        with self._explained():
            async with (
                asyncio.timeout(DEADLINE_SECONDS),
                self._http.post(
                    url,
                    data=text.encode(errors="replace"),
                    headers={"Content-Type": kind},
                    middlewares=(self._keep_to_the_camera, *digest),
                ) as response,
            ):
                body = bytearray()
                while len(body) <= MAX_REPLY_BYTES and (chunk := await response.content.readany()):
                    body += chunk
                return response.status, response.headers.get("Date", ""), parse(bytes(body))
        return 0, "", Element("")

    async def _keep_to_the_camera(
        self, request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        if request.url.host != self._camera.endpoint[0]:
            raise Fault("NotONVIF", f"{self._camera.name} redirects to another host")
        return await handler(request)

    def _unauthorized(self) -> Fault:
        name = self._camera.name
        if self._camera.login is None:
            return Fault("Unauthorized", f"{name} wants a login: give --username")
        advice = "check the username and password; some cameras keep separate users for ONVIF"
        if self._clock_doubt:
            doubt = f"{self._clock_doubt}, and a login is signed with the time"
            advice = "set its clock and its time zone, or if they are right, check the login"
            return Fault("Unauthorized", f"{name} refused the login. {doubt}: {advice}")
        return Fault("Unauthorized", f"{name} refused the login: {advice}")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        name = self._camera.name
        try:
            yield
        except aiohttp.ClientConnectorCertificateError:
            message = f"{name} has a certificate that is not trusted; #insecure accepts any"
            raise Fault("CertificateRejected", message) from None
        except aiohttp.ClientConnectorDNSError:
            raise Fault("Unreachable", f"{name}: the name does not resolve") from None
        except aiohttp.ClientConnectorError:
            raise Fault("Unreachable", f"{name} takes no connection: {_ADVICE}") from None
        except TimeoutError:
            message = f"{name} did not answer in {DEADLINE_SECONDS:g} s: {_ADVICE}"
            raise Fault("Unreachable", message) from None
        except (aiohttp.ClientError, OSError, ValueError):
            pass  # it hung up, or speaks no HTTP


def parse(body: bytes) -> Element:
    """Empty if it is no XML. Cameras pad their replies, and put any bytes into names."""
    text = body.decode("utf-8-sig", errors="replace")
    try:
        # With no DOCTYPE there are no entities, which could multiply.
        if "<!DOCTYPE" not in text:
            return ElementTree.fromstring(re.sub(r"[\x00-\x08\x0b-\x1f]", "", text).strip())
    except (ElementTree.ParseError, ValueError):
        pass
    return Element("")


def _token(login: Login, now: datetime) -> str:
    """WS-Security's UsernameToken. Hikvision takes only a time that ends in Z."""
    nonce, created = secrets.token_bytes(16), f"{now:%Y-%m-%dT%H:%M:%SZ}"
    digest = hashlib.sha1(nonce + (created + login.password).encode(errors="replace")).digest()
    return _TOKEN.format(
        username=escape(login.username),
        digest=base64.b64encode(digest).decode(),
        nonce=base64.b64encode(nonce).decode(),
        created=created,
    )


def _time_in(reply: Element, tag: str) -> datetime | None:
    units = ("Year", "Month", "Day", "Hour", "Minute", "Second")
    try:
        year, month, day, hour, minute, second = (
            int(reply.findtext(f".//{{*}}{tag}//{{*}}{unit}", "")) for unit in units
        )
        return _plausible(datetime(year, month, day, hour, minute, second, tzinfo=UTC))
    except (ValueError, OverflowError):
        return None


def _from_local_time(reply: Element) -> datetime | None:
    if (time := _time_in(reply, "LocalDateTime")) is None:
        return None
    if zone := _POSIX_ZONE.match(reply.findtext(".//{*}TZ", "").strip()):
        behind = timedelta(hours=int(zone[2]), minutes=int(zone[3] or 0))
        time += -behind if zone[1] == "-" else behind
    is_summer = reply.findtext(".//{*}DaylightSavings", "").strip() in ("true", "1")
    return time - timedelta(hours=is_summer)


def _from_header(date: str) -> datetime | None:
    try:
        time = parsedate_to_datetime(date)
    except (ValueError, OverflowError):
        return None
    return _plausible(time.replace(tzinfo=time.tzinfo or UTC))


def _plausible(time: datetime) -> datetime | None:
    return time if 1900 <= time.year < 3000 else None
