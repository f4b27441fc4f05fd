from tests.sinks.conftest import hook, mosquitto, start  # noqa: F401
