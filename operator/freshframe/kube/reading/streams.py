"""What a stream owns, in the controller's terms."""

from freshframe.control.runtime import Agent, Stream, Worker
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.pods import Pod
from freshframe.kube.objects.quantities import Resources, whole_steps_up
from freshframe.kube.reading.inventory import Owned
from freshframe.kube.reading.nodes import Nodes
from freshframe_inference.protocol import WORKER_PORT, State

_NO_ADDRESS = State(
    ok=False,
    reason="NoAddress",
    message="the load balancer has given the Service no address; where it shares the nodes' own, "
    "as on k3s, each stream needs its own pods.servicePort",
)


def stream_of(
    owned: Owned, nodes: Nodes, resources: State | None, usual_sidecars: Resources
) -> Stream:
    sidecars = usual_sidecars if (own := owned.sidecars) is None else own
    workers = [pod for pod in owned.pods if pod.component is Component.WORKER]
    cpu = owned.children.limits.cpu_millis
    return Stream(
        resource=owned.resource,
        workers=tuple(_worker(pod, owned, nodes) for pod in workers),
        allowed_nodes=_allowed_nodes(workers, owned, nodes),
        sidecar_cpu_millis=whole_steps_up(sidecars.cpu_millis),
        sidecar_memory_bytes=sidecars.memory_bytes,
        least_cpu_millis=cpu.least,
        most_cpu_millis=cpu.most,
        agent=_agent(owned, nodes),
        agent_fault=next((pod.fault for pod in owned.live(Component.AGENT)), None),
        resources=resources,
        exposure=_exposure(owned),
    )


def _worker(pod: Pod, owned: Owned, nodes: Nodes) -> Worker:
    silent = pod.node in nodes.silent
    gone = pod.node not in nodes.usable and (silent or pod.node not in nodes.known)
    return Worker(
        name=pod.name,
        node=pod.node or "",
        url=None if gone else pod.url(WORKER_PORT),
        current=pod.name in owned.current,
        fault=pod.fault,
        restarts=pod.restarts,
        may_serve=owned.may_serve(pod),
        should_answer=pod.running and not silent,
    )


def _agent(owned: Owned, nodes: Nodes) -> Agent:
    children = owned.children
    if children.settings.agent.external:
        return Agent(external=True)
    pods = [pod for pod in owned.pods if pod.component is Component.AGENT]
    allowed, node, movable = nodes.taking(children.settings.agent), None, True
    if unfit := owned.agent_avoids | nodes.silent:
        allowed = allowed - unfit or allowed - owned.agent_avoids
    if newest := next(reversed(owned.live(Component.AGENT)), None):
        node = newest.node or (newest.prefers if newest.prefers in allowed else None)
        # The scheduler has overruled us once, for a cause that we cannot see.
        movable = newest.prefers in (None, node) and node not in nodes.silent
    return Agent(
        allowed_nodes=allowed | {node} if node and node not in allowed else allowed,
        node=node,
        movable=movable,
        may_send=any(p.running and not p.deleted and p.node not in nodes.lost for p in pods),
        least_cpu_millis=children.agent_requests.cpu_millis,
        sidecar_cpu_millis=whole_steps_up(pods[-1].sidecars.cpu_millis) if pods else 0,
    )


def _allowed_nodes(workers: list[Pod], owned: Owned, nodes: Nodes) -> frozenset[str] | None:
    """A node that takes no new pod still keeps the worker that it has."""
    tolerations = owned.children.settings.worker.tolerations
    allowed = nodes.open_to(tolerations)
    for pod in workers:
        if pod.node in nodes.silent and pod.node in nodes.usable and owned.may_serve(pod):
            # We could not hand its agent over, and it may well be we who are cut off.
            return frozenset([pod.node])
        if (
            pod.node
            and pod.bound
            and pod.name in owned.current
            and nodes.keeps(pod.node, tolerations)
        ):
            allowed = allowed if allowed is None or pod.node in allowed else allowed | {pod.node}
    return allowed


def _exposure(owned: Owned) -> State | None:
    service = owned.service
    if service is None or service.type != "LoadBalancer":
        return None
    if service.address is None:
        return _NO_ADDRESS
    return State(ok=True, reason="Exposed", message=f"at {service.address}, port {service.port}")
