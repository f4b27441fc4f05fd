"""The topics on which a broker arms and disarms rules. All streams of a namespace share them."""

from collections.abc import Iterator

from freshframe_inference.sinks.alerts import Switches
from freshframe_inference.sinks.target import Target


def state_topic(target: Target, rule: str) -> str:
    """No stream's name can start with an underscore."""
    return f"{target.sink.topic_prefix}/{target.namespace}/_rules/{rule}/armed"


class SwitchTopics:
    """It outlives a connection, so that a command which comes again as retained is no news."""

    def __init__(self, target: Target, switches: Switches) -> None:
        self.commands = {f"{state_topic(target, rule)}/set": rule for rule in target.rules}
        """The rule of each topic that takes ON and OFF."""
        self._switches = switches
        self._commanded: dict[str, bool] = {}
        self._told: dict[str, bool] = {}

    def connected(self) -> None:
        self._told.clear()

    def hear(self, topic: str, text: str, retained: bool) -> None:
        armed = {"ON": True, "OFF": False}.get(text.strip().upper())
        if armed is None:
            self._commanded.pop(topic, None)
        elif not (retained and self._commanded.get(topic) == armed):
            self._commanded[topic] = armed
            self._switches.switch(self.commands[topic], armed)

    def to_retain(self) -> Iterator[tuple[str, str]]:
        """Each new state. A command that the rule's spec has since overruled is withdrawn."""
        for topic, rule in self.commands.items():
            armed = self._switches.is_armed(rule)
            if self._commanded.get(topic, armed) != armed:
                del self._commanded[topic]
                yield topic, ""
            if self._told.get(topic) != armed:
                self._told[topic] = armed
                yield topic.removesuffix("/set"), "ON" if armed else "OFF"
