"""HLS playlists (RFC 8216), as far as playing their video needs them."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

_ATTRIBUTE = re.compile(r'(?:^|,)\s*([A-Z0-9-]+)=(?:"([^"]*)"|([^,]*))')
_VIDEO_CODEC = re.compile(r"avc|hvc|hev|av01|vp0|mp4v")
_LONGEST_SEGMENT_SECONDS = 60.0


class Piece(NamedTuple):
    """A file, or the bytes `span` of it."""

    link: str
    span: range | None = None


class Key(NamedTuple):
    method: str
    link: str
    vector: str | None
    """The initialisation vector in hex, if it is not the segment's number."""


class Segment(NamedTuple):
    number: int
    seconds: float
    piece: Piece
    header: Piece | None
    """What fragmented MP4 needs before its first fragment."""
    key: Key | None
    discontinuous: bool


@dataclass
class Playlist:
    segments: list[Segment] = field(default_factory=list, repr=False)
    best_variant: str | None = field(default=None, repr=False)
    """In a master playlist, the link of the video with the highest bit rate."""
    ended: bool = False


def parse(text: str) -> Playlist:
    """Raises ValueError on a number that is not one."""
    playlist, variants = Playlist(), []
    number, header, key, next_byte = 0, None, None, 0
    tags: dict[str, str] = {}
    for line in filter(None, map(str.strip, text.split("\n"))):
        tag, _, value = line.partition(":")
        if tag == "#EXT-X-MEDIA-SEQUENCE":
            number = _count(value)
        elif tag == "#EXT-X-ENDLIST":
            playlist.ended = True
        elif tag == "#EXT-X-MAP":
            given = _attributes(value)
            header = Piece(given.get("URI", ""), _span(given.get("BYTERANGE"), 0))
        elif tag == "#EXT-X-KEY":
            key = _key(_attributes(value))
        elif line.startswith("#"):
            tags[tag] = value
        elif "#EXT-X-STREAM-INF" in tags:
            variants.append((_rank(_attributes(tags["#EXT-X-STREAM-INF"])), line))
            tags = {}
        else:
            piece = Piece(line, _span(tags.get("#EXT-X-BYTERANGE"), next_byte))
            seconds, broken = _seconds(tags.get("#EXTINF", "0")), "#EXT-X-DISCONTINUITY" in tags
            if "#EXT-X-GAP" not in tags:
                playlist.segments.append(Segment(number, seconds, piece, header, key, broken))
            number, next_byte, tags = number + 1, piece.span.stop if piece.span else 0, {}
    if variants:
        playlist.best_variant = max(variants, key=lambda variant: variant[0])[1]
    return playlist


def _attributes(text: str) -> dict[str, str]:
    return {name: quoted or bare for name, quoted, bare in _ATTRIBUTE.findall(text)}


def _rank(variant: dict[str, str]) -> tuple[bool, int]:
    has_video = "CODECS" not in variant or _VIDEO_CODEC.search(variant["CODECS"]) is not None
    return has_video, _count(variant.get("BANDWIDTH", "0"))


def _key(given: dict[str, str]) -> Key | None:
    if (method := given.get("METHOD", "NONE")) == "NONE":
        return None
    vector = f"{int(given['IV'], 16) % 2**128:032x}" if "IV" in given else None
    return Key(method, given.get("URI", ""), vector)


def _span(text: str | None, default_start: int) -> range | None:
    if text is None:
        return None
    length, _, offset = text.partition("@")
    start = _count(offset) if offset else default_start
    return range(start, start + _count(length))


def _count(text: str) -> int:
    if not 0 <= (count := int(text)) < 2**64:
        raise ValueError("out of range")
    return count


def _seconds(text: str) -> float:
    seconds = float(text.partition(",")[0])
    return min(seconds, _LONGEST_SEGMENT_SECONDS) if seconds > 0 else 0.0
