"""Makes an MP4 of H.264 from a tape. It encodes only if the camera's own packets will not do."""

import contextlib
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import av
import av.container
import numpy as np

from freshframe_inference.camera.clips.tape import Segment
from freshframe_inference.camera.decoding import PIXEL_LIMIT_OPTION
from freshframe_inference.camera.frame import Frame
from freshframe_inference.imaging.geometry import WHOLE
from freshframe_inference.imaging.pictures import Pixels, fitted
from freshframe_inference.imaging.privacy import Masks
from freshframe_inference.protocol import Polygon

_TIME_BASE = Fraction(1, 1000)
_START_CODE = b"\0\0\0\1"
_FRAME_SECONDS = 0.095
_SIDES = ((500_000, 960), (150_000, 640), (0, 384))
"""The least bits a second for each long side."""


def make_clip(
    held: Iterable[Segment],
    start: float,
    end: float,
    most_bytes: int,
    masks: tuple[Polygon, ...] = (),
) -> bytes:
    """Nothing if the tape has nothing of that time. With `masks`, no packet is copied."""
    segments = _chosen(held, start, end)
    if not segments:
        return b""
    kinds = {(each.plays_as_it_is, each.shape, each.extradata) for each in segments}
    size_bytes = sum(len(data) for each in segments for _, data in _until(each, end))
    fits = len(kinds) == 1 and segments[0].plays_as_it_is and size_bytes < 0.95 * most_bytes
    start, file = max(start, segments[0].start), io.BytesIO()
    with av.open(file, "w", format="mp4") as container:
        if fits and not masks:
            _copy(container, segments, start, end)
        else:
            _encode(container, segments, start, end, most_bytes, masks)
    return file.getvalue()


def _chosen(held: Iterable[Segment], start: float, end: float) -> list[Segment]:
    """In order. JPEGs fill in where there are no packets."""
    within = [each for each in dict.fromkeys(held) if each.end >= start and each.start <= end]
    video = [each for each in within if each.codec != "mjpeg"]
    stills = [
        each
        for each in within
        if each.codec == "mjpeg"
        and not any(v.start - 0.3 < each.start < v.end + 0.3 for v in video)
    ]
    return sorted(video + stills, key=lambda each: each.start)


def _until(segment: Segment, end: float) -> Iterator[tuple[float, bytes]]:
    return itertools.takewhile(lambda packet: packet[0] <= end, segment.packets)


def _copy(
    container: av.container.OutputContainer, segments: Sequence[Segment], start: float, end: float
) -> None:
    """What comes before `start` is needed to decode the rest, and players do not show it."""
    width, height = segments[0].shape
    stream = container.add_mux_stream("h264", width=width, height=height, time_base=_TIME_BASE)
    packets = [
        (time, data, index == 0)
        for segment in segments
        for index, (time, data) in enumerate(_until(segment, end))
    ]
    in_order_shown = sorted(range(len(packets)), key=lambda index: packets[index][0])
    ticks = [round((packets[index][0] - start) / _TIME_BASE) for index in in_order_shown]
    ticks = list(itertools.accumulate(ticks, lambda last, tick: max(tick, last + 1)))
    shown_at = dict(zip(in_order_shown, ticks, strict=True))
    delay = max(tick - shown_at[index] for index, tick in enumerate(ticks))
    parameter_sets, length_bytes = _parameter_sets(segments[0].extradata)
    for index, (_, data, is_keyframe) in enumerate(packets):
        if length_bytes:
            data = b"".join(_START_CODE + unit for unit in _units(io.BytesIO(data), length_bytes))
        packet = av.Packet(parameter_sets + data if index == 0 else data)
        packet.stream, packet.time_base, packet.is_keyframe = stream, _TIME_BASE, is_keyframe
        packet.pts, packet.dts = shown_at[index], ticks[index] - delay
        container.mux(packet)


def _parameter_sets(extradata: bytes) -> tuple[bytes, int]:
    """With start codes; and the size of each unit's length, or 0 if units have none."""
    if extradata[:1] != b"\1":
        return extradata, 0
    record = io.BytesIO(extradata[5:])
    sets = [*itertools.islice(_units(record, 2), record.read(1)[0] & 31)]
    sets += itertools.islice(_units(record, 2), record.read(1)[0])
    return b"".join(_START_CODE + each for each in sets), (extradata[4] & 3) + 1


def _units(data: io.BytesIO, length_bytes: int) -> Iterator[bytes]:
    while length := data.read(length_bytes):
        yield data.read(int.from_bytes(length))


def _encode(
    container: av.container.OutputContainer,
    segments: Sequence[Segment],
    start: float,
    end: float,
    most_bytes: int,
    masks: tuple[Polygon, ...],
) -> None:
    rate = round(0.9 * 8 * most_bytes / (end - start + 2))
    long_side = next(side for least, side in _SIDES if rate >= least)
    width, height = (side + side % 2 for side in fitted(segments[-1].shape, long_side))
    options = {"preset": "superfast", "tune": "zerolatency", "crf": "26", "threads": "1"}
    options |= {"maxrate": str(rate), "bufsize": str(2 * rate)}
    stream = container.add_stream("h264", round(1 / _FRAME_SECONDS), options)
    stream.width, stream.height = width, height
    stream.time_base = stream.codec_context.time_base = _TIME_BASE
    due = start
    for segment in segments:
        for picture in _decoded(segment, end):
            if (time := (picture.pts or 0) / 1000) >= due:
                pixels = _upright(picture, segment.quarter_turns, (width, height), masks)
                frame = av.VideoFrame.from_ndarray(pixels, "bgr24")
                frame.pts, frame.time_base = round((time - start) / _TIME_BASE), _TIME_BASE
                container.mux(stream.encode(frame))
                due = time + _FRAME_SECONDS
    container.mux(stream.encode(None))


def _decoded(segment: Segment, end: float) -> Iterator[av.VideoFrame]:
    """With their times as `pts`, in milliseconds. Those that are damaged are left out."""
    context = av.CodecContext.create(segment.codec, "r")
    assert isinstance(context, av.VideoCodecContext)
    context.thread_count, context.options = 1, dict(PIXEL_LIMIT_OPTION)
    context.extradata = segment.extradata or None
    for time, data in _until(segment, end):
        packet = av.Packet(data)
        packet.pts = round(1000 * time)
        with contextlib.suppress(av.FFmpegError):
            yield from context.decode(packet)
    with contextlib.suppress(av.FFmpegError):
        yield from context.decode(None)


def _upright(
    picture: av.VideoFrame, quarter_turns: int, size: tuple[int, int], masks: tuple[Polygon, ...]
) -> Pixels:
    """The picture lacks a turn that its container asked for."""
    turns = (quarter_turns - round(picture.rotation / 90)) % 4
    for _ in range(turns):
        masks = tuple(tuple((1 - y, x) for x, y in polygon) for polygon in masks)
    pixels = Frame(0, 0, picture, masks=Masks(masks)).part(
        WHOLE, (size[1], size[0]) if turns % 2 else size
    )
    return np.ascontiguousarray(np.rot90(pixels, turns))
