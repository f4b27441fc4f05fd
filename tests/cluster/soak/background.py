"""What goes on beside the faults: streams come and go, and conditions and memory are watched."""

import contextlib
import itertools
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import httpx

from tests.cluster.harness import eventually
from tests.cluster.harness.cluster import OURS

_LIFETIMES_SECONDS = (0.5, 2, 5, 15, 30, 60)
"""The short ones end while the stream's pods are being made or started."""
_MEMORY_EVERY_SECONDS = 5
_CONDITIONS_EVERY_SECONDS = 0.5


@contextlib.contextmanager
def meanwhile(*jobs):
    """Runs each job in a thread, with an event that tells it to end. A job's failure is raised."""
    stop = threading.Event()
    with ThreadPoolExecutor(len(jobs)) as threads:
        running = [threads.submit(job, stop) for job in jobs]
        try:
            yield
        finally:
            stop.set()
        for job in running:
            job.result()


class Churn:
    """One passing stream at a time. Names come round again, as those of real cameras do."""

    def __init__(self, scene, random):
        self.created = 0
        self.last = None
        self._scene, self._random = scene, random

    def run(self, stop):
        while True:
            name = f"passing-{self._random.randrange(3)}"
            self.last = self._scene.live_stream(name, self._scene.sound_camera)
            self.created += 1
            if stop.wait(self._random.choice(_LIFETIMES_SECONDS)):
                return
            self._scene.site.kubectl("delete", "videostream", name)


class Reasons:
    """Why streams were not Ready, as a user who watched them would have seen it."""

    def __init__(self, site):
        self._site = site
        self._seen = defaultdict(list)

    def run(self, stop):
        path = f"{OURS}/namespaces/{self._site.namespace}/videostreams"
        while not stop.wait(_CONDITIONS_EVERY_SECONDS):
            for stream in eventually(lambda: self._site.cluster.get(path))["items"]:
                for condition in stream["status"].get("conditions", ()):
                    if condition["type"] == "Ready" and condition["status"] != "True":
                        seen = time.time(), condition["reason"]
                        self._seen[stream["metadata"]["name"]].append(seen)

    def during(self, timing):
        seen = self._seen[timing.stream.name]
        return [reason for at, reason in seen if timing.began <= at <= timing.ended + 1]


class Memory:
    """The resident anonymous memory of the operator and the bystanders, as their kubelet has it."""

    def __init__(self, scene):
        self._scene = scene
        self._pods = {"operator": scene.cluster.operator()}
        for stream, component in itertools.product(scene.bystanders, ("worker", "agent")):
            [self._pods[f"{component} of {stream.name}"]] = stream.pods(component)
        self.mebibytes = {process: [] for process in self._pods}

    def run(self, stop):
        path = f"/api/v1/nodes/{self._scene.sheltered}/proxy/stats/summary"
        while not stop.wait(_MEMORY_EVERY_SECONDS):
            with contextlib.suppress(AssertionError, httpx.TransportError):
                self._sample(self._scene.cluster.get(path, only_cpu_and_memory="true"))

    def restarted(self):
        """The processes that are no longer the ones whose sampling began."""
        running = {_container(pod) for pod in self._scene.cluster.get("/api/v1/pods")["items"]}
        return [process for process, pod in self._pods.items() if _container(pod) not in running]

    def _sample(self, summary):
        containers = {pod["podRef"]["uid"]: pod.get("containers") for pod in summary["pods"]}
        for process, pod in self._pods.items():
            for container in containers.get(pod["metadata"]["uid"]) or ():
                if size := container.get("memory", {}).get("rssBytes"):
                    self.mebibytes[process].append(size / 2**20)


def _container(pod):
    return next((each.get("containerID") for each in pod["status"].get("containerStatuses", ())), 0)
