"""The kinds of source that may be opened. No other URL reaches FFmpeg."""

import functools
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from urllib.parse import unquote

from freshframe_inference.camera import device, file, live, rtmp
from freshframe_inference.camera.decoding import MOST_STRETCH
from freshframe_inference.camera.demo import Demo
from freshframe_inference.camera.frame import Capture
from freshframe_inference.camera.http import source as http
from freshframe_inference.camera.login import read_secret
from freshframe_inference.camera.pacing import play
from freshframe_inference.camera.rtsp import source as rtsp
from freshframe_inference.protocol import BadInput, Fault, address
from freshframe_inference.protocol.address import Address, Login, Transport


@dataclass
class Source:
    url: str = field(repr=False)
    credentials_dir: Path | None
    file_root: Path | None
    allow_devices: bool
    deadline_seconds: float
    transport: str | None
    aspect_ratio: str | None
    _login: Login | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.transport = self.transport or os.environ.get(address.TRANSPORT_VARIABLE)
        self.aspect_ratio = self.aspect_ratio or os.environ.get(address.ASPECT_RATIO_VARIABLE)

    def captures(self, stop: threading.Event) -> Iterator[Capture]:
        """One connection's pictures, as they come. What goes wrong is raised as a `Fault`."""
        address.check(self.url)
        self._login = self._read_login()
        return in_shape(self._captures(stop), self.aspect_ratio)

    def login_changed(self) -> bool:
        """Whether the Secret differs from what the last connection used."""
        try:
            return self._read_login() != self._login
        except Fault:
            return True

    def _read_login(self) -> Login | None:
        return read_secret(self.credentials_dir) if self.credentials_dir else None

    def _captures(self, stop: threading.Event) -> Iterator[Capture]:
        scheme, rest = address.split_scheme(self.url)
        if scheme == "demo":
            drawings = Demo(address.normalise(self.url)).recording()
            return play((Capture(picture, codec, 0) for picture, codec in drawings), stop)
        if scheme in ("", "file") and not device.is_device(rest):
            return file.captures(Path(unquote(rest) if scheme else rest), self.file_root, stop)
        connect = functools.partial(self._arrivals, scheme, rest)
        return live.captures(connect, stop, self.deadline_seconds)

    def _arrivals(self, scheme: str, rest: str, stop: threading.Event) -> live.Arrivals:
        match scheme:
            case "rtsp" | "rtsps":
                return rtsp.arrivals(self._address(), self._transport(), self.deadline_seconds)
            case "rtmp" | "rtmps":
                return rtmp.arrivals(self._address(), self.deadline_seconds)
            case "http" | "https":
                return http.arrivals(self._address(), stop, self.deadline_seconds)
        if not device.is_device(rest):
            raise BadInput(
                "InvalidURL", "v4l2:// must be followed by a device, such as /dev/video0"
            )
        if not self.allow_devices:
            raise BadInput("DeviceNotAllowed", f"only an agent outside a cluster opens {rest}")
        return device.arrivals(rest, self.deadline_seconds)

    def _address(self) -> Address:
        given = Address.parse(self.url)
        return replace(given, login=self._login or given.login)

    def _transport(self) -> Transport:
        try:
            return Transport(self.transport or Transport.AUTO)
        except ValueError:
            message = f"the transport must be one of {', '.join(Transport)}"
            raise BadInput("BadSetting", message) from None


def in_shape(captures: Iterator[Capture], aspect_ratio: str | None) -> Iterator[Capture]:
    """`aspect_ratio` is as in a VideoStream's source."""
    if not aspect_ratio:
        return captures
    if not re.fullmatch(address.ASPECT_RATIO_PATTERN, aspect_ratio):
        raise BadInput("BadSetting", "the aspect ratio must be WIDTH:HEIGHT, such as 16:9")
    shape = Fraction(aspect_ratio.replace(":", "/"))
    return (_reshaped(capture, shape) for capture in captures)


def _reshaped(capture: Capture, shape: Fraction) -> Capture:
    """With the pixels that give the upright picture this width over height."""
    picture = capture.picture
    if round(picture.rotation / 90) % 2:
        shape = 1 / shape
    pixel_aspect = shape * picture.height / picture.width
    if not 1 / MOST_STRETCH <= pixel_aspect <= MOST_STRETCH:
        message = f"the aspect ratio would stretch the picture over {MOST_STRETCH} times"
        raise BadInput("BadSetting", message)
    return capture._replace(pixel_aspect=pixel_aspect)
