"""The kinds of source that may be opened. No other URL reaches FFmpeg."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from freshframe_inference.camera import file
from freshframe_inference.camera.address import Login, split_scheme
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
        if scheme in ("", "file"):
            return file.captures(Path(unquote(rest) if scheme else rest), self.file_root, stop)
        if scheme == "demo":
            from freshframe_inference.camera.demo import Demo

            return play(Demo(self.url).recording(), stop)
        raise BadInput("InvalidURL", f"{scheme}:// is not a kind of source")

    def login_changed(self) -> bool:
        """Whether the Secret differs from what the last connection used."""
        try:
            return self._read_login() != self._login
        except Fault:
            return True

    def _read_login(self) -> Login | None:
        return Login.from_secret(self.credentials_dir) if self.credentials_dir else None
