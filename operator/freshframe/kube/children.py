"""Pure builders of what a stream owns: a worker pod, an agent pod, a Service and a Secret."""

import hashlib
import json
import posixpath
from dataclasses import dataclass
from functools import cached_property

from freshframe.control.tokens import Keyring
from freshframe.kube import labels
from freshframe.kube.api import Json
from freshframe.kube.labels import Component
from freshframe.resources import API_VERSION, VideoStream
from freshframe.resources.pods import DEFAULT_WORKER_MEMORY, Pods, WorkerPod
from freshframe.resources.units import parse_millis, parse_quantity
from freshframe_inference.protocol import AGENT_METRICS_PORT, WORKER_PORT, Role, token_digest

DEFAULT_AGENT_CPU = "50m"
DEFAULT_AGENT_MEMORY = "128Mi"
MEMORY_LIMIT_FACTOR = 4
"""A limit above the request also keeps a pod Burstable, a class that no resize may change."""

_DATA = "/data"
_SECRETS = "/secrets"
_USER = 65532
_LINGER_SECONDS = 25


@dataclass(frozen=True)
class Image:
    reference: str
    pull_policy: str = "IfNotPresent"


@dataclass(frozen=True)
class Cpu:
    request_millis: int
    limit_millis: int

    def resources(self) -> Json:
        return {
            "requests": {"cpu": f"{self.request_millis}m"},
            "limits": {"cpu": f"{self.limit_millis}m"},
        }


@dataclass(frozen=True)
class Children:
    """The objects of one generation of one stream."""

    stream: VideoStream
    settings: Pods
    """The stream's pod settings, over its pool's."""
    image: Image
    keyring: Keyring

    @cached_property
    def revisions(self) -> dict[Component, str]:
        specs = {Component.WORKER: self._worker_spec(), Component.AGENT: self._agent_spec()}
        return {
            component: hashlib.sha256(json.dumps(spec, sort_keys=True).encode()).hexdigest()[:12]
            for component, spec in specs.items()
        }

    @cached_property
    def secret_name(self) -> str:
        """Named after its content, so that the operator needs no right but to create it."""
        digest = token_digest(self.keyring.token(self.stream, Role.AGENT))
        return f"{self.stream.name}-tokens-{digest[:8]}"

    @cached_property
    def agent_cpu_millis(self) -> int:
        return parse_millis(self.settings.agent.cpu or DEFAULT_AGENT_CPU)

    @cached_property
    def agent_memory_bytes(self) -> int:
        return round(parse_quantity(self.settings.agent.memory or DEFAULT_AGENT_MEMORY))

    @cached_property
    def worker_memory_bytes(self) -> int:
        return round(parse_quantity(self.settings.worker.memory or DEFAULT_WORKER_MEMORY))

    @property
    def service_type(self) -> str:
        return self.settings.service_type or "ClusterIP"

    def secret(self) -> Json:
        tokens = {role: self.keyring.token(self.stream, role) for role in (Role.AGENT, Role.READ)}
        return self._object("Secret", self.secret_name) | {"immutable": True, "stringData": tokens}

    def service(self, worker: str) -> Json:
        service = self._object("Service", self.stream.name)
        service["metadata"]["annotations"] = {labels.TOKENS: self.secret_name}
        service["spec"] = {
            "type": self.service_type,
            "selector": {labels.WORKER: worker},
            "ports": [{"name": "http", "port": WORKER_PORT}],
            # The controller knows sooner than any probe which worker serves.
            "publishNotReadyAddresses": True,
        }
        return service

    def worker(self, suffix: str, node: str, cpu: Cpu) -> Json:
        """It has no bandwidth annotation yet: some networks would keep the first for ever."""
        pod = self._pod(Component.WORKER, suffix, self._worker_spec())
        pod["metadata"]["labels"][labels.WORKER] = pod["metadata"]["name"]
        pod["metadata"]["annotations"][labels.PLANNED_NODE] = node
        # Affinity and not nodeName, so that the scheduler still checks taints and fit.
        term = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": [node]}]}
        required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}
        pod["spec"]["affinity"] = {"nodeAffinity": required}
        for bound, amounts in cpu.resources().items():
            pod["spec"]["containers"][0]["resources"][bound] |= amounts
        return pod

    def agent(self, suffix: str) -> Json:
        return self._pod(Component.AGENT, suffix, self._agent_spec())

    def _worker_spec(self) -> Json:
        environment = self.keyring.worker_environment(self.stream) | {
            "FRESHFRAME_STATE_DIR": "/tmp",
            "FRESHFRAME_CACHE_DIR": "/tmp",
            "FRESHFRAME_SECRETS_DIR": _SECRETS,
            "FRESHFRAME_MODEL_PATH": f"{_DATA}:{_DATA}/models",
        }
        container = {
            "name": Component.WORKER,
            "args": [
                "worker",
                "--host=0.0.0.0",
                f"--port={WORKER_PORT}",
                f"--linger={_LINGER_SECONDS}",
            ],
            "env": _variables(environment),
            "ports": [{"name": "http", "containerPort": WORKER_PORT}],
            "resources": _memory(self.worker_memory_bytes),
            "readinessProbe": _probe("/readyz", "http", period_seconds=5, failures=3),
            # Patient, since with no operator to lend it CPU a small share starts slowly.
            "startupProbe": _probe("/healthz", "http", period_seconds=2, failures=150),
            "livenessProbe": _probe("/healthz", "http", period_seconds=20, failures=3),
        }
        secrets = {sink.secret_ref.name for sink in self.stream.spec.sinks if sink.secret_ref}
        mounts = {f"{_SECRETS}/{name}": name for name in sorted(secrets)}
        spec = self._spec(container, self.settings.worker, mounts)
        return spec | {"terminationGracePeriodSeconds": _LINGER_SECONDS + 5}

    def _agent_spec(self) -> Json:
        stream, source = self.stream, self.stream.spec.source
        url = posixpath.join(_DATA, source.url) if source.is_path else source.url
        environment = {
            "FRESHFRAME_WORKER_URL": f"http://{stream.name}.{stream.namespace}.svc:{WORKER_PORT}",
            "FRESHFRAME_SOURCE_URL": url,
            "FRESHFRAME_FILE_ROOT": _DATA,
        }
        mounts = {}
        if source.credentials_secret_ref:
            folder = f"{_SECRETS}/{source.credentials_secret_ref.name}"
            environment["FRESHFRAME_CREDENTIALS_DIR"] = folder
            mounts[folder] = source.credentials_secret_ref.name
        token = {"secretKeyRef": {"name": self.secret_name, "key": Role.AGENT}}
        resources = _memory(self.agent_memory_bytes)
        resources["requests"]["cpu"] = f"{self.agent_cpu_millis}m"
        container = {
            "name": Component.AGENT,
            "args": ["agent", f"--metrics=0.0.0.0:{AGENT_METRICS_PORT}"],
            "env": [*_variables(environment), {"name": "FRESHFRAME_TOKEN", "valueFrom": token}],
            "ports": [{"name": "metrics", "containerPort": AGENT_METRICS_PORT}],
            "resources": resources,
            "livenessProbe": _probe("/metrics", "metrics", period_seconds=20, failures=3)
            | {"initialDelaySeconds": 60},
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
        shared = {
            "image": self.image.reference,
            "imagePullPolicy": self.image.pull_policy,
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
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": _USER,
                "runAsGroup": _USER,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
        }

    def _pod(self, component: Component, suffix: str, spec: Json) -> Json:
        pod = self._object("Pod", f"{self.stream.name}-{component}-{suffix}")
        pod["metadata"]["labels"][labels.COMPONENT] = component
        pod["metadata"]["annotations"] = {labels.REVISION: self.revisions[component]}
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


def _variables(environment: dict[str, str]) -> list[Json]:
    """Dollars are doubled, since the kubelet would expand $(NAME) and halve $$ in a password."""
    return [{"name": name, "value": text.replace("$", "$$")} for name, text in environment.items()]


def _memory(request_bytes: int) -> Json:
    def quantity(size: int) -> str:
        return str(size) if size % 2**20 else f"{size // 2**20}Mi"

    return {
        "requests": {"memory": quantity(request_bytes)},
        "limits": {"memory": quantity(request_bytes * MEMORY_LIMIT_FACTOR)},
    }


def _probe(path: str, port: str, period_seconds: int, failures: int) -> Json:
    return {
        "httpGet": {"path": path, "port": port},
        "periodSeconds": period_seconds,
        "timeoutSeconds": 5,  # a throttled worker can take most of the default second
        "failureThreshold": failures,
    }
