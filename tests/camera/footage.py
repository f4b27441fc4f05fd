"""Small clips that carry each frame's number in the picture, and ways to look at a camera."""

import time
from fractions import Fraction

import av
import cv2
import numpy as np

PATIENCE_SECONDS = 120
BITS = 10
SLICED = {"preset": "ultrafast", "tune": "zerolatency", "x264-params": "slices=3"}
"""Options for H.264 whose frames can be lost in part."""
CANARY = "c4n@ry #/?%+pw"
_ENCODER_OPTIONS = {
    "libx264": {"preset": "ultrafast", "tune": "zerolatency"},
    "libx265": {
        "preset": "ultrafast",
        "tune": "zerolatency",
        "x265-params": "log-level=none:pools=none:frame-threads=1:open-gop=0",
    },
}


def numbered(number, width=160, height=96):
    """BGR: the number as bars across the top half, over a moving texture."""
    texture = np.random.default_rng(0).integers(0, 255, (12, 20, 3), np.uint8)
    image = np.roll(cv2.resize(texture, (width, height)), 3 * number, axis=1)
    bits = number >> (np.arange(width) * BITS // width) & 1
    image[: height // 2] = 255 * bits[:, None]
    return image


def pixels(frame, long_side=8192):
    return cv2.imdecode(np.frombuffer(frame.jpeg(long_side), np.uint8), cv2.IMREAD_COLOR)


def drawn_number(frame):
    image = pixels(frame)
    height, width = image.shape[:2]
    bars = [image[height // 4, int((bit + 0.5) * width / BITS), 1] for bit in range(BITS)]
    return sum(1 << bit for bit, level in enumerate(bars) if level > 127)


def jpeg(image):
    return cv2.imencode(".jpg", image)[1].tobytes()


def write_clip(
    path, images, codec="libx264", fps=25, keyframes=10, ticks=None, rotation=0, **settings
):
    """`ticks` are timestamps in frames. `settings` go to the encoder's context."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, fps, options=_ENCODER_OPTIONS.get(codec, {}))
        stream.codec_context.height, stream.codec_context.width = images[0].shape[:2]
        settings = {"pix_fmt": "yuv420p", "gop_size": keyframes, "thread_count": 1, **settings}
        for name, value in settings.items():
            setattr(stream.codec_context, name, value)
        if rotation:
            stream.set_display_rotation(rotation)
        for index, image in enumerate(images):
            picture = av.VideoFrame.from_ndarray(image, "bgr24").reformat(
                format=settings["pix_fmt"],
                dst_colorspace="itu709" if settings.get("colorspace") == 1 else "itu601",
                dst_color_range=settings.get("color_range"),
                threads=1,
            )
            picture.pts, picture.time_base = ticks[index] if ticks else index, Fraction(1, fps)
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    return path


def numbered_clip(path, frames=20, size=(160, 96), **options):
    return write_clip(path, [numbered(number, *size) for number in range(frames)], **options)


def write_secret(folder, username, password):
    for key, value in (("password", password), ("username", username)):
        (folder / "next").write_text(value)
        (folder / "next").replace(folder / key)
    return folder


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


def first_fault(camera):
    return until(lambda: camera.fault).state


def outcome(camera):
    """The reason of the first fault, or Connected if a frame comes before any."""
    until(lambda: camera.decoded_frames or camera.fault)
    return "Connected" if camera.decoded_frames else camera.fault.state.reason


def next_frame(camera, after=-1):
    frame = camera.next_frame(after, PATIENCE_SECONDS)
    assert frame, camera.state
    return frame


def frames(camera, count):
    frame = None
    for _ in range(count):
        frame = next_frame(camera, frame.number if frame else -1)
        yield frame
