"""The topics on which a broker suspends a stream, and arms and disarms rules.

All streams of a namespace share those of its rules.
"""

from collections.abc import Iterator

from freshframe_inference.sinks.alerts import Switches
from freshframe_inference.sinks.target import Target


def state_topic(target: Target, rule: str) -> str:
    """No stream's name can start with an underscore."""
    return f"{target.sink.topic_prefix}/{target.namespace}/_rules/{rule}/armed"


def suspension_topic(target: Target) -> str:
    return f"{_base(target)}/suspended"


def _base(target: Target) -> str:
    return f"{target.sink.topic_prefix}/{target.namespace}/{target.stream}"


class _Suspension:
    """OFF is withdrawn once it is heard, so that nothing stale on a broker can open a camera."""

    def __init__(self, target: Target, switches: Switches) -> None:
        self.state = suspension_topic(target)
        self.command = f"{self.state}/set"
        self._switches = switches
        self.told: bool | None = None
        self._heard_off = False

    def hear(self, text: str) -> None:
        if (word := text.strip().upper()) in ("ON", "OFF"):
            self._heard_off, self._switches.switched_off = word == "OFF", word == "ON"
            self._switches.on_switch()

    def to_retain(self) -> Iterator[tuple[str, str]]:
        if self._heard_off:
            self._heard_off = False
            yield self.command, ""
        if self.told != (suspended := self._switches.suspended):
            self.told = suspended
            yield self.state, "ON" if suspended else "OFF"


class SwitchTopics:
    """It outlives a connection, so that a command which comes again as retained is no news."""

    def __init__(self, target: Target, switches: Switches) -> None:
        self._rules = {f"{state_topic(target, rule)}/set": rule for rule in target.rules}
        self._suspension = own = (
            _Suspension(target, switches) if target.sink.home_assistant else None
        )
        self.commands = [*self._rules, *([own.command] if own else ())]
        """The topics that take ON and OFF."""
        self.own = (own.command, own.state) if own else ()
        """Those that go when the stream does."""
        self._switches = switches
        self._masks = switches.masks
        self._pictures = [f"{_base(target)}/{leaf}" for leaf in ("picture", "alert/picture")]
        self._commanded: dict[str, bool] = {}
        self._told: dict[str, bool] = {}

    def connected(self) -> None:
        self._told.clear()
        if self._suspension:
            self._suspension.told = None

    def hear(self, topic: str, text: str, retained: bool) -> None:
        armed = {"ON": True, "OFF": False}.get(text.strip().upper())
        if self._suspension and topic == self._suspension.command:
            self._suspension.hear(text)
        elif armed is None:
            self._commanded.pop(topic, None)
        elif not (retained and self._commanded.get(topic) == armed):
            self._commanded[topic] = armed
            self._switches.switch(self._rules[topic], armed)

    def to_retain(self) -> Iterator[tuple[str, str]]:
        """Each new state. A command that the rule's spec has since overruled is withdrawn.

        So are pictures, when the masks have changed.
        """
        if self._masks != (masks := self._switches.masks):
            self._masks = masks
            yield from ((topic, "") for topic in self._pictures)
        yield from self._suspension.to_retain() if self._suspension else ()
        for topic, rule in self._rules.items():
            armed = self._switches.is_armed(rule)
            if self._commanded.get(topic, armed) != armed:
                del self._commanded[topic]
                yield topic, ""
            if self._told.get(topic) != armed:
                self._told[topic] = armed
                yield topic.removesuffix("/set"), "ON" if armed else "OFF"
