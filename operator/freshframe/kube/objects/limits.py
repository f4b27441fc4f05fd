"""What a namespace's LimitRanges allow a container to ask for."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from freshframe.kube.client.api import Json
from freshframe.kube.objects.quantities import (
    CPU_STEP_MILLIS,
    Cpu,
    Qos,
    amount,
    whole_steps,
    whole_steps_up,
)


@dataclass(frozen=True)
class Range:
    least: int = 0
    most: float = math.inf
    ratio: float = math.inf
    """Of limit to request."""
    default: int = 0
    """The limit of a container that names none."""

    def __and__(self, other: "Range") -> "Range":
        return Range(
            max(self.least, other.least),
            min(self.most, other.most),
            min(self.ratio, other.ratio),
            max(self.default, other.default),
        )

    def fit(self, request: int, limit: float) -> tuple[int, float]:
        """A request above `most` is left for the API server to refuse, which names the cause."""
        request = max(request, self.least)
        return request, max(min(limit, self.most, request * self.ratio), request)


@dataclass(frozen=True)
class Limits:
    cpu_millis: Range = Range()
    memory_bytes: Range = Range()

    def __and__(self, other: "Limits") -> "Limits":
        return Limits(self.cpu_millis & other.cpu_millis, self.memory_bytes & other.memory_bytes)

    def fit_cpu(self, cpu: Cpu, qos: Qos = Qos.BURSTABLE) -> Cpu:
        request, limit = self.cpu_millis.fit(
            whole_steps(min(cpu.request_millis, self.cpu_millis.most)), cpu.limit_millis
        )
        return self.in_class(Cpu(request, max(whole_steps(limit), request)), qos)

    def in_class(self, cpu: Cpu, qos: Qos) -> Cpu:
        """The nearest that leaves a pod its QoS class."""
        request, allowed = cpu.request_millis, self.cpu_millis
        if qos is Qos.GUARANTEED:
            return Cpu(request, request)
        if qos is Qos.BURSTABLE_BY_CPU and cpu.limit_millis == request:
            for other in (Cpu(request, request + 1), Cpu(request - CPU_STEP_MILLIS, request)):
                asked = other.request_millis, other.limit_millis
                if other.request_millis and allowed.fit(*asked) == asked:
                    return other
        return cpu


@dataclass(frozen=True)
class LimitRange:
    namespace: str
    limits: Limits


def read_limit_range(item: Json) -> LimitRange:
    """Our pods have one container, so a bound on the pod is one on it."""
    limits = Limits()
    for entry in item["spec"].get("limits") or ():
        if entry["type"] in ("Container", "Pod"):
            cpu = _range(entry, "cpu", 1000)
            least = whole_steps_up(cpu.least)
            limits &= Limits(replace(cpu, least=least), _range(entry, "memory", 1))
    return LimitRange(item["metadata"]["namespace"], limits)


def limits_by_namespace(ranges: Iterable[LimitRange]) -> dict[str, Limits]:
    found: dict[str, Limits] = {}
    for each in ranges:
        found[each.namespace] = found.get(each.namespace, Limits()) & each.limits
    return found


def _range(entry: Json, resource: str, scale: int) -> Range:
    least, most, ratio, default = (
        entry.get(bound, {}).get(resource)
        for bound in ("min", "max", "maxLimitRequestRatio", "default")
    )
    return Range(
        amount(least, scale) if least else 0,
        amount(most, scale) if most else math.inf,
        amount(ratio, 1000) / 1000 if ratio else math.inf,
        amount(default, scale) if default else 0,
    )
