from tests.web.conftest import client, controller, start_worker, worker

__all__ = ["client", "controller", "start_worker", "worker"]
