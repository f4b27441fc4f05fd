"""A namespace of streams, under the restricted profile, with the test data on a claim."""

import contextlib
import os
import secrets

import httpx

from freshframe.resources.units import parse_millis
from testbed import needs
from tests.cluster.harness.cluster import NAMESPACE, OURS, POOL, TLS
from tests.cluster.harness.waiting import eventually

FOOTAGE = {
    "source": {"url": "clips/vtest.avi"},
    "models": ["yolox-nano"],
    "resolutions": [192, 256],
    "classes": ["person"],
}
FRAME_BY_FRAME = {"mode": "FrameByFrame"}
"""Under which a share is also the limit."""
HEADROOM_MILLIS = 100


def on(node):
    return {"nodeSelector": {"kubernetes.io/hostname": node}}


class Site:
    """Leaving it removes all that it made, and undoes changes to the nodes and the pool."""

    def __init__(self, cluster, namespace=None):
        self.cluster = cluster
        self.namespace = namespace or f"site-{secrets.token_hex(3)}"
        self.nodes = cluster.nodes()
        self._label = {"freshframe.dev/test-site": self.namespace}

    def __enter__(self):
        needs.data("models/yolox_nano.onnx")
        folder = os.environ.get("FRESHFRAME_TEST_NODE_DATA", str(needs.DATA.resolve()))
        shared = {"accessModes": ["ReadOnlyMany"], "storageClassName": ""}
        size = {"storage": "1Gi"}
        volume = shared | {
            "capacity": size,
            "hostPath": {"path": folder},
            "claimRef": {"namespace": self.namespace, "name": "footage"},
        }
        claim = shared | {"resources": {"requests": size}, "volumeName": self.namespace}
        self.cluster.create_namespace(self.namespace)
        self.create("PersistentVolume", self.namespace, spec=volume)
        self.create("PersistentVolumeClaim", "footage", spec=claim)
        eventually(lambda: self.get("persistentvolumeclaims/footage")["status"]["phase"] == "Bound")
        eventually(lambda: self.get("serviceaccounts/default"))
        return self

    def __exit__(self, *_):
        selector = "--selector={}={}".format(*next(iter(self._label.items())))
        self.kubectl("delete", "videostreams", "--all")
        self.kubectl("delete", "pods", "--all", "--grace-period=1")
        self.cluster.kubectl(
            "delete",
            "inferencemodels,pv,mutatingadmissionpolicybindings,mutatingadmissionpolicies",
            selector,
            "--wait=false",
        )
        self.cluster.kubectl("delete", "namespace", self.namespace, "--wait=false")
        for node in self.nodes:
            self.cluster.cordon(node, False)
            self.cluster.taint(node, None)
            self.cluster.set_bandwidth(node, None)
        self.cluster.set_pool(**POOL, nodeSelector=None)
        eventually(lambda: not self.pods() and self.cluster.nodes() == self.nodes)
        self.cluster.await_operators()

    def kubectl(self, *arguments, **options):
        return self.cluster.kubectl("-n", self.namespace, *arguments, **options)

    def get(self, path, **query):
        return self.cluster.get(f"/api/v1/namespaces/{self.namespace}/{path}", **query)

    def pods(self, selector=""):
        return self.cluster.pods(self.namespace, selector)

    def manifest(self, kind, name, **fields):
        ours = kind in ("VideoStream", "InferenceModel", "EdgePool", "AlertRule", "StreamPreset")
        metadata = {"name": name, "namespace": self.namespace, "labels": self._label}
        version = "freshframe.dev/v1alpha1" if ours else "v1"
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **fields}

    def create(self, kind, name, **fields):
        self.cluster.apply(self.manifest(kind, name, **fields))

    def stream(self, name, pods=None, **spec):
        """YOLOX-Nano on real footage, but for the fields given."""
        pods = {k: v for k, v in ({"volume": {"claimName": "footage"}} | (pods or {})).items() if v}
        self.create("VideoStream", name, spec=FOOTAGE | spec | {"pods": pods})
        return Stream(self, name)

    def stored_model(self):
        """The name of a YOLOX-Nano that is on no volume, and whose URL leads nowhere."""
        digest = self.cluster.store_model(needs.data("models/yolox_nano.onnx"))
        source = {"url": "http://origin.invalid/stored.onnx", "sha256": digest}
        self.create("InferenceModel", "stored", spec={"format": "YOLOX", "source": source})
        return "stored"

    def mutate_pods(self, name, condition, patch):
        """As a service mesh or OpenShift would: a JSON patch, in CEL, on each new pod."""
        self._mutate("pods", name, condition, patch)
        # The API server shows no sign of having loaded a policy, but it loads them in order.
        mark = "[JSONPatch{op: 'add', path: '/immutable', value: true}]"
        self._mutate("configmaps", f"after-{name}", f"object.metadata.name == '{name}'", mark)
        trial = ("create", "configmap", name, "--dry-run=server", "-o=jsonpath={.immutable}")
        eventually(lambda: self.kubectl(*trial) == "true")

    def _mutate(self, resource, name, condition, patch):
        rule = {
            "apiGroups": [""],
            "apiVersions": ["v1"],
            "operations": ["CREATE"],
            "resources": [resource],
        }
        here = {"matchLabels": {"kubernetes.io/metadata.name": self.namespace}}
        policy = {
            "matchConstraints": {"resourceRules": [rule], "namespaceSelector": here},
            "matchConditions": [{"name": "applies", "expression": condition}],
            "reinvocationPolicy": "Never",
            "mutations": [{"patchType": "JSONPatch", "jsonPatch": {"expression": patch}}],
        }
        name, version = (
            f"{self.namespace}-{name}",
            {"apiVersion": "admissionregistration.k8s.io/v1"},
        )
        self.cluster.apply(
            self.manifest("MutatingAdmissionPolicy", name, spec=policy) | version,
            self.manifest("MutatingAdmissionPolicyBinding", name, spec={"policyName": name})
            | version,
        )

    @contextlib.contextmanager
    def only_on(self, node):
        """Meanwhile new pods can go nowhere else."""
        others = [other for other in self.nodes if other != node]
        for other in others:
            self.cluster.cordon(other)
        yield
        for other in others:
            self.cluster.cordon(other, False)

    def other_than(self, node):
        return next(other for other in self.nodes if other != node)

    def uids(self):
        return {pod["metadata"]["uid"] for pod in self.pods()}

    def unrequested_millis(self, node):
        allocatable = self.cluster.get(f"/api/v1/nodes/{node}")["status"]["allocatable"]["cpu"]
        there = self.cluster.get("/api/v1/pods", fieldSelector=f"spec.nodeName={node}")["items"]
        taken = sum(
            parse_millis(container["resources"].get("requests", {}).get("cpu", 0))
            for pod in there
            for container in pod["spec"]["containers"]
        )
        return parse_millis(allocatable) - taken

    def leave_cpu(self, node, millis):
        """Fill a node with somebody else's pod, until streams can have only this much."""
        request = self.unrequested_millis(node) - HEADROOM_MILLIS - millis
        template = self.cluster.operator()["spec"]
        container = {
            key: template["containers"][0][key]
            for key in ("name", "image", "imagePullPolicy", "securityContext")
        }
        container |= {
            "command": ["sleep", "infinity"],
            "resources": {"requests": {"cpu": f"{request}m"}},
        }
        spec = {
            "nodeName": node,
            "containers": [container],
            "securityContext": template["securityContext"],
            "terminationGracePeriodSeconds": 1,
        }
        self.create("Pod", f"filler-{node}", spec=spec)

    def describe(self):
        """All that a user could look at: to explain a failure, or to search for a password."""
        cluster = self.cluster
        parts = [
            self.kubectl("get", "videostreams,pods", "-o", "wide"),
            self.kubectl("get", "videostreams", "-o", "jsonpath={.items[*].status.conditions}"),
            self.kubectl("get", "events", "--sort-by=.lastTimestamp"),
            cluster.kubectl("-n", NAMESPACE, "get", "pods", "-o", "wide"),
            cluster.operator_logs(),
        ]
        for pod in self.pods():
            parts.append(self.kubectl("logs", "--prefix", pod["metadata"]["name"], check=False))
        return "\n".join(parts)


class Stream:
    def __init__(self, site, name):
        self.site, self.cluster, self.name = site, site.cluster, name
        self._path = f"{OURS}/namespaces/{site.namespace}/videostreams/{name}"

    def status(self):
        return self.cluster.get(self._path)["status"]

    def change(self, **spec):
        self.cluster.patch(self._path, {"spec": spec})

    def conditions(self):
        return {condition["type"]: condition for condition in self.status().get("conditions", ())}

    def await_reason(self, kind, reason):
        def has_reason():
            conditions = self.conditions()
            assert conditions[kind]["reason"] == reason, conditions
            return conditions[kind]

        return eventually(has_reason)

    def await_ready(self):
        """Serving, with its share in force. Returns the status."""

        def ready():
            conditions = self.conditions()
            for kind in ("Ready", "ResourcesApplied"):
                assert conditions[kind]["status"] == "True", conditions
            return self.status()

        return eventually(ready)

    def pods(self, component):
        selector = f"freshframe.dev/stream={self.name},app.kubernetes.io/component={component}"
        return self.site.pods(selector)

    def await_event(self, reason):
        eventually(lambda: reason in self.site.kubectl("events", f"--for=videostream/{self.name}"))

    def evidence(self):
        return sum(option["evidence"] for option in self.status()["profile"]["options"])

    def service(self):
        return self.site.get(f"services/{self.name}")

    def worker(self):
        """The one that the stream's Service leads to."""
        name = self.service()["spec"]["selector"]["freshframe.dev/worker"]
        return self.site.get(f"pods/{name}")

    def token(self, role):
        name = self.service()["metadata"]["annotations"]["freshframe.dev/tokens"]
        return self.cluster.secret(self.site.namespace, name, role)

    def request(self, method, path, token=None, **options):
        url = self.cluster.url("service", self.service()) + path
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        options = {"timeout": 20, "trust_env": False, "verify": TLS} | options
        return httpx.request(method, url, headers=headers, **options)

    def read(self, path, **options):
        response = self.request("GET", path, self.token("read"), **options)
        assert response.is_success, response.text
        return response.json()

    def cpu_quota_millis(self):
        """As the kernel has it, under either version of cgroups. The period is 100 ms."""
        script = "cd /sys/fs/cgroup; cat cpu.max 2>/dev/null || cat cpu/cpu.cfs_quota_us"
        name = self.worker()["metadata"]["name"]
        return int(self.site.kubectl("exec", name, "--", "sh", "-c", script).split()[0]) // 100
