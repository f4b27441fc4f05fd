"""What the event loop and the sinks' threads share of alerts: those owed, and what is armed."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from freshframe_inference.protocol import Polygon
from freshframe_inference.protocol.alerts import Alert, RuleConfig

MOST_OWED = 100
MOST_NOTIFICATIONS_OWED = 10


class AlertQueue:
    """With a `rule`, it takes only the starts of that rule's. When full it drops the oldest."""

    def __init__(self, rule: str | None = None) -> None:
        self._rule = rule
        self._alerts: deque[Alert] = deque(maxlen=MOST_NOTIFICATIONS_OWED if rule else MOST_OWED)
        self._held = self._sending = False
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """Of those that may be sent now."""
        return 0 if self._held or self._sending else len(self._alerts)

    @property
    def owed(self) -> list[Alert]:
        with self._lock:
            return list(self._alerts)

    def put(self, alerts: Iterable[Alert], replace: bool = False) -> None:
        with self._lock:
            if replace:
                self._alerts.clear()
            for alert in alerts:
                if self._rule is None or (alert.rule, alert.state) == (self._rule, "Started"):
                    self._alerts.append(alert)

    def hold(self, held: bool) -> bool:
        """Returns whether one is being sent."""
        with self._lock:
            self._held = held
            return self._sending

    @contextlib.contextmanager
    def sending(self) -> Iterator[Alert | None]:
        """The oldest, which is still owed if this raises."""
        with self._lock:
            alert = self._alerts[0] if len(self) else None
            self._sending |= alert is not None
        if alert is None:
            yield None
            return
        try:
            yield alert
            with self._lock:
                if self._alerts and self._alerts[0] is alert:
                    self._alerts.popleft()
        finally:
            self._sending = False


class Switches:
    """Whether each rule is armed: by its spec or by a broker, whichever changed last.

    And whether the stream is suspended, for which the word of either is enough.
    """

    def __init__(self) -> None:
        self.stopping = self.switched_off = False
        """Whether the spec has suspended the stream, and whether a broker has."""
        self.masks: tuple[Polygon, ...] = ()
        """A broker must not go on showing a picture from before they changed."""
        self.on_switch: Callable[[], object] = lambda: None
        """Called in a sink's thread, when a broker has suspended or resumed it."""
        self.saved: dict[str, tuple[bool, bool]] = {}
        """By rule: what its spec says, and what holds. It is replaced, and never changed."""
        self._lock = threading.Lock()

    @property
    def suspended(self) -> bool:
        return self.stopping or self.switched_off

    def configure(self, rules: Sequence[RuleConfig]) -> None:
        with self._lock:
            self._adopt({rule.name: rule.armed for rule in rules}, self.saved)

    def restore(self, saved: Mapping[str, tuple[bool, bool]]) -> None:
        with self._lock:
            specs = {name: spec for name, (spec, _) in self.saved.items()}
            switched = {name: each for name, each in self.saved.items() if each[0] != each[1]}
            self._adopt(specs, {**saved, **switched})

    def is_armed(self, rule: str) -> bool:
        return self.saved.get(rule, (False, False))[1]

    def switch(self, rule: str, armed: bool) -> None:
        with self._lock:
            if rule in self.saved:
                self.saved = self.saved | {rule: (self.saved[rule][0], armed)}

    def _adopt(self, specs: Mapping[str, bool], known: Mapping[str, tuple[bool, bool]]) -> None:
        self.saved = {
            name: known[name] if name in known and known[name][0] == spec else (spec, spec)
            for name, spec in specs.items()
        }
