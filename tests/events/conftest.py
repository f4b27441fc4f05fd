from tests.sinks.conftest import hook, mosquitto, start

__all__ = ["hook", "mosquitto", "start"]
