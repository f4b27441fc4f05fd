"""Everything that one sink depends on: where it sends, for which stream, with which Secret."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from freshframe_inference.protocol import Fault, SinkConfig, StreamConfig

_DEFAULT_PORTS = {"http": 80, "https": 443, "mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Target:
    sink: SinkConfig
    namespace: str
    stream: str
    zones: tuple[str, ...]
    classes: tuple[str, ...]
    secrets_dir: Path | None
    lines: tuple[str, ...] = ()
    pictures: bool = True
    rules: tuple[str, ...] = ()
    """Those that a broker may arm and disarm."""
    time_zone: str = "UTC"
    """In which a notification tells the time."""

    @classmethod
    def of(cls, stream: StreamConfig, sink: SinkConfig, secrets_dir: Path | None) -> Self:
        zones, classes = tuple(stream.interest.zones), stream.interest.classes
        rules = tuple(rule.name for rule in stream.rules if sink.alerts and sink.kind == "MQTT")
        more = tuple(stream.events.lines), stream.events.pictures, rules
        return cls(sink, stream.namespace, stream.name, zones, classes, secrets_dir, *more)

    @classmethod
    def notified(cls, stream: StreamConfig, secrets_dir: Path | None) -> Iterator[Self]:
        """The rules' destinations, each named RULE/DESTINATION."""
        for rule in stream.rules:
            for name, secret in rule.notify.items():
                sink = SinkConfig(
                    name=f"{rule.name}/{name}",
                    kind="Apprise",
                    url="",
                    secret=secret,
                    results=False,
                    alerts=True,
                )
                yield cls(
                    sink,
                    stream.namespace,
                    stream.name,
                    (),
                    (),
                    secrets_dir,
                    time_zone=rule.time_zone,
                )

    def succeeds(self, earlier: "Target") -> bool:
        """Whether this one keeps up what `earlier` has announced, so that none is withdrawn.

        A changed URL may well name the same broker.
        """
        mine, theirs = self.sink, earlier.sink
        same_place = mine.name == theirs.name or mine.url == theirs.url
        return same_place and mine.home_assistant >= theirs.home_assistant

    @property
    def tls(self) -> bool:
        return self.sink.url.startswith(("https:", "mqtts:"))

    def address(self) -> tuple[str, int]:
        try:
            url = urlsplit(self.sink.url)
            host = (url.hostname or "").encode("idna").decode()
            if host:
                return host, url.port or _DEFAULT_PORTS[url.scheme]
        except (ValueError, KeyError):
            pass
        raise Fault("BadUrl", "the URL has no valid host and port")

    def secret(self, key: str) -> bytes | None:
        """One key of the sink's Secret, as it is now. None if the sink names no Secret."""
        value = self.optional_secret(key)
        if value is None and self.sink.secret is not None:
            raise Fault("SecretMissing", f"the Secret {self.sink.secret} is absent or has no {key}")
        return value

    def optional_secret(self, key: str) -> bytes | None:
        if self.sink.secret is None or self.secrets_dir is None:
            return None
        try:
            return (self.secrets_dir / self.sink.secret / key).read_bytes().rstrip(b"\r\n") or None
        except OSError:
            return None
