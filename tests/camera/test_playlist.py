"""Playlists as text: what is read from them, and what is refused."""

import contextlib
import random
import subprocess
import sys

import pytest

from freshframe_inference.camera.http.playlist import Key, Piece, Segment, parse

MEDIA = """#EXTM3U
#EXT-X-MEDIA-SEQUENCE:7
#EXT-X-MAP:URI="init",BYTERANGE="1@2"
#EXT-X-KEY:METHOD=AES-128,URI="key,1",IV=0x1F
#EXTINF:1.5,
#EXT-X-BYTERANGE:5@3
a
#EXT-X-GAP
#EXTINF:1,
#EXT-X-BYTERANGE:2
a
#EXT-X-KEY:METHOD=NONE
#EXT-X-DISCONTINUITY
#EXTINF:1e9
#EXT-X-BYTERANGE:4
a
no-duration
#EXT-X-ENDLIST
"""
MASTER = """#EXTM3U
#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="mp4a.40.2"
sound
#EXT-X-STREAM-INF:BANDWIDTH=5,CODECS="avc1.42c00b,mp4a.40.2"
large
#EXT-X-STREAM-INF:BANDWIDTH=1
small
"""


def test_each_segment_has_its_number_bytes_header_and_key():
    header, key = Piece("init", range(2, 3)), Key("AES-128", "key,1", f"{0x1F:032x}")
    assert parse(MEDIA).ended
    assert parse(MEDIA).segments == [
        Segment(7, 1.5, Piece("a", range(3, 8)), header, key, False),
        Segment(9, 60, Piece("a", range(10, 14)), header, None, True),
        Segment(10, 0, Piece("no-duration"), header, None, False),
    ]


def test_the_best_variant_is_the_video_with_the_highest_bit_rate():
    assert parse(MASTER).best_variant == "large"


@pytest.mark.parametrize(
    "line",
    [
        "#EXT-X-TARGETDURATION:0.5",
        "#EXT-X-PROGRAM-DATE-TIME:yesterday",
        "#EXT-X-DISCONTINUITY-SEQUENCE:3",
        "#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1",
        "#EXTINF:1,a title\u2028of two lines",
    ],
)
def test_what_playing_does_not_need_changes_nothing(line):
    assert parse(MEDIA.replace("#EXTINF:1.5", f"{line}\n#EXTINF:1.5")) == parse(MEDIA)


def test_a_segment_whose_link_is_still_to_be_written_is_left_out():
    assert len(parse("#EXTINF:1,\na\n#EXTINF:1,\n").segments) == 1


@pytest.mark.parametrize(
    "text",
    [
        "#EXT-X-MEDIA-SEQUENCE:-1",
        "#EXTINF:soon,\na",
        "#EXT-X-BYTERANGE:1@-1\na",
        "#EXT-X-KEY:METHOD=AES-128,IV=x\na",
        "#EXT-X-STREAM-INF:BANDWIDTH=inf\na",
        "#EXT-X-MAP:URI=" + "a" * 2**20,
        "a\n" * 2**18,
    ],
    ids=lambda text: text[:30],
)
def test_a_malformed_playlist_is_refused(text):
    with pytest.raises(ValueError):
        parse(text)


def test_a_damaged_playlist_is_refused_or_gives_values_in_range():
    draw = random.Random(0)
    damage = [*"\n\r\x85,\"'-=:@9 ", "", "e999", "nan", *(MEDIA + MASTER).splitlines(True)]
    for _ in range(3000):
        text = draw.choice([MEDIA, MASTER])
        for _ in range(draw.randint(1, 4)):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice(damage) + text[at + draw.choice([0, 1, 9]) :]
        with contextlib.suppress(ValueError):
            for segment in parse(text).segments:
                assert segment.number >= 0 and 0 <= segment.seconds <= 60
                assert segment.piece.link


def test_a_camera_without_a_playlist_loads_no_parser():
    code = "import sys, freshframe_inference.camera.http.source; sys.exit('m3u8' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
