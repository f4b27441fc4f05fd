from tests.sinks.conftest import hook, mosquitto, start
from tests.web.conftest import client, controller, start_worker, worker

__all__ = ["client", "controller", "hook", "mosquitto", "start", "start_worker", "worker"]
