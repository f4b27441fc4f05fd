"""Every result of one stream, from whichever workers it has over time."""

import contextlib
import itertools
import json
import threading
import time
from dataclasses import dataclass
from datetime import datetime

import httpx

from testbed.live import PATIENCE_SECONDS
from tests.cluster.harness.waiting import eventually

_LOOK_SECONDS = 0.25


@dataclass(frozen=True)
class Seen:
    time: float
    """When the worker made the result, so that a slow reader adds no gap."""
    worker: str
    node: str


class ResultLog:
    """Readers that are attached go on while the API server is away."""

    def __init__(self, stream):
        self.seen = []
        self._stream = stream
        self._headers = {"Authorization": f"Bearer {stream.token('read')}"}
        self._tls = httpx.create_ssl_context()  # unused, but costly to make for each client
        self._stop = threading.Event()
        self._readers = {}
        self._finder = threading.Thread(target=self._find_workers)

    def __enter__(self):
        self._finder.start()
        try:
            self.await_result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._finder.join()
        for reader in self._readers.values():
            reader.join()

    def await_result(self, accept=lambda seen: True, after=None, seconds=PATIENCE_SECONDS):
        """The first acceptable result made after a time, by default now."""
        after = after or time.time()
        return eventually(
            lambda: next((s for s in self.seen if s.time > after and accept(s)), None), seconds
        )

    def longest_gap(self, since=0):
        """Up to the next result from now, so that a stream that has stopped cannot pass."""
        self.await_result()
        times = sorted(seen.time for seen in self.seen)
        return max(later - earlier for earlier, later in itertools.pairwise(times) if later > since)

    def assert_goes_on(self, timed):
        """Results still come, and under a limit on time they have never paused for 5 s."""
        gap = self.longest_gap()
        print(f"{self._stream.name}: the longest wait for a result was {gap:.1f} s")
        if timed:
            assert gap < 5

    def assert_served_until_replaced(self):
        """An earlier worker still gave results when the present one was already running."""
        worker = self._stream.worker()
        running = worker["status"]["containerStatuses"][0]["state"]["running"]
        started = datetime.fromisoformat(running["startedAt"]).timestamp()
        earlier = [seen.time for seen in self.seen if seen.worker != worker["metadata"]["name"]]
        assert max(earlier) > started

    def _find_workers(self):
        while not self._stop.wait(_LOOK_SECONDS):
            with contextlib.suppress(AssertionError, httpx.TransportError):
                for pod in self._stream.pods("worker"):
                    name = pod["metadata"]["name"]
                    reading = name in self._readers and self._readers[name].is_alive()
                    if pod["status"].get("podIP") and not reading:
                        url = self._stream.cluster.url("pod", pod)
                        arguments = url, name, pod["spec"]["nodeName"]
                        self._readers[name] = threading.Thread(target=self._read, args=arguments)
                        self._readers[name].start()

    def _read(self, url, worker, node):
        options = {"headers": self._headers, "timeout": 20, "trust_env": False, "verify": self._tls}
        with (
            contextlib.suppress(httpx.TransportError),
            httpx.stream("GET", f"{url}/v1/results", **options) as response,
        ):
            for line in response.iter_lines():
                if self._stop.is_set():
                    return
                if line.startswith("data:"):
                    result = json.loads(line.removeprefix("data:"))
                    captured = datetime.fromisoformat(result["capturedAt"]).timestamp()
                    self.seen.append(Seen(captured + result["ageSeconds"], worker, node))
