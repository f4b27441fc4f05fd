"""A picture is decoded when its last packet is in, and not only when the next picture begins."""

import random
import struct
import time

import pytest

from freshframe_inference.camera import Camera
from freshframe_inference.camera.rtsp.messages import Splitter, interleave
from freshframe_inference.camera.rtsp.picture_ends import PictureEnds
from testbed.rtsp_server import RtspServer, live
from tests.camera.footage import drawn_number, next_frame, numbered_clip

SLICE_ENDS = {"H264": b"\x7c\x41abc", "H265": b"\x62\x01\x41abc"}
DELIMITERS = {"H264": b"\0\0\0\1\x09\xf0", "H265": b"\0\0\0\1\x46\x01\x50"}


def ends_of(codec):
    return PictureEnds(f"m=video 0 RTP/AVP 96\r\na=rtpmap:96 {codec}/90000\r\n".encode())


def packet(timestamp, payload, marked=True, flags=0x80):
    return interleave(0, struct.pack(">BBHII", flags, 96 | marked << 7, 0, timestamp, 1) + payload)


def trusting(codec):
    ends = ends_of(codec)
    for timestamp in range(5):
        ends.delimit(packet(timestamp, SLICE_ENDS[codec]))
    return ends


@pytest.mark.parametrize("codec", SLICE_ENDS)
def test_only_the_marked_end_of_a_slice_gets_a_delimiter(codec):
    ends, end = trusting(codec), SLICE_ENDS[codec]
    parameters = {"H264": b"\x67abc", "H265": b"\x42\x01abc"}[codec]
    before = packet(9, parameters) + packet(9, end, marked=False)
    assert ends.delimit(before + packet(9, end)) == before + packet(9, end + DELIMITERS[codec])
    padded = packet(10, end + b"\1", flags=0xA0)
    assert ends.delimit(padded) == padded


def test_a_camera_that_marks_every_slice_is_let_be():
    ends = ends_of("H264")
    packets = [packet(number // 2, SLICE_ENDS["H264"]) for number in range(20)]
    assert [ends.delimit(each) for each in packets] == packets


@pytest.mark.parametrize("codec", SLICE_ENDS)
def test_any_packets_stay_whole_packets(codec):
    chance = random.Random(0)
    for _ in range(500):
        tails = (chance.randbytes(chance.randrange(24)) for _ in range(3))
        packets = b"".join(interleave(0, chance.randbytes(1) + b"\xe0" + tail) for tail in tails)
        passed = trusting(codec).delimit(packets)
        assert list(Splitter().feed(passed)) == [passed]


def test_a_picture_from_a_real_server_comes_before_the_next_is_sent(tmp_path):
    clip, fps, epoch = numbered_clip(tmp_path / "clip.mp4", keyframes=2), 10, time.time()
    with RtspServer({"/": live(clip, fps, epoch)}) as server, Camera(server.url("/")) as camera:
        frame = next_frame(camera)
        for _ in range(200):
            frame = next_frame(camera, frame.number)
            if drawn_number(frame) == int((time.time() - epoch) * fps) % 20:
                return
    pytest.fail("every picture was late")
