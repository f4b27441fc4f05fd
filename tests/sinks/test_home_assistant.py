import json
import re

import jinja2
from hypothesis import example, given
from hypothesis import strategies as st

from freshframe_inference.sinks.counts import counts_of
from freshframe_inference.sinks.home_assistant import MAX_SENSORS, Discovery
from freshframe_inference.sinks.target import Target
from tests.sinks.samples import result, stream


def announce(labels):
    config = stream("mqtt://127.0.0.1", zones=("door",))
    discovery = Discovery(Target.of(config, config.sinks[0], None), "base")
    counts = counts_of(result(1, *((label, "door") for label in labels)), ["door"])
    sensors = dict(discovery.announcements(counts))
    del sensors["homeassistant/switch/freshframe_default_gate/suspended/config"]
    return discovery, counts, sensors


@given(st.lists(st.text(min_size=1, max_size=8), max_size=4))
@example(['") }}{{ 7*7 }}', "a/#+", "Car", "car", "a b", "a-b", "items", "🚗", "\\"])
def test_any_label_gets_a_sensor_of_its_own_that_reads_its_count(labels):
    discovery, counts, sensors = announce(labels)
    assert len(sensors) == 2 * (1 + len(set(labels)))
    readings = []
    for topic, payload in sensors.items():
        assert re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert not discovery.is_obsolete(topic)
        template = jinja2.Template(json.loads(payload)["value_template"])
        readings.append(int(template.render(value_json=json.loads(counts.to_json()))))
    assert sorted(readings) == sorted(2 * [len(labels), *map(labels.count, set(labels))])
    assert not list(discovery.announcements(counts))


def test_the_number_of_sensors_is_bounded():
    assert len(announce([f"class {number}" for number in range(1000)])[2]) == MAX_SENSORS
