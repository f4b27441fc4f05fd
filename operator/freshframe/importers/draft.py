"""Manifests in the making, with all that holds a password kept apart."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from pydantic import ValidationError

from freshframe.resources import API_VERSION, AlertRule, VideoStream
from freshframe.resources.catalogue import name_from
from freshframe.resources.manifests import explain
from freshframe_inference.protocol import BadInput, address
from freshframe_inference.protocol.address import INSECURE_SUFFIX, MAX_SUBSTREAMS, Address, Login

Document = dict[str, Any]

_CAMERA_LABEL = "camera"
_SECRET_PARAMETER = re.compile(
    r"(?i)(pass|pwd|psw|pas|token|secret|auth|key|usr|login)\w*=|@|^/(admin|root|user)[/:]"
)
_TOKEN_AS_PATH = re.compile(r"/(?=[^/]*[A-Z])(?=[^/]*[a-z])[A-Za-z0-9]{16,}([?#].*)?")
"""UniFi Protect has no login: the path is the key."""


@dataclass(frozen=True)
class StreamUrl:
    """One of a camera's streams, with the login taken out of its URL where that is possible."""

    url: str = field(repr=False)
    login: Login | None = None

    @classmethod
    def parse(cls, url: str) -> "StreamUrl":
        address.check(url)
        if address.split_scheme(url)[0] not in address.DEFAULT_PORTS:
            return cls(address.normalise(url))
        at = Address.parse(url)
        suffix = "" if at.verify_certificate else INSECURE_SUFFIX
        return cls(f"{at.scheme}://{at.host}{at.target}{suffix}", at.login)


def unused_name(text: str, fallback: str, taken: Collection[str]) -> str:
    name = base = name_from(text, fallback)
    number = 1
    while name in taken:
        number += 1
        name = f"{base}-{number}"
    return name


def _resource(kind: str, name: str, spec: Document) -> Document:
    return {"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}


@dataclass
class Draft:
    public: list[Document] = field(default_factory=list)
    private: list[Document] = field(default_factory=list, repr=False)
    """Secrets, and streams whose URL cannot do without a password."""
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    passwords: set[str] = field(default_factory=set, repr=False)
    """Those that are known, which a URL may hold under any name."""

    @property
    def stream_names(self) -> list[str]:
        return [stream["metadata"]["name"] for stream in self._streams]

    @property
    def _streams(self) -> list[Document]:
        return [each for each in (*self.public, *self.private) if each["kind"] == "VideoStream"]

    def stream_at(self, url: str) -> str | None:
        names = (s["metadata"]["name"] for s in self._streams if s["spec"]["source"]["url"] == url)
        return next(names, None)

    def add_login(self, name: str, login: Login) -> None:
        self.passwords.add(login.password)
        data = {"username": login.username, "password": login.password}
        self.private.append(
            {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data}
        )

    def add_stream(
        self,
        name: str,
        streams: Sequence[StreamUrl],
        spec: Document,
        rule_specs: Sequence[Document] = (),
    ) -> None:
        """Add a camera by its streams, the main one first. Raises BadInput if it is not valid."""
        main, *others = streams
        source: Document = {"url": main.url}
        substreams = [s for s in others if s.login == main.login and s.url != main.url]
        if any(s.login != main.login for s in others):
            self.left_out.append(f"a substream of {name}: its login is not the main stream's")
        if len(substreams) > MAX_SUBSTREAMS:
            self.left_out.append(f"the larger substreams of {name}: {MAX_SUBSTREAMS} is the limit")
        if substreams:
            source["substreams"] = [{"url": s.url} for s in substreams[-MAX_SUBSTREAMS:]]
        if main.login:
            source["credentialsSecretRef"] = {"name": f"{name}-login"}
        document, labels = (
            _resource("VideoStream", name, {"source": source} | spec),
            {_CAMERA_LABEL: name},
        )
        if rule_specs:
            document["metadata"]["labels"] = labels
        rules = [
            # No stream's name has a dot.
            _resource(
                "AlertRule", f"{name}.{n}" if n > 1 else name, {"streamSelector": labels} | rule
            )
            for n, rule in enumerate(rule_specs, 1)
        ]
        try:
            VideoStream.model_validate(document)
            for rule in rules:
                AlertRule.model_validate(rule)
        except ValidationError as error:
            raise BadInput("InvalidManifest", "; ".join(explain(error))) from None
        if main.login:
            self.add_login(f"{name}-login", main.login)
        secret = any(self._holds_password(s.url) for s in (main, *substreams))
        (self.private if secret else self.public).extend([document, *rules])
        if secret:
            self.notes.append(f"{name}: its URL holds a password, so it goes with the Secrets")

    def _holds_password(self, url: str) -> bool:
        scheme, rest = address.split_scheme(url)
        target = "/" + rest.partition("/")[2] if scheme else rest
        words = (re.escape(password) for password in self.passwords if password)
        return bool(
            _SECRET_PARAMETER.search(target)
            or (scheme.startswith("rtsp") and _TOKEN_AS_PATH.fullmatch(target))
            or any(
                re.search(rf"(?<![^\W_]){word}(?![^\W_])", f"{target} {unquote(target)}")
                for word in words
            )
        )
