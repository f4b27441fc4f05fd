"""Source URLs as people write them, and the logins that go with them."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import quote, unquote

from freshframe_inference.protocol import BadInput

INSECURE_SUFFIX = "#insecure"
_SCHEME = re.compile(r"\s*([a-zA-Z][a-zA-Z0-9+.-]*)://(.*)", re.DOTALL)
_QUERY = re.compile(r"\?[\w.-]+=")
_HOST = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(\d{1,5}))?(?=[/?#]|\Z)", re.ASCII)
_URL_PUNCTUATION = "%/?:@!$&'()*+,;=[]"


@dataclass(frozen=True)
class Login:
    username: str = field(repr=False)
    password: str = field(repr=False)

    @classmethod
    def from_secret(cls, folder: Path) -> Self:
        """Read a mounted Secret, less the line ends that `echo` and editors leave in one."""

        def read(key: str) -> str:
            try:
                return (folder / key).read_text(encoding="utf-8").rstrip("\r\n")
            except (OSError, UnicodeError):
                message = f"the camera's Secret is absent, or has no text under the key {key}"
                raise BadInput("SecretMissing", message) from None

        login = cls(read("username"), read("password"))
        if not login.username:
            raise BadInput("SecretMissing", "the username in the camera's Secret is empty")
        return login


@dataclass(frozen=True)
class Address:
    """Where a network camera is. Only `host` is safe to show."""

    scheme: str
    host: str
    """With its port, if one was given."""
    target: str = field(repr=False)
    """The path and the query."""
    login: Login | None
    verify_certificate: bool

    @classmethod
    def parse(cls, url: str) -> Self:
        scheme, rest = split_scheme(url)
        user_part, rest = _split_user_part(rest.strip())
        host = _HOST.match(rest)
        if host is None or int(host[1] or 0) > 65535:
            raise BadInput("InvalidURL", f"the {scheme}:// URL has no valid host and port")
        target = rest[host.end() :].removesuffix(INSECURE_SUFFIX)
        username, _, password = user_part.partition(":")
        return cls(
            scheme,
            host[0],
            quote(target, safe=_URL_PUNCTUATION, errors="replace"),
            Login(unquote(username), unquote(password)) if user_part else None,
            verify_certificate=not rest.endswith(INSECURE_SUFFIX),
        )


def split_scheme(url: str) -> tuple[str, str]:
    """The scheme in lower case, and what follows `://`. A bare path has the scheme ''."""
    match = _SCHEME.fullmatch(url)
    return (match[1].lower(), match[2]) if match else ("", url)


def _split_user_part(rest: str) -> tuple[str, str]:
    """Split at the last `@` before the query, since people paste passwords unescaped."""
    before_query = _QUERY.split(rest, maxsplit=1)[0]
    at = before_query.rfind("@")
    return rest[: max(at, 0)], rest[at + 1 :]


def redact(url: str) -> str:
    """A form of `url` that is safe to show.

    Of a network URL only the scheme and the host stay: some cameras take their password in the
    query, and some in the path.
    """
    scheme, rest = split_scheme(url)
    if scheme in ("", "file", "demo"):
        # A network URL whose scheme was mistyped or left out arrives here, as a path.
        if re.search(r":.*@", rest, re.DOTALL):
            return "***"
        return url if scheme == "demo" else re.sub(r"(?s)[?=].*", "***", url)
    user_part, _, rest = rest.rpartition("@")
    host = _HOST.match(rest)
    if host is None or "=" in user_part:  # that `@` may be inside a password in the query
        return f"{scheme}://***"
    return f"{scheme}://{host[0]}{'/***' if rest[host.end() :].strip('/') else ''}"
