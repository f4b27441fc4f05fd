"""V4L2 devices, such as USB cameras, in the mode that their driver is set to."""

import os
import re
from pathlib import Path

from freshframe_inference.camera.connection import QUICK_START_OPTIONS, connect
from freshframe_inference.camera.live import Arrivals
from freshframe_inference.protocol import BadInput


def is_device(path: str) -> bool:
    return re.fullmatch(r"/dev/(video\d+|v4l/by-(id|path)/\w[^/]*)", path) is not None


def arrivals(path: str, deadline_seconds: float) -> Arrivals:
    if not Path(path).is_char_device():
        raise BadInput("DeviceNotFound", f"there is no device {path}")
    if not os.access(path, os.R_OK | os.W_OK):
        raise BadInput("DeviceNotAllowed", f"this user may not open {path}: join the group video")
    with connect(path, path, "v4l2", QUICK_START_OPTIONS, deadline_seconds) as connection:
        yield from connection.arrivals()
