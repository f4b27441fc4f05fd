"""Amounts of CPU and memory, as Kubernetes counts them."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import Self

from kubernetes.utils.quantity import parse_quantity

from freshframe.kube.client.api import Json

CPU_STEP_MILLIS = 10
"""Also the least share. The systemd cgroup driver rounds finer ones, which then never settle."""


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

    def __bool__(self) -> bool:
        return bool(self.cpu_millis or self.memory_bytes or self.pods)

    def holds(self, other: "Resources") -> bool:
        left = self - other
        return min(left.cpu_millis, left.memory_bytes, left.pods) >= 0


@dataclass(frozen=True)
class Cpu:
    request_millis: int
    limit_millis: int
    """0 for none."""

    def resources(self) -> Json:
        limits = {"limits": {"cpu": f"{self.limit_millis}m"}} if self.limit_millis else {}
        return {"requests": {"cpu": f"{self.request_millis}m"}} | limits


class Qos(Enum):
    """What decides a pod's QoS class, which no resize may change."""

    BURSTABLE = auto()
    """Whatever its CPU."""
    BURSTABLE_BY_CPU = auto()
    """Its memory's limit is the request, so its CPU's must not be."""
    GUARANTEED = auto()


def extended_resources(quantities: Json) -> Counter[str]:
    """Such as nvidia.com/gpu. They come in whole units, and only their names have a domain."""
    return Counter({name: amount(count) for name, count in quantities.items() if "/" in name})


def whole_steps(millis: float) -> int:
    return int(millis // CPU_STEP_MILLIS) * CPU_STEP_MILLIS


def whole_steps_up(millis: float) -> int:
    return -whole_steps(-millis)
