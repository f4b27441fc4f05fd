"""A still scene is no fault of the camera, however little its codec makes of it."""

import av
import numpy as np
import pytest

from freshframe_inference.camera import Frame
from freshframe_inference.link.messages import WatchTerms
from freshframe_inference.watching.scheduler import Allowance
from freshframe_inference.watching.watcher import Watcher


def decoded(codec, layout, options):
    """Two minutes of one picture at 1 fps."""
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt = 160, 96, layout
    encoder.time_base, encoder.options = 1, options
    decoder = av.CodecContext.create(encoder.codec.canonical_name, "r")
    for second in range(120):
        picture = av.VideoFrame.from_ndarray(np.full((96, 160, 3), 90, np.uint8), "bgr24")
        picture.pts = second
        for packet in encoder.encode(picture):
            yield from decoder.decode(packet)


@pytest.mark.parametrize(
    ("codec", "layout", "options", "frozen"),
    [
        ("libx264", "yuv420p", {"g": "60", "tune": "zerolatency"}, False),
        ("libx265", "yuv420p", {"g": "60", "x265-params": "log-level=none"}, False),
        ("mjpeg", "yuvj420p", {}, True),
    ],
)
def test_only_a_camera_that_sends_whole_pictures_is_frozen_by_repeats(
    codec, layout, options, frozen
):
    watcher, allowance = Watcher(), Allowance(routine=False, urgent=False)
    seen = [
        watcher.observe(Frame(second, second, picture), 160, WatchTerms(), allowance)
        for second, picture in enumerate(decoded(codec, layout, options))
    ]
    assert len(seen) > 60
    assert (None in seen, watcher.frozen) == (frozen, frozen)
