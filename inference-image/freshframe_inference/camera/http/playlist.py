"""What `m3u8` reads in an HLS playlist, as checked values. It is never given a link to open."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_NEEDED_TAG = re.compile(
    r"#EXTINF:[^,]*|#EXT-X-(?:DISCONTINUITY|GAP|ENDLIST)$"
    r"|#EXT-X-(?:MEDIA-SEQUENCE|STREAM-INF|BYTERANGE|MAP|KEY):.*"
)
_VIDEO_CODEC = re.compile(r"avc|hvc|hev|av01|vp0|mp4v")
_LONGEST_SEGMENT_SECONDS = 60.0
# `m3u8` takes hundreds of bytes for each link, and for each character of a tag.
_MAX_LINKS = 2**17
_MAX_TAG_CHARACTERS = 2**16
_HEADER_KEY = "Key"
"""`m3u8` puts a tag's own attributes in lower case."""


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
    header_key: Key | None = None
    """The key that was in force where the header is listed."""


@dataclass
class Playlist:
    segments: list[Segment] = field(default_factory=list, repr=False)
    best_variant: str | None = field(default=None, repr=False)
    """In a master playlist, the link of the video with the highest bit rate."""
    ended: bool = False


def parse(text: str) -> Playlist:
    """Raises ValueError if it is malformed."""
    import m3u8  # most cameras have no playlist, and each has a process

    try:
        listed = m3u8.parse("\n".join(_needed_lines(text)), custom_tags_parser=_tend_keys)
    except OverflowError:
        raise ValueError("out of range") from None
    if listed["playlists"]:
        return Playlist(best_variant=max(listed["playlists"], key=_rank)["uri"])
    return Playlist(list(_segments(listed)), ended=listed["is_endlist"])


def _needed_lines(text: str) -> Iterator[str]:
    """`m3u8` would fail on a flaw in any other tag, and pass over a link that has no duration."""
    links, described = 0, False
    for line in filter(None, map(str.strip, text.split("\n"))):
        line = line.splitlines()[0]  # `m3u8` also ends a line at characters that HLS does not
        if tag := _NEEDED_TAG.match(line):
            if len(tag[0]) > _MAX_TAG_CHARACTERS:
                raise ValueError("a tag is too long")
            described |= line.startswith(("#EXTINF", "#EXT-X-STREAM-INF"))
            yield tag[0]
        elif not line.startswith("#"):
            if (links := links + 1) > _MAX_LINKS:
                raise ValueError("too many links")
            yield line if described else f"#EXTINF:0\n{line}"
            described = False


def _tend_keys(line: str, number: int, listed: dict[str, Any], state: dict[str, Any]) -> None:
    """Called before each line, to note a header's key, which `m3u8` does not."""
    if header := state.get("current_segment_map"):
        header.setdefault(_HEADER_KEY, state.get("current_key"))
    listed["keys"].clear()  # it compares each with all before it, which can take minutes


def _rank(variant: dict[str, Any]) -> tuple[bool, int]:
    given = variant["stream_info"]
    has_video = "codecs" not in given or _VIDEO_CODEC.search(given["codecs"]) is not None
    return has_video, _count(given.get("bandwidth", 0))


def _segments(listed: dict[str, Any]) -> Iterator[Segment]:
    next_byte = 0
    linked = (given for given in listed["segments"] if "uri" in given)
    for number, given in enumerate(linked, _count(listed["media_sequence"] or 0)):
        piece = _piece(given["uri"], given.get("byterange"), next_byte)
        next_byte = piece.span.stop if piece.span else 0
        duration = given.get("duration", 0)
        seconds = min(duration, _LONGEST_SEGMENT_SECONDS) if duration > 0 else 0.0
        start = given.get("init_section") or {}
        header = _piece(start.get("uri", ""), start.get("byterange"), 0) if start else None
        key, header_key = _key_of(given.get("key")), _key_of(start.get(_HEADER_KEY))
        if not given["gap_tag"]:
            yield Segment(number, seconds, piece, header, key, given["discontinuity"], header_key)


def _key_of(tag: dict[str, str] | None) -> Key | None:
    if not tag or tag.get("method", "NONE") == "NONE":
        return None
    return _key(tag["method"], tag.get("uri", ""), tag.get("iv"))


@functools.lru_cache(maxsize=2)  # segments share their key, as they do their header
def _key(method: str, link: str, vector: str | None) -> Key:
    return Key(method, link, None if vector is None else f"{int(vector, 16) % 2**128:032x}")


@functools.lru_cache(maxsize=2)
def _piece(link: str, span: str | None, default_start: int) -> Piece:
    if span is None:
        return Piece(link)
    length, _, offset = span.partition("@")
    start = _count(offset) if offset else default_start
    return Piece(link, range(start, start + _count(length)))


def _count(given: str | int) -> int:
    if not 0 <= (count := int(given)) < 2**64:
        raise ValueError("out of range")
    return count
