"""Asks a camera or a recorder for its streams, through ONVIF's device and media services."""

import contextlib
import re
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

import aiohttp

from freshframe.importers.draft import StreamUrl
from freshframe.importers.onvif.soap import DEVICE, NotAnswered, Session
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.address import Address

DEVICE_PATH = "/onvif/device_service"
MAX_PROFILES = 1024
_MEDIA1, _MEDIA2 = (f"http://www.onvif.org/ver{number}0/media/wsdl" for number in (1, 2))
_ARGUMENTS = {
    _MEDIA2: ("<Type>All</Type>", "<Protocol>RTSP</Protocol>"),
    _MEDIA1: (
        "",
        "<StreamSetup><tt:Stream>RTP-Unicast</tt:Stream><tt:Transport>"
        "<tt:Protocol>RTSP</tt:Protocol></tt:Transport></StreamSetup>",
    ),
}
"""Of GetProfiles and of GetStreamUri. Media2 comes first, since only it describes H.265."""

Size = tuple[int, int]


@dataclass(frozen=True)
class MediaProfile:
    """One stream, as the camera describes it."""

    view: str
    """The same for all profiles that show the same picture."""
    view_size: Size | None
    encoding: str
    size: Size | None
    """Media1 gives none for H.265."""
    stream: StreamUrl


@dataclass
class CameraDescription:
    profiles: list[MediaProfile] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    is_forwarded: bool = False
    """Whether it answers at another port than it names, as it does behind a router."""


async def ask(camera: Address, stream_port: int | None = None) -> CameraDescription:
    """`stream_port` replaces the one in its URLs. Raises a Fault that names the cause."""
    connector = aiohttp.TCPConnector(ssl=camera.verify_certificate, force_close=True)
    async with aiohttp.ClientSession(connector=connector) as http:
        return await Interview(camera, Session(camera, http), stream_port).describe()


class Interview:
    def __init__(self, camera: Address, session: Session, stream_port: int | None = None) -> None:
        self._camera, self._session, self._stream_port = camera, session, stream_port
        self._origin = f"{camera.scheme}://{camera.host}"
        self._found = CameraDescription()
        self._profiles: dict[str, MediaProfile] = {}
        """By their tokens, which both media services share."""
        self._left_out: dict[str, str] = {}

    async def describe(self) -> CameraDescription:
        target = self._camera.target
        device_url = self._origin + (target if target.strip("/") else DEVICE_PATH)
        await self._session.learn_clock(device_url)
        services, faults = await self._services(device_url), []
        if not services:
            raise Fault("NoStreams", f"{self._camera.name} speaks ONVIF, but has no media service")
        for service, told in services.items():
            try:
                await self._read_profiles(service, told)
            except NotAnswered as fault:
                faults.append(fault)
        if len(faults) == len(services):
            raise faults[0]
        found = self._found
        found.left_out += [why for key, why in self._left_out.items() if key not in self._profiles]
        found.profiles = self._reachable({told.endpoint[0] for told in services.values()})
        return found

    async def _services(self, url: str) -> dict[str, Address]:
        """The media services, at the addresses that the camera names. Old ones lack GetServices."""
        told: dict[str, str] = {}
        with contextlib.suppress(NotAnswered):
            arguments = "<IncludeCapability>false</IncludeCapability>"
            for each in await self._session.call(url, DEVICE, "GetServices", arguments):
                told[_text(each, "{*}Namespace")] = _text(each, "{*}XAddr")
        if not told.keys() & _ARGUMENTS.keys():
            arguments = "<Category>Media</Category>"
            reply = await self._session.call(url, DEVICE, "GetCapabilities", arguments)
            told[_MEDIA1] = _text(reply, ".//{*}Media/{*}XAddr")
        return {service: at for service in _ARGUMENTS if (at := _address(told.get(service, "")))}

    async def _read_profiles(self, service: str, told: Address) -> None:
        url, listed = await self._listing(service, told)
        for number, profile in enumerate(listed.findall("{*}Profiles")[:MAX_PROFILES], 1):
            token, name = profile.get("token", ""), f"profile {number} of {self._camera.name}"
            if token in self._profiles:
                continue
            if (source := _configuration(profile, "VideoSource")) is None:
                self._left_out[token] = f"{name}: it describes no video"
            elif at := await self._stream_of(url, service, token):
                self._profiles[token] = _described(profile, source, at)
            else:
                self._left_out[token] = f"{name}: it gives no URL"

    async def _listing(self, service: str, told: Address) -> tuple[str, Element]:
        """The service's URL and its profiles. It is first looked for where the camera was reached,
        since behind a router the port that it names may lead to another."""
        url, asking = self._origin + told.target, (service, "GetProfiles", _ARGUMENTS[service][0])
        other_port = told.endpoint[1] != self._camera.endpoint[1]
        try:
            listed = await self._session.call(url, *asking)
        except NotAnswered:
            if not other_port or told.scheme not in ("http", "https"):
                raise
            url = _at(told, self._camera.endpoint[0], told.endpoint[1])
            try:
                return url, await self._session.call(url, *asking)
            except Fault:
                advice = f"check that its port {told.endpoint[1]} can be reached from here"
                message = f"the media service of {self._camera.name} does not answer: {advice}"
                raise NotAnswered("Unreachable", message) from None
        self._found.is_forwarded |= other_port and told.scheme == self._camera.scheme
        return url, listed

    async def _stream_of(self, url: str, service: str, token: str) -> Address | None:
        arguments = f"{_ARGUMENTS[service][1]}<ProfileToken>{escape(token)}</ProfileToken>"
        try:
            reply = await self._session.call(url, service, "GetStreamUri", arguments)
        except NotAnswered:
            return None
        return _address(_text(reply, ".//{*}Uri"))

    def _reachable(self, own_hosts: set[str]) -> list[MediaProfile]:
        """The profiles, with the host by which the camera was reached in place of its own."""
        name, reached = self._camera.name, self._camera.endpoint[0]
        notes, profiles = self._found.notes, []
        told = [Address.parse(profile.stream.url) for profile in self._profiles.values()]
        # A recorder may name each of its cameras, and those are not its own.
        is_one_host = len({at.endpoint[0] for at in told}) == 1
        for profile, at in zip(self._profiles.values(), told, strict=True):
            host, port = at.endpoint
            if is_one_host or host in (*own_hosts, reached):
                if self._found.is_forwarded and not self._stream_port:
                    notes.append(
                        f"{name} is behind a forwarded port, and names port {port} for its video: "
                        f"check that {reached}:{port} leads to this camera, or give --stream-port"
                    )
                elif host != reached:
                    check = "check them with `freshframe probe`"
                    notes.append(
                        f"{name} names another host in its URLs; yours replaces it: {check}"
                    )
                host, port = reached, self._stream_port or port
            else:
                notes.append(f"{name} names other hosts: check that they may have its login")
            login = self._camera.login or profile.stream.login
            profiles.append(replace(profile, stream=StreamUrl(_at(at, host, port), login)))
        return profiles


def _described(profile: Element, source: Element, at: Address) -> MediaProfile:
    encoder = _configuration(profile, "VideoEncoder")
    encoder = Element("") if encoder is None else encoder
    bounds = next((each.attrib for each in source.findall("{*}Bounds")), {})
    return MediaProfile(
        # A recorder's channels differ in their source, and a camera's crops in their corner.
        view=f"{_text(source, '{*}SourceToken')} {bounds.get('x')} {bounds.get('y')}",
        view_size=_size(bounds.get("width", ""), bounds.get("height", "")),
        encoding=_text(encoder, "{*}Encoding"),
        size=_size(*(_text(encoder, f"{{*}}Resolution/{{*}}{s}") for s in ("Width", "Height"))),
        stream=StreamUrl(_at(at, *at.endpoint), at.login),
    )


def _configuration(profile: Element, name: str) -> Element | None:
    paths = (f"{{*}}{name}Configuration", f"{{*}}Configurations/{{*}}{name}")
    return next((each for path in paths for each in profile.findall(path)), None)


def _size(width: str, height: str) -> Size | None:
    is_valid = all(re.fullmatch("[1-9][0-9]{0,5}", side) for side in (width, height))
    return (int(width), int(height)) if is_valid else None


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _address(url: str) -> Address | None:
    try:
        return Address.parse(url)
    except BadInput:
        return None


def _at(address: Address, host: str, port: int) -> str:
    place = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    return f"{address.scheme}://{place}{address.target}"
