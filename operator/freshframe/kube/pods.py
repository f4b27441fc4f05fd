"""What the operator needs to know of a pod, read from the API's JSON."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from kubernetes.utils.quantity import parse_quantity

from freshframe.kube import labels
from freshframe.kube.api import Json
from freshframe.kube.children import Cpu
from freshframe.kube.labels import Component
from freshframe_inference.protocol import State

_ORDINARY_WAITS = ("ContainerCreating", "PodInitializing")
_PULL_FAILURES = ("ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "InvalidImageName")


@lru_cache(maxsize=4096)
def amount(quantity: str, scale: int = 1) -> int:
    """Any quantity that the API server accepts, which is more than our own resources do."""
    return round(parse_quantity(quantity) * scale)  # type: ignore[no-any-return]


@dataclass(frozen=True, slots=True)
class Resources:
    """What the scheduler counts on a node."""

    cpu_millis: int = 0
    memory_bytes: int = 0
    pods: int = 0

    @classmethod
    def of(cls, quantities: Json) -> Self:
        cpu, memory, pods = (quantities.get(name, "0") for name in ("cpu", "memory", "pods"))
        return cls(amount(cpu, 1000), amount(memory), amount(pods))

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(
            self.cpu_millis + other.cpu_millis,
            self.memory_bytes + other.memory_bytes,
            self.pods + other.pods,
        )

    def __sub__(self, other: "Resources") -> "Resources":
        return self + Resources(-other.cpu_millis, -other.memory_bytes, -other.pods)

    def holds(self, other: "Resources") -> bool:
        left = self - other
        return min(left.cpu_millis, left.memory_bytes, left.pods) >= 0


@dataclass(frozen=True, slots=True)
class AnyPod:
    """Any pod, as a user of room."""

    node: str | None
    holds: Resources


@dataclass(frozen=True, slots=True)
class Pod(AnyPod):
    """One of ours. A worker that is not yet scheduled counts as on its planned node."""

    name: str
    owner_uid: str
    component: Component
    created: str
    revision: str | None
    ip: str | None
    deleted: bool
    crashed: bool
    fault: State | None
    cpu: Cpu
    """As its spec asks."""
    cpu_in_force: Cpu | None
    """As the kubelet last reported; None while the container is not running."""
    resize_fault: State | None
    bandwidth: str | None
    sandbox: str | None
    """Changes when the network sandbox is remade; None until there is one."""
    shaped_for_good: bool
    """Its sandbox was remade under a bandwidth annotation, which some networks then keep."""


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
    if owner is None or component not in tuple(Component):
        return AnyPod(spec.get("nodeName"), holds)

    annotations = metadata.get("annotations", {})
    conditions = {condition["type"]: condition for condition in status.get("conditions", ())}
    container = _named(status.get("containerStatuses", ()), component)
    state = container.get("state", {})
    running = "running" in state
    last_end = state.get("terminated") or container.get("lastState", {}).get("terminated")
    sandbox_time = conditions.get("PodReadyToStartContainers", {}).get("lastTransitionTime")
    sandbox = f"{status.get('podIP')} {sandbox_time}" if running else None
    remade = running and annotations.get(labels.SANDBOX, sandbox) != sandbox
    return Pod(
        node=spec.get("nodeName") or annotations.get(labels.PLANNED_NODE),
        holds=holds,
        name=metadata["name"],
        owner_uid=owner,
        component=Component(component),
        created=metadata["creationTimestamp"],
        revision=annotations.get(labels.REVISION),
        ip=None if ended else status.get("podIP"),
        deleted="deletionTimestamp" in metadata,
        crashed=ended or (not running and last_end is not None),
        fault=None if running else _fault(component, status, conditions, state, last_end),
        cpu=_cpu(_named(spec["containers"], component)),
        cpu_in_force=_cpu(container) if running else None,
        resize_fault=_resize_fault(conditions),
        bandwidth=annotations.get(labels.INGRESS_BANDWIDTH),
        sandbox=sandbox,
        shaped_for_good=remade and container.get("restartCount", 0) > 0,
    )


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
