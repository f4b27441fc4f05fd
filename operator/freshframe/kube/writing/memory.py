"""A running pod's memory: a request that follows what is measured, and a limit that never falls."""

import math

from freshframe.kube.objects.children import MEMORY_LIMIT_FACTOR
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.pods import Pod
from freshframe.kube.reading.inventory import Owned
from freshframe.resources.units import parse_bytes


def memory_for(pod: Pod, owned: Owned, free_bytes: int) -> tuple[int, int]:
    """Its request and limit. A request grows only into free memory, or the resize would wait."""
    present, known = (pod.memory_bytes, pod.memory_limit_bytes), owned.resource.status.memory
    is_worker, settings = pod.component is Component.WORKER, owned.children.settings
    measured = parse_bytes((known.worker if is_worker else known.agent) if known else None)
    # With no gap between the two, a change could be one of the pod's QoS class.
    if not (measured and pod.running and present[0] < present[1]) or pod.on_device:
        return present
    allowed = owned.children.limits.memory_bytes
    least = parse_bytes((settings.worker if is_worker else settings.agent).memory)
    wanted = max(measured, least, math.ceil(pod.memory_limit_bytes / allowed.ratio))
    request, limit = allowed.fit(
        min(wanted, pod.memory_bytes + max(free_bytes, 0)),
        max(MEMORY_LIMIT_FACTOR * measured, pod.memory_limit_bytes),
    )
    return (request, int(limit)) if request < limit >= pod.memory_limit_bytes else present
