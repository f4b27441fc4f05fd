"""Fuzz the reading of source URLs, and of the links that cameras answer with. Needs atheris.

python hack/fuzz/addresses.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import contextlib
import re
import sys

import atheris
import pydantic  # noqa: F401 (imported first, so that it is not instrumented)

_FUZZED = ["freshframe_inference.protocol.address", "freshframe_inference.camera.rtmp", "urllib"]
with atheris.instrument_imports(include=_FUZZED):
    from freshframe_inference.camera import rtmp
    from freshframe_inference.protocol import BadInput, Fault, address
    from freshframe_inference.protocol.address import Address

STARTS = ["", "rtsp://", " HTTPS://", "rtmp://cam", "http://u:p@cam/", "file://", "demo://"]
PLACES = ["rtsp://u:{}@cam/a", "http://cam/a?pwd={}", "rtsp://cam/user=a&pwd={}", "u:{}@cam/a"]
CANARY = "Zq9"


def check(data: bytes) -> None:
    choice, text = int.from_bytes(data[:1]), data[1:].decode(errors="replace")
    check_url(STARTS[choice % len(STARTS)] + text)
    check_password(PLACES[choice % len(PLACES)].format(CANARY.join(text.split("~")) + CANARY))
    check_link(text)
    assert CANARY not in address.mask_with_path(f"rtsp://cam/admin/{text}{CANARY}/main"), text


def check_url(url: str) -> None:
    """The CRD's patterns refuse what `normalise` does, and a normal form is stable."""
    listed = re.match(address.LISTED_SCHEME_PATTERN, url)
    admitted = listed or not re.match(address.ANY_SCHEME_PATTERN, url)
    try:
        normal = address.normalise(url)
    except ValueError:
        assert not (admitted and re.fullmatch(address.ONE_LINE_PATTERN, url))
        return
    assert admitted and re.fullmatch(address.ONE_LINE_PATTERN, url)
    assert address.normalise(normal) == normal
    with contextlib.suppress(BadInput):
        address.check(url)
        address.mask_with_path(url)
        parsed = Address.parse(url)
        assert parsed == Address.parse(normal)
        check_sendable(parsed)


def check_password(url: str) -> None:
    shown = [address.redact(url), address.mask(url), address.mask_with_path(url)]
    try:
        shown.append(repr(Address.parse(url)))
    except BadInput as fault:
        shown.append(str(fault))
    assert address.may_hold_password(url)
    assert CANARY not in "".join(shown), (url, shown)


def check_link(link: str) -> None:
    with contextlib.suppress(Fault):
        start = Address.parse(f"https://u:{CANARY}@cam/a/b?c")
        there = start.follow(link)
        assert there.scheme in ("http", "https")
        assert there.login != start.login or CANARY in link or there.endpoint[0] == "cam"
        check_sendable(there)


def check_sendable(parsed: Address) -> None:
    is_rtmp = parsed.scheme.startswith("rtmp")
    escaped = parsed.target.partition("?")[0] if is_rtmp else parsed.target
    assert re.fullmatch(r"[!-~]+", parsed.host + escaped)
    assert not is_rtmp or " " not in rtmp.locate(parsed)[0]
    assert parsed.target[:1] in ("", "/", "?")
    assert 0 < parsed.endpoint[1] < 2**16


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
