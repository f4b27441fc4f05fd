"""Pure builders of what a stream owns: a worker pod, an agent pod, a Service and a Secret."""

import hashlib
import json
import math
import posixpath
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from freshframe.control.tokens import Keyring
from freshframe.kube.client.api import Json
from freshframe.kube.objects import labels
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.limits import Limits
from freshframe.kube.objects.quantities import Cpu, Qos, Resources, whole_steps
from freshframe.resources import API_VERSION, GROUP, VideoStream
from freshframe.resources.accelerator import Accelerator
from freshframe.resources.pods import (
    DEFAULT_AGENT_CPU_MILLIS,
    DEFAULT_WORKER_MEMORY,
    Pods,
    WorkerPod,
)
from freshframe.resources.units import parse_millis, parse_quantity
from freshframe_inference.protocol import AGENT_METRICS_PORT, WORKER_PORT, Role, token_digest

DEFAULT_AGENT_MEMORY = "128Mi"
MEMORY_LIMIT_FACTOR = 4
"""A limit above the request also keeps a pod Burstable, a class that no resize may change."""

_DATA = "/data"
_SECRETS = "/secrets"
_LINGER_SECONDS = 25
_FOR_EVER = 2**31 - 1


@dataclass(frozen=True)
class Image:
    reference: str
    pull_policy: str = "IfNotPresent"


@dataclass(frozen=True)
class Installation:
    """What the operator's own options give to every stream."""

    image: Image
    keyring: Keyring
    model_store_url: str | None = None


@dataclass(frozen=True)
class Children:
    """The objects of one generation of one stream."""

    stream: VideoStream
    settings: Pods
    """The stream's pod settings, over its pool's."""
    installation: Installation
    limits: Limits = field(default_factory=Limits)
    """Applied as a pod is made, so that a new LimitRange replaces none."""
    accelerator: Accelerator | None = None
    rule_secrets: frozenset[str] = frozenset()
    """Those of the rules that select it."""

    @cached_property
    def revisions(self) -> dict[Component, str]:
        def digest(spec: Json, placing: WorkerPod) -> str:
            content = json.dumps([spec, placing.labels, placing.annotations], sort_keys=True)
            return hashlib.sha256(content.encode()).hexdigest()[:12]

        return {
            Component.WORKER: digest(self._worker_spec(), self.settings.worker),
            Component.AGENT: digest(self._agent_spec(), self.settings.agent),
        }

    @cached_property
    def secret_name(self) -> str:
        """Named after its content, so that the operator needs no right but to create it."""
        digest = token_digest(self.installation.keyring.token(self.stream, Role.AGENT))
        return f"{self.stream.name}-tokens-{digest[:8]}"

    @cached_property
    def agent_requests(self) -> Resources:
        """The least. Its CPU request follows its use."""
        agent = self.settings.agent
        if agent.external:
            return Resources()
        cpu_millis = max(parse_millis(agent.cpu or 0), self.limits.cpu_millis.least)
        return Resources(cpu_millis, self._memory_bytes(agent.memory or DEFAULT_AGENT_MEMORY), 1)

    @cached_property
    def worker_memory_bytes(self) -> int:
        return self._memory_bytes(self.settings.worker.memory or DEFAULT_WORKER_MEMORY)

    def first_memory_bytes(self, component: Component) -> int:
        """The request with which a pod is made. It then follows what is measured."""
        is_worker = component is Component.WORKER
        return self.worker_memory_bytes if is_worker else self.agent_requests.memory_bytes

    @property
    def device(self) -> str | None:
        """The extended resource of which its worker takes one."""
        return self.accelerator.resource if self.accelerator else None

    @property
    def service_port(self) -> int:
        return self.settings.service_port or WORKER_PORT

    @property
    def service_type(self) -> str:
        return self.settings.service_type or "ClusterIP"

    def secret(self) -> Json:
        tokens = {
            role: self.installation.keyring.token(self.stream, role)
            for role in (Role.AGENT, Role.READ)
        }
        return self._object("Secret", self.secret_name) | {"immutable": True, "stringData": tokens}

    def service(self, worker: str) -> Json:
        service = self._object("Service", self.stream.name)
        service["metadata"]["annotations"] = {labels.TOKENS: self.secret_name}
        service["spec"] = {
            "type": self.service_type,
            "selector": {labels.WORKER: worker},
            "ports": [{"name": "http", "port": self.service_port, "targetPort": WORKER_PORT}],
            # The controller knows sooner than any probe which worker serves.
            "publishNotReadyAddresses": True,
        }
        return service

    def worker(self, suffix: str, node: str, cpu: Cpu) -> Json:
        """It has no bandwidth annotation yet: some networks would keep the first for ever."""
        pod = self._pod(Component.WORKER, suffix, self._worker_spec(), self.settings.worker)
        pod["metadata"]["labels"][labels.WORKER] = pod["metadata"]["name"]
        pod["metadata"]["annotations"][labels.PLANNED_NODE] = node
        # Affinity and not nodeName, so that the scheduler still checks taints and fit.
        pod["spec"]["affinity"] = _node_affinity("In", [node])
        resources = self._resources(self.worker_memory_bytes, cpu)
        if self.accelerator:
            pod["metadata"]["annotations"][labels.PROVIDER] = self.accelerator.provider
        if self.device:
            for bound in resources.values():
                bound[self.device] = "1"
        pod["spec"]["containers"][0]["resources"] = resources
        return pod

    def agent(
        self,
        suffix: str,
        avoids: Collection[str] = (),
        node: str | None = None,
        cpu_millis: int = DEFAULT_AGENT_CPU_MILLIS,
    ) -> Json:
        """It only prefers its node, since the scheduler alone knows of volumes and of memory."""
        pod = self._pod(Component.AGENT, suffix, self._agent_spec(), self.settings.agent)
        if avoids:
            pod["metadata"]["annotations"][labels.AVOIDS] = " ".join(sorted(avoids))
            pod["spec"]["affinity"] = _node_affinity("NotIn", sorted(avoids))
        if node:
            pod["metadata"]["annotations"][labels.PREFERRED_NODE] = node
            affinity = pod["spec"].setdefault("affinity", {}).setdefault("nodeAffinity", {})
            affinity["preferredDuringSchedulingIgnoredDuringExecution"] = [
                {"weight": 100, "preference": _node_term("In", [node])}
            ]
        pod["spec"]["containers"][0]["resources"] = self._resources(
            self.agent_requests.memory_bytes, self.agent_cpu(cpu_millis)
        )
        return pod

    def agent_cpu(self, millis: int, held_limit_millis: int = 0) -> Cpu:
        """It has no limit, unless a LimitRange insists on one, would add its own, or has."""
        allowed = self.limits.cpu_millis
        request = max(whole_steps(min(millis, allowed.most)), self.agent_requests.cpu_millis)
        given = max(allowed.default, held_limit_millis)
        request, limit = allowed.fit(request, max(given, 2 * request) if given else math.inf)
        return Cpu(request, 0 if limit == math.inf else int(limit))

    def _memory_bytes(self, quantity: str) -> int:
        return max(round(parse_quantity(quantity)), self.limits.memory_bytes.least)

    def _resources(self, memory_bytes: int, cpu: Cpu) -> Json:
        _, limit_bytes = self.limits.memory_bytes.fit(
            memory_bytes, memory_bytes * MEMORY_LIMIT_FACTOR
        )
        if (
            limit_bytes == memory_bytes > self.limits.memory_bytes.least
            and self.limits.memory_bytes.ratio > 1
        ):
            memory_bytes -= 1  # to stay Burstable
        qos = Qos.BURSTABLE_BY_CPU if limit_bytes == memory_bytes else Qos.BURSTABLE
        resources: Json = {"limits": {}} | self.limits.in_class(cpu, qos).resources()
        resources["requests"]["memory"] = memory_quantity(memory_bytes)
        resources["limits"]["memory"] = memory_quantity(int(limit_bytes))
        return resources

    def _worker_spec(self) -> Json:
        environment = self.installation.keyring.worker_environment(self.stream) | {
            "FRESHFRAME_STATE_DIR": "/tmp",
            "FRESHFRAME_CACHE_DIR": "/tmp",
            "FRESHFRAME_SECRETS_DIR": _SECRETS,
            "FRESHFRAME_MODEL_PATH": f"{_DATA}:{_DATA}/models",
        }
        if store := self.installation.model_store_url:
            environment["FRESHFRAME_MODEL_STORE"] = store
        container = {
            "name": Component.WORKER,
            "args": [
                "worker",
                "--host=::",
                f"--port={WORKER_PORT}",
                f"--linger={_LINGER_SECONDS}",
            ],
            "env": _variables(environment),
            "ports": [{"name": "http", "containerPort": WORKER_PORT}],
            "resources": {"requests": {"memory": self.settings.worker.memory}},
            "readinessProbe": _probe("/readyz", "http", period_seconds=5, failures=3),
            # Patient, since with no operator to lend it CPU a small share starts slowly.
            "startupProbe": _probe("/healthz", "http", period_seconds=2, failures=150),
            "livenessProbe": _probe("/healthz", "http", period_seconds=20, failures=3),
        }
        secrets = {sink.secret_ref.name for sink in self.stream.spec.sinks if sink.secret_ref}
        mounts = {f"{_SECRETS}/{name}": name for name in sorted(secrets | self.rule_secrets)}
        spec = self._spec(container, self.settings.worker, mounts)
        if self.accelerator:
            _give_access(spec, self.accelerator)
        return spec | {"terminationGracePeriodSeconds": _LINGER_SECONDS + 5}

    def _agent_spec(self) -> Json:
        stream, source = self.stream, self.stream.spec.source
        url = posixpath.join(_DATA, source.url) if source.is_path else source.url
        environment = {
            "FRESHFRAME_WORKER_URL": f"http://{stream.name}.{stream.namespace}.svc:{self.service_port}",
            "FRESHFRAME_SOURCE_URL": url,
            "FRESHFRAME_FILE_ROOT": _DATA,
        } | source.agent_environment()
        mounts = {}
        if source.credentials_secret_ref:
            folder = f"{_SECRETS}/{source.credentials_secret_ref.name}"
            environment["FRESHFRAME_CREDENTIALS_DIR"] = folder
            mounts[folder] = source.credentials_secret_ref.name
        token = {"secretKeyRef": {"name": self.secret_name, "key": Role.AGENT}}
        agent = self.settings.agent
        container = {
            "name": Component.AGENT,
            "args": ["agent", f"--metrics=[::]:{AGENT_METRICS_PORT}"],
            "env": [*_variables(environment), {"name": "FRESHFRAME_TOKEN", "valueFrom": token}],
            "ports": [{"name": "metrics", "containerPort": AGENT_METRICS_PORT}],
            "resources": {"requests": {"memory": agent.memory, "cpu": agent.cpu}},
            # Passed once it has reached a worker, until when the agent before it is kept.
            "startupProbe": _probe("/readyz", "metrics", period_seconds=1, failures=_FOR_EVER),
            "livenessProbe": _probe("/metrics", "metrics", period_seconds=20, failures=3),
        }
        spec = self._spec(container, self.settings.agent, mounts)
        return spec | {"terminationGracePeriodSeconds": 5}

    def _spec(self, container: Json, placing: WorkerPod, secret_mounts: dict[str, str]) -> Json:
        """What both pods share, which meets the restricted Pod Security profile."""
        volumes: list[Json] = [{"name": "tmp", "emptyDir": {}}]
        mounts: list[Json] = [{"name": "tmp", "mountPath": "/tmp"}]
        if volume := self.settings.volume:
            claim = {"claimName": volume.claim_name, "readOnly": True}
            volumes.append({"name": "data", "persistentVolumeClaim": claim})
            mounts.append({"name": "data", "mountPath": _DATA, "readOnly": True})
        for index, (folder, name) in enumerate(secret_mounts.items()):
            # Optional, so that the process starts and can say what is missing.
            secret = {"secretName": name, "optional": True}
            volumes.append({"name": f"secret-{index}", "secret": secret})
            mounts.append({"name": f"secret-{index}", "mountPath": folder, "readOnly": True})
        ours = {variable["name"] for variable in container["env"]}
        theirs = [each.to_dict() for each in placing.env or () if each.name not in ours]
        shared = {
            "env": [*container["env"], *theirs],
            "image": self.installation.image.reference,
            "imagePullPolicy": self.installation.image.pull_policy,
            "volumeMounts": mounts,
            "securityContext": {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            },
        }
        return {
            "containers": [container | shared],
            "volumes": volumes,
            "nodeSelector": placing.node_selector or {},
            "tolerations": [toleration.to_dict() for toleration in placing.tolerations or ()],
            "imagePullSecrets": [ref.to_dict() for ref in self.settings.image_pull_secrets or ()],
            "priorityClassName": placing.priority_class_name or "",
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "securityContext": {
                "runAsNonRoot": True,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
        }

    def _pod(self, component: Component, suffix: str, spec: Json, placing: WorkerPod) -> Json:
        pod = self._object("Pod", f"{self.stream.name}-{component}-{suffix}")
        metadata = pod["metadata"]
        metadata["labels"] = (
            _users(placing.labels) | metadata["labels"] | {labels.COMPONENT: component}
        )
        metadata["annotations"] = _users(placing.annotations) | {
            labels.REVISION: self.revisions[component]
        }
        return pod | {"spec": spec}

    def _object(self, kind: str, name: str) -> Json:
        stream = self.stream
        owner = {
            "apiVersion": API_VERSION,
            "kind": stream.kind,
            "name": stream.name,
            "uid": stream.metadata.uid,
            "controller": True,  # or `kubectl drain` would refuse the pod
        }
        metadata = {
            "name": name,
            "namespace": stream.namespace,
            "labels": {labels.MANAGED_BY: labels.MANAGER, labels.STREAM: stream.name},
            "ownerReferences": [owner],
        }
        return {"apiVersion": "v1", "kind": kind, "metadata": metadata}


def _give_access(spec: Json, accelerator: Accelerator) -> None:
    container = spec["containers"][0]
    container["image"] = accelerator.image or container["image"]
    # For the revision alone: another device or provider is tried in a new pod, beside the old.
    # So is another CPU, since a resize can cost a container its device.
    container["resources"]["device"] = accelerator.resource, accelerator.provider, accelerator.cpu
    if accelerator.runtime_class_name:
        spec["runtimeClassName"] = accelerator.runtime_class_name
    if accelerator.supplemental_groups:
        spec["securityContext"]["supplementalGroups"] = list(accelerator.supplemental_groups)


def _variables(environment: dict[str, str]) -> list[Json]:
    """Dollars are doubled, since the kubelet would expand $(NAME) and halve $$ in a password."""
    return [{"name": name, "value": text.replace("$", "$$")} for name, text in environment.items()]


def _users(pairs: dict[str, str] | None) -> dict[str, str]:
    """Without the keys by which the operator knows its pods."""
    ours = (f"{GROUP}/", labels.INGRESS_BANDWIDTH)
    return {key: value for key, value in (pairs or {}).items() if not key.startswith(ours)}


def _node_term(operator: str, nodes: list[str]) -> Json:
    fields = [{"key": "metadata.name", "operator": operator, "values": [node]} for node in nodes]
    return {"matchFields": fields}


def _node_affinity(operator: str, nodes: list[str]) -> Json:
    terms = {"nodeSelectorTerms": [_node_term(operator, nodes)]}
    return {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": terms}}


def memory_quantity(size: int) -> str:
    return str(size) if size % 2**20 else f"{size // 2**20}Mi"


def _probe(path: str, port: str, period_seconds: int, failures: int) -> Json:
    return {
        "httpGet": {"path": path, "port": port},
        "periodSeconds": period_seconds,
        "timeoutSeconds": 5,  # a throttled worker can take most of the default second
        "failureThreshold": failures,
    }
