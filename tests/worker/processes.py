"""Real worker and agent processes, for tests to drive."""

import contextlib
import os
import socket
import subprocess
import sys

import httpx

from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.protocol import (
    Assignment,
    Report,
    Role,
    Setting,
    StreamConfig,
    Watch,
    token_digest,
)
from testbed.live import until

INFERENCE = [sys.executable, "-m", "freshframe_inference"]
STREAM = StreamConfig(
    name="gate",
    models=(CATALOGUE["demo-small"].config(), CATALOGUE["demo-large"].config()),
    resolutions=(192, 416, 1280),
)
WATCHED = STREAM.model_copy(update={"watch": Watch()})


@contextlib.contextmanager
def process(*arguments, environment, **options):
    child = subprocess.Popen([*INFERENCE, *arguments], env=os.environ | environment, **options)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


class Handle:
    def __init__(self, child, http):
        self.pid, self.http, self.url = child.pid, http, str(http.base_url)

    def call(self, method, path, role=Role.CONTROL, **options):
        return self.http.request(
            method, path, headers={"Authorization": f"Bearer {role}"}, **options
        )

    def report(self):
        return Report.model_validate_json(self.call("GET", "/v1/report").content)

    def assign(self, stream=STREAM, prior=None, **changes):
        setting = {"model": "demo-small", "resolution": 192, "policy": "OnDemand"}
        setting |= {"cpu_millis": 500, "bandwidth_bps": 10**7} | changes
        body = Assignment(stream=stream, setting=Setting(**setting), prior=prior).to_json()
        self.call("PUT", "/v1/assignment", content=body).raise_for_status()

    def result(self, **wanted):
        def matching():
            result = self.call("GET", "/v1/result").json()
            return "frame" in result and wanted.items() <= result.items() and result

        return until(matching)

    def agent(self, *arguments, **variables):
        environment = {"FRESHFRAME_TOKEN": "agent", "FRESHFRAME_SOURCE_URL": "demo://near"}
        return process(
            "agent", "--worker", self.url, *arguments, environment=environment | variables
        )


@contextlib.contextmanager
def started(state_dir, **variables):
    environment = {role.digest_variable: token_digest(role) for role in Role} | variables
    environment["FRESHFRAME_STATE_DIR"] = str(state_dir)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, fd = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
        with (
            process("worker", "--fd", str(fd), environment=environment, pass_fds=[fd]) as child,
            httpx.Client(base_url=url, timeout=60, trust_env=False) as http,
        ):
            yield Handle(child, http)
