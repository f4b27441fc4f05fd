"""Asks a camera or a recorder for its streams, through ONVIF's device and media services."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import aiohttp
import onvif
import zeep.exceptions

from freshframe.importers.draft import StreamUrl
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.address import Address, Login

DEVICE_PATH = "/onvif/device_service"
DEADLINE_SECONDS = 10.0
_RTSP = {"Stream": "RTP-Unicast", "Transport": {"Protocol": "RTSP"}}
_REFUSALS = ("notauthorized", "not authorized", "failedauthentication", "invalidsecurity")


@dataclass(frozen=True)
class MediaProfile:
    """One stream, as the camera describes it."""

    view: str
    """The same for all profiles that show the same picture."""
    encoding: str
    width: int
    height: int
    stream: StreamUrl


@dataclass(frozen=True)
class CameraDescription:
    profiles: list[MediaProfile]
    left_out: list[str]
    renamed_host: bool
    """Whether the camera gave its streams another address than the one that it was asked at."""


async def ask(camera: Address) -> CameraDescription:
    """Raises a Fault that names the cause, and that quotes nothing that the camera said."""
    logging.getLogger("onvif").disabled = True
    logging.getLogger("zeep").setLevel(logging.CRITICAL)
    origin = f"{camera.scheme}://{camera.host}"
    device_url = origin + (camera.target if camera.target.strip("/") else DEVICE_PATH)
    with _explained(camera):
        async with _service(camera, "devicemgmt", device_url) as device:
            skew = await _clock_skew(device)
        async with _service(camera, "devicemgmt", device_url, skew) as device:
            media = (await _call(camera, device, "GetCapabilities", Category="Media")).Media
        if media is None:
            raise Fault("NoStreams", f"{camera.name} speaks ONVIF, but has no media service")
        # Behind a forwarded port, a camera names an address that leads nowhere from here.
        told = urlsplit(media.XAddr.strip())
        media_url = told.geturl() if told.hostname == camera.endpoint[0] else origin + told.path
        async with _service(camera, "media", media_url, skew) as service:
            return await _profiles(camera, service)


async def _profiles(camera: Address, media: Any) -> CameraDescription:
    profiles, left_out, renamed = [], [], False
    host = camera.endpoint[0]
    for number, profile in enumerate(await _call(camera, media, "GetProfiles") or (), 1):
        source, encoder = profile.VideoSourceConfiguration, profile.VideoEncoderConfiguration
        if not (source and encoder and encoder.Resolution):
            left_out.append(f"profile {number} of {camera.name}: it describes no video")
            continue
        try:
            reply = await _call(
                camera, media, "GetStreamUri", StreamSetup=_RTSP, ProfileToken=profile.token
            )
            at = Address.parse(reply.Uri or "")
        except (zeep.exceptions.Fault, BadInput) as error:
            if _is_refusal(error):
                raise
            left_out.append(f"profile {number} of {camera.name}: it gives no URL")
            continue
        renamed |= at.endpoint[0] != host
        url = f"{at.scheme}://{f'[{host}]' if ':' in host else host}:{at.endpoint[1]}{at.target}"
        size = encoder.Resolution
        stream = StreamUrl(url, camera.login or at.login)
        profiles.append(
            MediaProfile(_view(source), encoder.Encoding, int(size.Width), int(size.Height), stream)
        )
    return CameraDescription(profiles, left_out, renamed)


def _view(source: Any) -> str:
    """A recorder's channels differ in their source, and a camera's crops in their corner."""
    corner = (source.Bounds.x, source.Bounds.y) if source.Bounds else ()
    return f"{source.SourceToken} {corner}"


async def _clock_skew(device: Any) -> timedelta | None:
    """A login is signed with the time, and many cameras' clocks were never set."""
    try:
        async with asyncio.timeout(DEADLINE_SECONDS):
            now = (await device.authless_GetSystemDateAndTime()).UTCDateTime
        day, time = now.Date, now.Time
        parts = (day.Year, day.Month, day.Day, time.Hour, time.Minute, time.Second)
        year, month, date, hour, minute, second = map(int, parts)
        return datetime(year, month, date, hour, minute, second, tzinfo=UTC) - datetime.now(UTC)
    except (Fault, zeep.exceptions.Fault, AttributeError, TypeError, ValueError):
        return None  # it tells the time only after a login, or not in UTC


async def _call(camera: Address, service: Any, operation: str, **arguments: Any) -> Any:
    async with asyncio.timeout(DEADLINE_SECONDS):
        return await getattr(service, operation if camera.login else f"authless_{operation}")(
            arguments
        )


@contextlib.asynccontextmanager
async def _service(
    camera: Address, name: str, url: str, skew: timedelta | None = None
) -> AsyncIterator[Any]:
    async def guard(
        request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        if request.url.host != camera.endpoint[0]:
            raise Fault("NotONVIF", f"{camera.name} redirects to another host")
        response = await handler(request)
        if response.status in (401, 403):
            response.close()
            raise _unauthorized(camera)
        return response

    login, known = camera.login or Login("", ""), onvif.SERVICES[name]
    service = onvif.ONVIFService(
        url,
        login.username,
        login.password,
        str(Path(onvif.__file__).parent / "wsdl" / known["wsdl"]),
        no_cache=True,
        dt_diff=skew,
        binding_name=f"{{{known['ns']}}}{known['binding']}",
    )
    # The library logs in by WS-Security alone, and some cameras want HTTP's Digest.
    digest = [aiohttp.DigestAuthMiddleware(login.username, login.password)] if camera.login else []
    connector = aiohttp.TCPConnector(ssl=camera.verify_certificate, force_close=True)
    try:
        async with aiohttp.ClientSession(connector=connector, middlewares=[guard, *digest]) as http:
            service.transport.session = http
            await service.setup()
            yield service
    finally:
        await service.close()


def _is_refusal(error: Exception) -> bool:
    if not isinstance(error, zeep.exceptions.Fault):
        return False
    said = " ".join(map(str, (error.message, error.code, *(error.subcodes or ())))).lower()
    return any(word in said for word in _REFUSALS)


def _unauthorized(camera: Address) -> Fault:
    if camera.login is None:
        return Fault("Unauthorized", f"{camera.name} wants a login: give --username")
    advice = "check the username and password; some cameras keep separate users for ONVIF"
    return Fault("Unauthorized", f"{camera.name} refused the login: {advice}")


@contextlib.contextmanager
def _explained(camera: Address) -> Iterator[None]:
    advice = "switch ONVIF on in its settings, and give its ONVIF port (often 80, 8000 or 2020)"
    try:
        yield
    except aiohttp.ClientConnectorCertificateError:
        message = f"{camera.name} has a certificate that is not trusted; #insecure accepts any"
        raise Fault("CertificateRejected", message) from None
    except aiohttp.ClientConnectorDNSError:
        raise Fault("Unreachable", f"{camera.name}: the name does not resolve") from None
    except aiohttp.ClientConnectorError:
        raise Fault("Unreachable", f"{camera.name} takes no connection: {advice}") from None
    except TimeoutError:
        message = f"{camera.name} did not answer in {DEADLINE_SECONDS:g} s: {advice}"
        raise Fault("Unreachable", message) from None
    except Fault:
        raise
    except Exception as error:  # what is not ONVIF fails in the parsers in many ways
        if _is_refusal(error):
            raise _unauthorized(camera) from None
        raise Fault("NotONVIF", f"{camera.name} does not answer in ONVIF: {advice}") from None
