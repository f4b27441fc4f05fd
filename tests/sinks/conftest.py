import asyncio

import pytest

from freshframe_inference.sinks import Sinks, delivery, presence
from testbed.receivers import Hook, Mosquitto


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def hook():
    receiver = Hook()
    receiver.start()
    yield receiver
    receiver.stop()


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts the sinks of a stream, with short retries and a patient timeout."""
    monkeypatch.setattr(delivery, "TICK_SECONDS", 0.02)
    monkeypatch.setattr(delivery, "FIRST_RETRY_SECONDS", 0.02)
    monkeypatch.setattr(delivery, "LONGEST_RETRY_SECONDS", 0.1)
    monkeypatch.setattr(delivery, "TIMEOUT_SECONDS", 60)
    monkeypatch.setattr(presence, "SILENCE_SECONDS", 100)
    started = []

    def start_sinks(stream, alert_pictures=lambda _: None, pictures=lambda _: None, owner=""):
        started.append(Sinks(tmp_path, pictures, alert_pictures))
        started[-1].owner = owner
        started[-1].configure(stream)
        return started[-1]

    yield start_sinks
    for sinks in started:
        asyncio.run(sinks.aclose())
