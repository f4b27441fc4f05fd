import os
import signal

import pytest
from hypothesis import HealthCheck, settings

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["OMP_WAIT_POLICY"] = "PASSIVE"  # Torch's threads would spin while one waits for a core

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def history_outside_the_home_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FRESHFRAME_HISTORY_DIR", str(tmp_path_factory.mktemp("history")))
        yield


@pytest.fixture(params=[False, pytest.param(True, marks=pytest.mark.timed)], ids=["any", "timed"])
def timed(request):
    """Makes two tests of one: at any speed, and under `make soak` with its limits on time too."""
    return request.param


# A shell's background job ignores Ctrl-C, and so would each program that a test sends it to.
signal.signal(signal.SIGINT, signal.default_int_handler)
