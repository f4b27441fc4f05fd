"""RTSP and RTSPS, with the video inside the one TCP connection."""

from freshframe_inference.camera.address import Address
from freshframe_inference.camera.connection import QUICK_START_OPTIONS, connect_to
from freshframe_inference.camera.live import Arrivals

_OPTIONS = {
    "protocol_whitelist": "tcp,tls",
    "rtsp_transport": "tcp",
    "allowed_media_types": "video",
    # TCP reorders nothing, but a camera drops packets when its buffer fills, and FFmpeg reports
    # the gap only from this queue.
    "reorder_queue_size": "2",
    **QUICK_START_OPTIONS,
}


def arrivals(address: Address, deadline_seconds: float) -> Arrivals:
    with connect_to(address, "rtsp", _OPTIONS, deadline_seconds) as connection:
        yield from connection.arrivals()
