"""Fuzz the reading of switches and retained counts, as a broker gives them. Needs atheris.

python hack/fuzz/broker_messages.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import sys

import atheris
from edits import FLAGS, edited

with atheris.instrument_imports(include=["freshframe_inference.sinks"]):
    from freshframe_inference.protocol import SinkConfig
    from freshframe_inference.protocol.events import Counts, LineTotals
    from freshframe_inference.sinks.alerts import Switches
    from freshframe_inference.sinks.counts import RisingTotals
    from freshframe_inference.sinks.mqtt_switches import SwitchTopics
    from freshframe_inference.sinks.target import Target

SINK = SinkConfig(name="s", kind="MQTT", url="mqtt://broker", home_assistant=True)
TARGET = Target(SINK, "default", "gate", (), (), None, rules=("r",))
COUNTS = Counts(total=0, classes={}, zones={}, lines={"a": LineTotals(forward=3, backward=4)})
SAMPLES = ["ON", " off\n", COUNTS.to_json()]
WORDS = ("null", "{}", "-1", "1e999", "9" * 5000, '"\\ud800"', "[" * 2000, "\N{BOM}", "ﬀ")


def check(data: bytes) -> None:
    """Only ON and OFF switch anything, and no retained text lowers a count."""
    text = edited(SAMPLES, WORDS, data).decode(errors="replace")
    for was_on in (False, True):
        switches = Switches()
        switches.saved, switches.switched_off = {"r": (was_on, was_on)}, was_on
        topics = SwitchTopics(TARGET, switches)
        for topic in topics.commands:
            topics.hear(topic, text, retained=len(data) % 2 == 0)
        is_on = {"on": True, "off": False}.get(text.strip().casefold(), was_on)
        assert switches.is_armed("r") == switches.suspended == is_on
        assert {payload for _, payload in topics.to_retain()} <= {"", "ON", "OFF"}
    told = Counts.model_validate_json(RisingTotals().over(text, COUNTS).to_json()).lines["a"]
    assert told.forward >= 3 and told.backward >= 4


if __name__ == "__main__":
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
