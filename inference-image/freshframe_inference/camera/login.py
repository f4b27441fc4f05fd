"""Logging in over HTTP and RTSP, by Basic or by Digest (RFC 7616)."""

import base64
import hashlib
import re
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from freshframe_inference.camera import network
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.address import Login

_HASHES = {"SHA-512-256": "sha512_256", "SHA-256": "sha256", "SHA256": "sha256", "MD5": "md5"}
"""Digest's algorithms, strongest first."""
_BASIC = "Basic"
_MOST_REFUSALS = 2
"""Some cameras offer an algorithm that they get wrong, and many lock an account after a few."""
_WORD = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')


def read_secret(folder: Path) -> Login:
    """Read a mounted Secret, less the line ends that `echo` and editors leave in one."""

    def read(key: str) -> str:
        try:
            return (folder / key).read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError):
            message = f"the camera's Secret is absent, or has no text under the key {key}"
            raise BadInput("SecretMissing", message) from None

    login = Login(read("username"), read("password"))
    if not login.username:
        raise BadInput("SecretMissing", "the username in the camera's Secret is empty")
    return login


@dataclass
class _Challenge:
    scheme: str
    parameters: dict[str, str]
    answers: int = 0

    @property
    def algorithm(self) -> str | None:
        if self.scheme != "digest":
            return _BASIC if self.scheme == "basic" else None
        return self.parameters.get("algorithm", "MD5").upper().removesuffix("-SESS")


def _challenges(headers: Iterable[str]) -> Iterator[_Challenge]:
    """One header may hold several, each of which starts with a bare word."""
    challenge = _Challenge("", {})
    for word in _WORD.finditer(",".join(headers)):
        name, quoted, bare = word.groups()
        if quoted is None and bare is None:
            yield challenge
            challenge = _Challenge(name.lower(), {})
        else:
            challenge.parameters[name.lower()] = bare or re.sub(r"\\(.)", r"\1", quoted or "")
    yield challenge


class Authenticator:
    """Answers one server's challenges. Headers are Latin-1 text, one character for each byte."""

    def __init__(self, name: str, login: Login | None) -> None:
        self._name, self._login = name, login
        self._challenge: _Challenge | None = None
        self._on_trial = False
        """Whether the challenge is new, so that a refusal speaks of the login and not its age."""
        self._excused = False
        self._refused: set[str | None] = set()

    def headers(self, method: str, uri: str) -> dict[str, str]:
        if self._challenge is None or self._login is None:
            return {}
        username, password = map(_as_latin1, (self._login.username, self._login.password))
        if self._challenge.algorithm == _BASIC:
            pair = f"{username}:{password}".encode("latin-1")
            return {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}
        self._challenge.answers += 1
        return {"Authorization": _digest(self._challenge, username, password, method, uri)}

    def accepted(self) -> None:
        self._on_trial = self._excused = False

    def challenged(self, headers: Iterable[str]) -> None:
        """Take a 401's `WWW-Authenticate` headers. Raises if another try would be of no use."""
        if self._login is None:
            raise Fault("Unauthorized", f"{self._name} needs a username and password, and got none")
        offers = {challenge.algorithm: challenge for challenge in _challenges(headers)}
        usable = [name for name in _HASHES if name in offers] or list({_BASIC} & offers.keys())
        if self._challenge and self._on_trial:
            stale = any(c.parameters.get("stale", "").lower() == "true" for c in offers.values())
            if self._excused or not stale:
                self._refused.add(self._challenge.algorithm)
            self._excused = True
        elif not usable:
            raise Fault(
                "Unauthorized",
                f"{self._name} offers no login by Basic, or by Digest with MD5 or SHA-256,"
                " so the password was not sent",
            )
        untried = [name for name in usable if name not in self._refused]
        if not untried or len(self._refused) >= _MOST_REFUSALS:
            self._challenge, self._refused = None, set()
            raise network.unauthorized(self._name)
        self._challenge, self._on_trial = offers[untried[0]], True


def _digest(challenge: _Challenge, username: str, password: str, method: str, uri: str) -> str:
    def hashed(*parts: str) -> str:
        text = ":".join(parts).encode("latin-1")
        return hashlib.new(_HASHES[challenge.algorithm or ""], text).hexdigest()

    given = challenge.parameters
    realm, nonce, cnonce = given.get("realm", ""), given.get("nonce", ""), secrets.token_hex(8)
    quoted = {"username": username, "realm": realm, "nonce": nonce, "uri": uri}
    bare = {key: given[key] for key in ("algorithm",) if key in given}
    secret = hashed(username, realm, password)
    if given.get("algorithm", "").lower().endswith("-sess"):
        secret, quoted["cnonce"] = hashed(secret, nonce, cnonce), cnonce
    offered = re.findall(r"[\w-]+", given.get("qop", "").lower())
    if qop := next((name for name in ("auth", "auth-int") if name in offered), None):
        request = hashed(method, uri) if qop == "auth" else hashed(method, uri, hashed(""))
        bare |= {"qop": qop, "nc": f"{challenge.answers:08x}"}
        quoted["response"] = hashed(secret, nonce, bare["nc"], cnonce, qop, request)
        quoted["cnonce"] = cnonce
    else:
        quoted["response"] = hashed(secret, nonce, hashed(method, uri))
    if "opaque" in given:
        quoted["opaque"] = given["opaque"]
    if given.get("userhash", "").lower() == "true":
        quoted["username"], bare["userhash"] = hashed(username, realm), "true"
    fields = {key: _quoted(text) for key, text in quoted.items()} | bare
    return "Digest " + ", ".join(f"{key}={text}" for key, text in fields.items())


def _as_latin1(text: str) -> str:
    return text.encode(errors="replace").decode("latin-1")


def _quoted(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", re.sub(r"[\x00-\x1f]", "", text)) + '"'
