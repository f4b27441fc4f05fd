"""Source URLs as people write them. The commands, the agent and the CRD all read them here."""

import re
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self
from urllib.parse import quote, unquote, urljoin, urlsplit

from freshframe_inference.protocol.base import BadInput, Fault

TRANSPORT_VARIABLE = "FRESHFRAME_SOURCE_TRANSPORT"
ASPECT_RATIO_VARIABLE = "FRESHFRAME_SOURCE_ASPECT_RATIO"
SUBSTREAMS_VARIABLE = "FRESHFRAME_SOURCE_SUBSTREAMS"
"""One URL to a line."""
MAX_SUBSTREAMS = 3
ASPECT_RATIO_PATTERN = "^[1-9][0-9]{0,3}:[1-9][0-9]{0,3}$"
INSECURE_SUFFIX = "#insecure"
MAX_URL_CHARACTERS = 2048
DEFAULT_PORTS = {"rtsp": 554, "rtsps": 322, "rtmp": 1935, "rtmps": 443, "http": 80, "https": 443}
SCHEMES = (*DEFAULT_PORTS, "file", "v4l2", "demo")
DEMO_SCENES = ("street", "near", "far", "night", "changing", "quiet")

_BLANKS = " \t\r\n\u00a0\u200b\ufeff"
"""What comes along when a URL is copied from a page, a chat or a file."""

# The API server matches these too, so they keep to what Python and RE2 read alike.
ANY_SCHEME_PATTERN = f"^[{_BLANKS}]*[A-Za-z][A-Za-z0-9+.-]*:/"
LISTED_SCHEME_PATTERN = f"^[{_BLANKS}]*(?i:{'|'.join(SCHEMES)})://"
ONE_LINE_PATTERN = f"^[{_BLANKS}]*([^\x00-\x1f{_BLANKS}][^\x00-\x1f]*)?[{_BLANKS}]*$"
NETWORK_SCHEME_PATTERN = f"^[{_BLANKS}]*(?i:{'|'.join(DEFAULT_PORTS)})://"
NETWORK_SCHEME_RULE = "must start with " + ", ".join(f"{s}://" for s in DEFAULT_PORTS)
LISTED_SCHEME_RULE = "must be a file's path, or start with " + ", ".join(f"{s}://" for s in SCHEMES)
ONE_LINE_RULE = "must hold no control characters"

_SCHEME = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*)://(.*)", re.DOTALL)
_QUERY = re.compile(r"\?[\w.-]+=")
_HOST = re.compile(r"([\w.-]+|\[[0-9a-fA-F:.]+\])(?::(\d{1,5}))?(?=[/?#]|\Z)", re.ASCII)
_MISTYPED_URL = re.compile(
    r"(?i)\b(?:rt[sm]p|http)s?(?::|//|/(?=[\w-]+\.[\w.-]+/))|:/|\d\.\d+\.\d+\.\d+[:/]|:\d+/"
)
_URL_PUNCTUATION = "%/?:@!$&'()*+,;=[]^|`{}"
"""More than a strict URL may hold, as in a browser: many cameras undo no escapes."""
_DEMO = re.compile(rf"demo://({'|'.join(DEMO_SCENES)})?/?(?:\?seed=([0-9]{{1,18}}))?")
_LONE_NAME = re.compile(r"/(?=.{,24}$)[a-z]+([_.-][a-z]+)*[_-]?[0-9]{,3}")
_USUAL_STEPS = re.compile(
    r"(?i)(/(?=[^/]{,32}(/|$))(?:stream(?:ing)?|channels?|ch|cam(?:era)?|live|main|sub|video|media"
    r"|profile|preview|realmonitor|axis|amp|onvif|isapi|unicast|cgi|bin|snapshot|index|av|bcs|hls"
    r"|flv|m3u8|m?jpe?g|mp4|sdp|h26[45]|[0-9]{1,4}(?![0-9])|[_.-])*+(?=/|$))*"
)
"""The start of a path, for as long as it is made of the words that cameras' makers use."""


class Transport(StrEnum):
    """How RTSP carries the video."""

    AUTO = "Auto"
    TCP = "TCP"
    UDP = "UDP"
    DIRECT_TCP = "DirectTCP"
    """FFmpeg dials the camera itself, and not through our relay."""
    DIRECT_UDP = "DirectUDP"

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        """Flags and variables may be in any case."""
        return next((member for member in cls if member.lower() == str(value).lower()), None)


@dataclass(frozen=True)
class Login:
    username: str = field(repr=False)
    password: str = field(repr=False)


@dataclass(frozen=True)
class Address:
    """Where a network camera is. Only `name` is safe to show."""

    name: str
    scheme: str
    host: str = field(repr=False)
    """With its port, if one was given."""
    target: str = field(repr=False)
    """The path and the query."""
    login: Login | None
    verify_certificate: bool

    @classmethod
    def parse(cls, url: str) -> Self:
        scheme, rest = split_scheme(url)
        user_part, rest = _split_user_part(rest)
        host = _HOST.match(rest)
        if scheme not in DEFAULT_PORTS or host is None or not 0 < int(host[2] or 1) < 2**16:
            raise BadInput("InvalidURL", f"{redact(url)} has no valid host and port")
        target = rest[host.end() :].removesuffix(INSECURE_SUFFIX)
        target = f"/{target}" if target.startswith("#") else target
        # RTMP has no escapes, so a password in the query must keep its own bytes.
        path, mark, query = target.partition("?") if "rtmp" in scheme else (target, "", "")
        username, _, password = user_part.partition(":")
        return cls(
            f"{scheme}://{_origin(url) or '***'}",
            scheme,
            host[0],
            _escaped(path) + mark + query,
            Login(unquote(username), unquote(password)) if user_part else None,
            verify_certificate=not rest.endswith(INSECURE_SUFFIX),
        )

    @property
    def tls(self) -> bool:
        return self.scheme.endswith("s")

    @property
    def endpoint(self) -> tuple[str, int]:
        """The host's name and the port, as a socket takes them."""
        host = _HOST.match(self.host)
        assert host is not None
        return host[1].strip("[]").lower(), int(host[2] or DEFAULT_PORTS[self.scheme])

    def follow(self, link: str) -> Self:
        """Where a redirect or a playlist leads: the same protocol, with or without TLS.

        The login goes along only to the same host, and never from TLS to plain text.
        """
        try:
            # Python joins only the schemes that it knows, and all of ours join as HTTP does.
            parts = urlsplit(urljoin(f"http://{self.host}{self.target}", link.strip()))
            scheme = urlsplit(link.strip()).scheme or self.scheme
            if scheme.removesuffix("s") != self.scheme.removesuffix("s"):
                message = f"{self.name} leads to a protocol that may not be opened"
                raise Fault("ProtocolNotAllowed", message)
            there = self.parse(f"{scheme}://{parts.netloc}")
        except (ValueError, BadInput):
            raise Fault("InvalidURL", f"{self.name} leads to a URL that is not valid") from None
        trusted = there.endpoint[0] == self.endpoint[0] and there.tls >= self.tls
        return replace(
            there,
            # What a server sends may echo a password, so it is not shown.
            name=self.name if there.endpoint == self.endpoint else _led_to(self.name),
            target=_escaped(parts.path + (f"?{parts.query}" if parts.query else "")),
            login=(self.login if trusted else None) or there.login,
            verify_certificate=self.verify_certificate,
        )


def normalise(url: str) -> str:
    """`url` without the blanks around it, and its scheme in lower case. Raises ValueError."""
    if re.match(ANY_SCHEME_PATTERN, url) and not re.match(LISTED_SCHEME_PATTERN, url):
        raise ValueError(LISTED_SCHEME_RULE)
    if re.search(r"[\x00-\x1f]", url.strip(_BLANKS)):
        raise ValueError(ONE_LINE_RULE)
    scheme, rest = split_scheme(url)
    return f"{scheme}://{rest}" if scheme else rest or url


def normalise_substream(url: str) -> str:
    """A file would start anew each time that it is opened, out of step with the main stream."""
    if not re.match(NETWORK_SCHEME_PATTERN, url):
        raise ValueError(NETWORK_SCHEME_RULE)
    return normalise(url)


def check(url: str) -> None:
    """Raise `BadInput` unless `url` has the form of a source. Nothing is opened."""
    if len(url) > MAX_URL_CHARACTERS:
        raise BadInput("InvalidURL", f"the URL is over {MAX_URL_CHARACTERS} characters long")
    try:
        normalise(url)
    except ValueError as error:
        raise BadInput("InvalidURL", f"the URL {error}") from None
    if (scheme := split_scheme(url)[0]) in DEFAULT_PORTS:
        Address.parse(url)
    elif scheme == "demo":
        demo_scene(url)


def demo_scene(url: str) -> tuple[str, int]:
    """The name and the seed in a `demo://` URL."""
    if not (match := _DEMO.fullmatch("://".join(split_scheme(url)))):
        message = f"expected demo://NAME?seed=NUMBER, with a name from {', '.join(DEMO_SCENES)}"
        raise BadInput("InvalidURL", message)
    return match[1] or DEMO_SCENES[0], int(match[2] or 0)


def split_scheme(url: str) -> tuple[str, str]:
    """The scheme in lower case, and what follows `://`. A bare path has the scheme ''."""
    url = url.strip(_BLANKS)
    match = _SCHEME.fullmatch(url)
    return (match[1].lower(), match[2]) if match else ("", url)


def may_hold_password(source_url: str) -> bool:
    """Cameras take passwords in the user part, in the query, and as `key=value` in the path."""
    return split_scheme(source_url)[0] != "demo" and any(mark in source_url for mark in "@?=")


def redact(url: str) -> str:
    """A form of `url` that is safe to show.

    Of a network URL only the scheme and the host stay: some cameras take their password in the
    query, and some in the path.
    """
    scheme, rest = split_scheme(url)
    if scheme not in ("", "file", "v4l2", "demo"):
        origin = _origin(url)
        has_path = origin and rest.rpartition("@")[2].removeprefix(origin).strip("/")
        return f"{scheme}://{origin or '***'}{'/***' if has_path else ''}"
    # A network URL whose scheme was mistyped or left out arrives here, as a path.
    if re.search(r":.*@", rest, re.DOTALL):
        return "***"
    if scheme != "demo":
        rest = re.sub(r"(?s)[?=].*", "***", rest)
    if mistyped := _MISTYPED_URL.search(rest):
        rest = rest[: mistyped.end()] + "***"
    return f"{scheme}://{rest}" if scheme else rest


def mask(url: str) -> str:
    """`url` with its login and its query hidden. Unlike `redact`, it keeps a plain path."""
    if not may_hold_password(url):
        return url
    scheme, rest = split_scheme(url)
    user_part, at, place = rest.rpartition("@")
    if "=" in user_part:  # that `@` may be inside a password in the query
        place = "***"
    start = f"{scheme}://" if scheme else ""
    return start + ("***@" if at else "") + re.sub(r"(?s)([?=]).*", r"\1***", place)


def mask_with_path(url: str) -> str:
    """As `mask`, and a network URL's path is hidden from where it could be a login or a token."""
    scheme, rest = split_scheme(masked := mask(url))
    if scheme not in DEFAULT_PORTS:
        return masked
    if not _origin(url):
        return f"{scheme}://***"
    place, mark, query = rest.partition("?")
    host, slash, steps = place.partition("/")
    path = slash + steps
    usual = _LONE_NAME.fullmatch(path) or _USUAL_STEPS.match(path)
    assert usual is not None
    return f"{scheme}://{host}{usual[0]}{'' if usual[0] == path else '/***'}{mark}{query}"


def _origin(url: str) -> str | None:
    """The host and port, unless they could be the end of a password in the path or the query."""
    user_part, _, rest = split_scheme(url)[1].rpartition("@")
    host = _HOST.match(rest)
    doubtful = "/" in user_part.partition(":")[0] or re.search(r"(?s)[/?].*=", user_part)
    return host[0] if host and not doubtful and int(host[2] or 0) <= 65535 else None


def _split_user_part(rest: str) -> tuple[str, str]:
    """Split at the last `@` before the query, since people paste passwords unescaped."""
    before_query = _QUERY.split(rest, maxsplit=1)[0]
    at = before_query.rfind("@")
    return rest[: max(at, 0)], rest[at + 1 :]


def _escaped(target: str) -> str:
    return quote(target, safe=_URL_PUNCTUATION, errors="replace")


def _led_to(name: str) -> str:
    prefix = "the server behind "
    return prefix + name.removeprefix(prefix)
