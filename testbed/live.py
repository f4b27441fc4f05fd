"""A real `freshframe run` or `demo` in a process of its own, for tests to watch."""

import contextlib
import json
import os
import subprocess
import time

import psutil

from testbed.needs import FRESHFRAME

PATIENCE_SECONDS = 240
"""Far more than anything takes: only a test that fails waits for so long."""


def until(condition, seconds=PATIENCE_SECONDS, what=""):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out: {what() if callable(what) else what}"
        time.sleep(0.1)
    return value


class Run:
    def __init__(self, folder, arguments, environment):
        self._folder = folder
        outputs = ["--report", folder / "report.json", "--results", folder / "results.jsonl"]
        environment = {"FRESHFRAME_HISTORY_DIR": str(folder / "history")} | environment
        with (folder / "output.txt").open("w") as output:
            self.process = subprocess.Popen(
                [*FRESHFRAME, *map(str, [*arguments, "--port", "0", *outputs])],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=os.environ | environment,
            )

    @property
    def output(self):
        return (self._folder / "output.txt").read_text()

    @property
    def url(self):
        self.until(lambda: "http://" in self.output)
        return "http://" + self.output.split("http://")[1].split()[0]

    def until(self, condition, seconds=PATIENCE_SECONDS):
        return until(condition, seconds, lambda: self.output[-3000:])

    def slots(self):
        path = self._folder / "report.json"
        return json.loads(path.read_text() or '{"slots": []}')["slots"] if path.exists() else []

    def history(self, name):
        """The stream's entry in each slot so far."""
        return [s for slot in self.slots() for s in slot["streams"] if s["name"] == name]

    def state(self, name):
        return history[-1]["state"] if (history := self.history(name)) else None

    def results(self, name=None):
        path = self._folder / "results.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [r for r in map(json.loads, lines) if name in (None, r["stream"])]

    def children(self, command=None):
        found = []
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                if command is None or command in child.cmdline():
                    found.append(child)
        return found


@contextlib.contextmanager
def live_run(folder, *arguments, **environment):
    """For example: `with live_run(tmp_path, "run", manifest, "--slot", "1s") as run:`."""
    run = Run(folder, arguments, environment)
    try:
        yield run
    finally:
        run.process.terminate()
        try:
            run.process.wait(PATIENCE_SECONDS)
        finally:
            run.process.kill()
