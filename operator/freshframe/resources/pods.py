"""Pod settings, which a pool gives to its streams and a stream may override field by field."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictInt

from freshframe.resources.base import Name, Part, Quantity, Reference, Text

DEFAULT_WORKER_MEMORY = "256Mi"
DEFAULT_AGENT_CPU_MILLIS = 50
Selector = Annotated[dict[str, Annotated[str, Field(max_length=63)]], Field(max_length=32)]


class Toleration(Part):
    """A taint that the pod accepts, as in a pod's own spec."""

    key: Annotated[str, Field(max_length=317)] | None = None
    """The taint's key; none matches all."""
    operator: Literal["Equal", "Exists"] = "Equal"
    """Whether the value must match."""
    value: Annotated[str, Field(max_length=63)] | None = None
    """The taint's value."""
    effect: Literal["NoSchedule", "PreferNoSchedule", "NoExecute"] | None = None
    """The taint's effect; none matches all."""
    toleration_seconds: StrictInt | None = None
    """How long a NoExecute taint is borne."""


class SecretKey(Part):
    name: Name
    """A Secret in the stream's namespace."""
    key: Text
    """One of its keys."""


class VariableSource(Part):
    secret_key_ref: SecretKey
    """The Secret's key that holds the value."""


class Variable(Part):
    """An environment variable, as in a pod's own spec."""

    name: Annotated[str, Field(max_length=253, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
    """Its name."""
    value: Annotated[str, Field(max_length=4096)] | None = None
    """Its value."""
    value_from: VariableSource | None = None
    """Where its value is, in place of `value`."""


class WorkerPod(Part):
    node_selector: Selector | None = None
    """Labels that the pod's node must have."""
    tolerations: Annotated[tuple[Toleration, ...], Field(max_length=32)] | None = None
    """Taints that the pod accepts."""
    memory: Quantity | None = None
    """The pod's least memory request. Its limit is at least four times this."""
    labels: Selector | None = None
    """Labels for the pod."""
    annotations: (
        Annotated[dict[str, Annotated[str, Field(max_length=4096)]], Field(max_length=32)] | None
    ) = None
    """Annotations for the pod."""
    env: Annotated[tuple[Variable, ...], Field(max_length=32)] | None = None
    """Environment variables. Those that the operator sets cannot be replaced."""
    priority_class_name: Name | None = None
    """The pod's PriorityClass."""


class AgentPod(WorkerPod):
    cpu: Quantity | None = None
    """The pod's least CPU request. Above it, the request follows what the agent uses. It has no
    limit, since a camera must be decoded at its own rate."""
    external: StrictBool | None = None
    """Start no pod: the agent runs elsewhere, by `freshframe agent`."""


class Volume(Part):
    claim_name: Name
    """A PersistentVolumeClaim in the stream's namespace."""


class Pods(Part):
    """How a stream runs on Kubernetes. A local run ignores all but `worker.nodeSelector`."""

    agent: AgentPod = AgentPod()
    """The pod that holds the camera connection."""
    worker: WorkerPod = WorkerPod()
    """The inference pod."""
    image_pull_secrets: Annotated[tuple[Reference, ...], Field(max_length=8)] | None = None
    """Secrets for pulling the inference image."""
    volume: Volume | None = None
    """Clips and models, mounted read-only at /data, where relative paths start."""
    service_type: Literal["ClusterIP", "NodePort", "LoadBalancer"] | None = None
    """The type of the stream's Service. An external agent needs one that it can reach."""
    service_port: Annotated[StrictInt, Field(ge=1, le=65535)] | None = None
    """The Service's port; 8080 by default. On k3s each LoadBalancer needs one of its own."""

    def over(self, defaults: Self) -> Self:
        """These settings, with `defaults` wherever they are silent."""
        own, merged = self.to_dict(), defaults.to_dict()
        nested: dict[str, Any] = {pod: merged[pod] | own[pod] for pod in ("agent", "worker")}
        return self.model_validate(merged | own | nested)
