"""The kinds of source that may be opened. No other URL reaches FFmpeg."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

from freshframe_inference.camera import device, file, http, live, rtsp
from freshframe_inference.camera.address import Address, Login, redact, split_scheme
from freshframe_inference.camera.frame import Capture
from freshframe_inference.camera.pacing import play
from freshframe_inference.protocol import BadInput, Fault


@dataclass
class Source:
    url: str = field(repr=False)
    credentials_dir: Path | None
    file_root: Path | None
    allow_devices: bool
    deadline_seconds: float
    _login: Login | None = field(default=None, init=False)

    def captures(self, stop: threading.Event) -> Iterator[Capture]:
        """One connection's pictures, as they come. What goes wrong is raised as a `Fault`."""
        self._login = self._read_login()
        scheme, rest = split_scheme(self.url)
        if scheme == "demo":
            # Imported here, so that only a demo's agent pays for OpenCV and NumPy.
            from freshframe_inference.camera.demo import Demo

            return play((Capture(*drawn, 0) for drawn in Demo(self.url).recording()), stop)
        if scheme in ("", "file") and not device.is_device(rest):
            return file.captures(Path(unquote(rest) if scheme else rest), self.file_root, stop)
        return live.captures(self._arrivals(scheme, rest, stop), stop, self.deadline_seconds)

    def login_changed(self) -> bool:
        """Whether the Secret differs from what the last connection used."""
        try:
            return self._read_login() != self._login
        except Fault:
            return True

    def _read_login(self) -> Login | None:
        return Login.from_secret(self.credentials_dir) if self.credentials_dir else None

    def _arrivals(self, scheme: str, rest: str, stop: threading.Event) -> live.Arrivals:
        if scheme in ("rtsp", "rtsps"):
            return rtsp.arrivals(self._address(), self.deadline_seconds)
        if scheme in ("http", "https"):
            return http.arrivals(self._address(), stop, self.deadline_seconds)
        if scheme in ("", "file", "v4l2") and device.is_device(rest):
            if not self.allow_devices:
                raise BadInput("DeviceNotAllowed", f"only an agent outside a cluster opens {rest}")
            return device.arrivals(rest, self.deadline_seconds)
        raise BadInput(
            "InvalidURL",
            f"{redact(self.url)} is not a source: expected rtsp://, rtsps://, http://, https://,"
            " demo://, a file or /dev/videoN",
        )

    def _address(self) -> Address:
        address = Address.parse(self.url)
        return replace(address, login=self._login or address.login)
