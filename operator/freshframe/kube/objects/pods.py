"""What the operator needs to know of a pod, read from the API's JSON."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from freshframe.kube.client.api import Json
from freshframe.kube.objects import labels
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.quantities import Cpu, Qos, Resources, extended_resources
from freshframe_inference.protocol import State

_ORDINARY_WAITS = ("ContainerCreating", "PodInitializing")
_PULL_FAILURES = ("ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "InvalidImageName")


@dataclass(frozen=True, slots=True)
class AnyPod:
    """Any pod, as a user of room."""

    node: str | None
    holds: Resources
    devices: Mapping[str, int] | None = field(default=None, kw_only=True)
    """The extended resources that it holds, if it has any."""


@dataclass(frozen=True, slots=True)
class Pod(AnyPod):
    """One of ours. A worker that is not yet scheduled counts as on its planned node."""

    name: str
    namespace: str
    owner_uid: str
    component: Component
    created: str
    revision: str | None
    sidecars: Resources
    """The part of `holds` that is not our container's."""
    bound: bool
    """Whether the scheduler has given it its node."""
    avoids: frozenset[str]
    prefers: str | None
    ip: str | None
    started: bool
    """Whether it has passed its startup probe, as an agent does once it has reached a worker."""
    ready: bool
    deleted: bool
    crashed: bool
    restarts: int
    fault: State | None
    cpu: Cpu
    """As its spec asks."""
    cpu_in_force: Cpu | None
    """As the kubelet last reported; None while the container is not running."""
    memory_bytes: int
    """The request in its spec."""
    memory_limit_bytes: int
    resizing: bool
    """Whether the kubelet has yet to see or to finish a change."""
    resize_fault: State | None
    qos: Qos
    on_device: bool
    """Such a worker is never resized: under some NVIDIA toolkits that costs it the device."""
    bandwidth: str | None
    sandbox: str | None
    """Changes when the network sandbox is remade; None until there is one."""
    shaped_for_good: bool
    """Its sandbox was remade under a bandwidth annotation, which some networks then keep."""

    @property
    def running(self) -> bool:
        return self.cpu_in_force is not None

    def url(self, port: int) -> str | None:
        return http_url(self.ip, port) if self.ip else None


def http_url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def owner_uid(metadata: Json) -> str | None:
    """The VideoStream that controls an object of ours."""
    if metadata.get("labels", {}).get(labels.MANAGED_BY) != labels.MANAGER:
        return None
    owners = metadata.get("ownerReferences", ())
    return next((o["uid"] for o in owners if o["kind"] == "VideoStream"), None)


def read_pod(pod: Json) -> AnyPod:
    metadata, spec, status = pod["metadata"], pod["spec"], pod.get("status", {})
    ended = status.get("phase") in ("Succeeded", "Failed")
    holds = Resources() if ended else _requests(spec, status)
    owner = owner_uid(metadata)
    component = metadata.get("labels", {}).get(labels.COMPONENT)
    devices = None if ended else _devices(spec)
    if owner is None or component not in tuple(Component):
        return AnyPod(spec.get("nodeName"), holds, devices=devices)

    annotations = metadata.get("annotations", {})
    conditions = {condition["type"]: condition for condition in status.get("conditions", ())}
    container = _named(status.get("containerStatuses", ()), component)
    own = _named(spec["containers"], component)
    state = container.get("state", {})
    running = "running" in state
    last_end = state.get("terminated") or container.get("lastState", {}).get("terminated")
    sandbox_time = conditions.get("PodReadyToStartContainers", {}).get("lastTransitionTime")
    sandbox = f"{status.get('podIP')} {sandbox_time}" if running else None
    remade = running and annotations.get(labels.SANDBOX, sandbox) != sandbox
    return Pod(
        node=spec.get("nodeName") or annotations.get(labels.PLANNED_NODE),
        holds=holds,
        devices=devices,
        name=metadata["name"],
        namespace=metadata["namespace"],
        owner_uid=owner,
        component=Component(component),
        created=metadata["creationTimestamp"],
        revision=annotations.get(labels.REVISION),
        sidecars=Resources()
        if ended
        else holds
        - _larger(_bound(own, "requests"), _bound(container, "requests"))
        - Resources(pods=1),
        bound="nodeName" in spec,
        avoids=frozenset(annotations.get(labels.AVOIDS, "").split()),
        prefers=annotations.get(labels.PREFERRED_NODE),
        started=running and container.get("started", False),
        ready=running and container.get("ready", False),
        ip=None if ended else status.get("podIP"),
        deleted="deletionTimestamp" in metadata,
        crashed=ended or (not running and last_end is not None),
        restarts=container.get("restartCount", 0),
        fault=None if running else _fault(component, status, conditions, state, last_end),
        cpu=_cpu(own),
        cpu_in_force=_cpu(container) if running else None,
        memory_bytes=_bound(own, "requests").memory_bytes,
        memory_limit_bytes=_bound(own, "limits").memory_bytes,
        resizing=status.get("observedGeneration", math.inf) < metadata.get("generation", 0)
        or "PodResizeInProgress" in conditions,
        resize_fault=_resize_fault(conditions),
        qos=_qos(spec, own),
        on_device=bool(devices) or labels.PROVIDER in annotations,
        bandwidth=annotations.get(labels.INGRESS_BANDWIDTH),
        sandbox=sandbox,
        shaped_for_good=remade and container.get("restartCount", 0) > 0,
    )


def _devices(spec: Json) -> Counter[str] | None:
    requests = (each.get("resources", {}).get("requests", {}) for each in spec["containers"])
    return sum(map(extended_resources, requests), Counter[str]()) or None


def _qos(spec: Json, own: Json) -> Qos:
    for container in (*spec["containers"], *spec.get("initContainers", ())):
        requests, limits = _bound(container, "requests"), _bound(container, "limits")
        if not 0 < requests.memory_bytes == limits.memory_bytes:
            return Qos.BURSTABLE
        if container is not own and not 0 < requests.cpu_millis == limits.cpu_millis:
            return Qos.BURSTABLE
    cpu = _cpu(own)
    return Qos.GUARANTEED if cpu.request_millis == cpu.limit_millis else Qos.BURSTABLE_BY_CPU


def _named(containers: Iterable[Json], name: str) -> Json:
    """By name, since a service mesh may have put its own container first."""
    return next((container for container in containers if container["name"] == name), {})


def _bound(holder: Json, bound: str) -> Resources:
    return Resources.of(holder.get("resources", {}).get(bound, {}))


def _cpu(container: Json) -> Cpu:
    return Cpu(_bound(container, "requests").cpu_millis, _bound(container, "limits").cpu_millis)


def _larger(one: Resources, other: Resources) -> Resources:
    return Resources(
        max(one.cpu_millis, other.cpu_millis), max(one.memory_bytes, other.memory_bytes)
    )


def _requests(spec: Json, status: Json) -> Resources:
    """The scheduler's sum. A container that is being resized counts at its larger size."""
    statuses = [*status.get("containerStatuses", ()), *status.get("initContainerStatuses", ())]

    def request(container: Json) -> Resources:
        in_force = _named(statuses, container["name"])
        return _larger(_bound(container, "requests"), _bound(in_force, "requests"))

    sidecars = peak = Resources()
    for container in spec.get("initContainers", ()):
        peak = _larger(peak, sidecars + request(container))
        if container.get("restartPolicy") == "Always":
            sidecars += request(container)
    total = _larger(peak, sum(map(request, spec["containers"]), sidecars))
    return (
        _larger(total, _bound(spec, "requests"))
        + Resources.of(spec.get("overhead", {}))
        + Resources(pods=1)
    )


def _fault(
    component: str, status: Json, conditions: Json, state: Json, last_end: Json | None
) -> State | None:
    def because(reason: str, message: str) -> State:
        return State(ok=False, reason=reason, message=f"the {component} {message}"[:1000])

    waiting = state.get("waiting", {})
    if status.get("phase") == "Failed" and status.get("reason"):
        return because("PodFailed", f"failed, {status['reason']}: {status.get('message', '')}")
    if last_end and last_end.get("reason") == "OOMKilled":
        return because("OutOfMemory", f"ran out of memory; raise pods.{component}.memory")
    if last_end:
        return because("Crashed", f"ended with status {last_end.get('exitCode')}; see its log")
    if waiting.get("reason") in _PULL_FAILURES:
        return because("ImagePullFailed", f"has no image: {waiting.get('message', '')}")
    if waiting.get("reason", _ORDINARY_WAITS[0]) not in _ORDINARY_WAITS:
        return because(waiting["reason"], f"cannot start: {waiting.get('message', '')}")
    if (scheduled := conditions.get("PodScheduled", {})).get("status") == "False":
        return because("Unschedulable", f"fits no node: {scheduled.get('message', '')}")
    return None


def _resize_fault(conditions: Json) -> State | None:
    for kind in ("PodResizePending", "PodResizeInProgress"):
        if reason := conditions.get(kind, {}).get("reason"):
            message = conditions[kind].get("message", "")
            return State(ok=False, reason=f"Resize{reason}", message=message[:1000])
    return None
