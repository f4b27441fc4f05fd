"""Simulated nodes: a scheduler and kubelets that start, resize and end pods at once."""

import asyncio
import ipaddress
import itertools
from typing import NoReturn

from benchmarks.scale.control_plane import Client
from benchmarks.scale.workers import POD_RANGE, Workers
from freshframe.kube.client.api import NODES, PODS, Json
from freshframe.kube.objects import labels

_ROOM = {"cpu": "4", "memory": "16Gi", "pods": "110"}
_CONDITIONS = ("PodReadyToStartContainers", "Initialized", "Ready", "ContainersReady")


class Nodes:
    def __init__(self, client: Client, workers: Workers, count: int) -> None:
        self._client = client
        self._workers = workers
        self._names = [f"node-{index}" for index in range(count)]
        self._next_node = itertools.cycle(self._names)
        self._free_addresses = itertools.islice(ipaddress.ip_network(POD_RANGE).hosts(), 1, None)
        self._addresses: dict[str, str] = {}

    async def register(self) -> None:
        ready = [{"type": "Ready", "status": "True"}]
        for name in self._names:
            node = {
                "metadata": {"name": name, "labels": {"kubernetes.io/hostname": name}},
                "status": {"capacity": _ROOM, "allocatable": _ROOM, "conditions": ready},
            }
            await self._client.call("POST", NODES.path(), node)

    async def run(self) -> NoReturn:
        async with asyncio.TaskGroup() as group:
            async for event in self._client.watch(PODS):
                if event["type"] != "DELETED":
                    group.create_task(self._tend(event["object"]))
        raise AssertionError("the watch has ended")

    async def _tend(self, pod: Json) -> None:
        metadata, spec = pod["metadata"], pod["spec"]
        name, path = metadata["name"], PODS.path(metadata["namespace"], metadata["name"])
        if "deletionTimestamp" in metadata:
            self._workers.end(self._addresses.get(name))
            await self._client.call("DELETE", f"{path}?gracePeriodSeconds=0", may_be_gone=True)
        elif name not in self._addresses:
            address = self._addresses[name] = str(next(self._free_addresses))
            if metadata["labels"][labels.COMPONENT] == labels.Component.WORKER:
                self._workers.start(address, metadata["labels"][labels.STREAM])
            wishes = map(metadata["annotations"].get, (labels.PLANNED_NODE, labels.PREFERRED_NODE))
            node = next(filter(None, wishes), None) or next(self._next_node)
            binding = {"metadata": {"name": name}, "target": {"name": node}}
            await self._client.call("POST", f"{path}/binding", binding, may_be_gone=True)
        elif "nodeName" in spec:
            in_force = [each["resources"] for each in pod["status"].get("containerStatuses", ())]
            if in_force != [spec["containers"][0]["resources"]]:
                status = {"status": _running(pod, self._addresses[name])}
                await self._client.call("PATCH", f"{path}/status", status, may_be_gone=True)


def _running(pod: Json, address: str) -> Json:
    """As long as a kubelet's, since the operator must read it all."""
    container, since = pod["spec"]["containers"][0], pod["metadata"]["creationTimestamp"]
    digest = pod["metadata"]["uid"].replace("-", "") * 2
    return {
        "phase": "Running",
        "startTime": since,
        "podIP": address,
        "podIPs": [{"ip": address}],
        "conditions": [
            {"type": kind, "status": "True", "lastTransitionTime": since}
            for kind in (*_CONDITIONS, "PodScheduled")
        ],
        "containerStatuses": [
            {
                "name": container["name"],
                "image": container["image"],
                "imageID": f"sha256:{digest}",
                "containerID": f"containerd://{digest}",
                "ready": True,
                "started": True,
                "restartCount": 0,
                "state": {"running": {"startedAt": since}},
                "resources": container["resources"],
                "allocatedResources": container["resources"]["requests"],
                "volumeMounts": container["volumeMounts"],
            }
        ],
    }
