"""One cluster, named explicitly, with the chart and the faults.

FRESHFRAME_TEST_KUBECONFIG  the cluster; hack/cluster/enter.sh sets it
FRESHFRAME_TEST_VALUES      for a cluster of your own: Helm values that name its images
FRESHFRAME_TEST_RELEASE     if set, the last release is installed, to see a new test fail on it
FRESHFRAME_TEST_NODE_DATA   for a cluster of your own: where its nodes have the test data
"""

import base64
import contextlib
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

import httpx
import pytest

from testbed import needs, release
from tests.cluster.harness.waiting import eventually

NAMESPACE = "freshframe"
SLOT_SECONDS = 3
POOL = {"slot": f"{SLOT_SECONDS}s", "minAccuracyPercent": 70, "nodeBandwidth": "30M"}
CHART = needs.ROOT / "helm/freshframe"
OURS = "/apis/freshframe.dev/v1alpha1"
TLS = httpx.create_ssl_context()
"""Unused, but costly to make for each request."""


class Cluster(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self.kubeconfig = os.environ["FRESHFRAME_TEST_KUBECONFIG"]
        self.address = os.environ.get("FRESHFRAME_TEST_ADDRESS")
        """Where pods reach this process. Known only on the cluster of hack/cluster."""
        self._forwards = {}
        # Polling through one proxy costs a hundredth of what a kubectl for each look would.
        self.socket = socket = Path(self.enter_context(tempfile.TemporaryDirectory())) / "api"
        self._background("proxy", f"--unix-socket={socket}").stdout.readline()
        transport = httpx.HTTPTransport(uds=str(socket))
        self._api = self.enter_context(
            httpx.Client(transport=transport, base_url="http://localhost", timeout=20)
        )

    def run(self, program, *arguments, input=None, check=True):
        command = [program, f"--kubeconfig={self.kubeconfig}", *map(str, arguments)]
        done = subprocess.run(command, input=input, capture_output=True, text=True, timeout=400)
        assert not (check and done.returncode), f"{' '.join(command)}: {done.stderr}"
        return done

    def kubectl(self, *arguments, **options):
        return self.run("kubectl", *arguments, **options).stdout

    def get(self, path, **query):
        response = self._api.get(path, params=query)
        assert response.is_success, response.text
        return response.json()

    def patch(self, path, change):
        headers = {"Content-Type": "application/merge-patch+json"}
        response = self._api.patch(path, content=json.dumps(change), headers=headers)
        assert response.is_success, response.text

    def would_accept(self, path, item):
        query = {"dryRun": "All", "fieldValidation": "Strict"}
        response = self._api.post(path, json=item, params=query)
        assert response.status_code in (201, 400, 422), response.text
        return response.is_success

    def apply(self, *objects):
        listed = {"apiVersion": "v1", "kind": "List", "items": objects}
        self.kubectl("apply", "-f", "-", input=json.dumps(listed))

    def pods(self, namespace, selector=""):
        return self.get(f"/api/v1/namespaces/{namespace}/pods", labelSelector=selector)["items"]

    def secret(self, namespace, name, key):
        data = self.get(f"/api/v1/namespaces/{namespace}/secrets/{name}")["data"]
        return base64.b64decode(data[key]).decode()

    def create_namespace(self, name):
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        metadata = {"name": name, "labels": labels}
        self.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})

    def nodes(self):
        """The names of those that take ordinary pods."""
        listed = self.get("/api/v1/nodes")["items"]
        return [node["metadata"]["name"] for node in listed if not node["spec"].get("taints")]

    def url(self, kind, resource):
        """Port 8080 of a pod or Service: directly where there is a route, or else forwarded."""
        if self.address:
            host = resource["status"]["podIP"] if kind == "pod" else resource["spec"]["clusterIP"]
            return f"http://{host}:8080"
        metadata = resource["metadata"]
        process, url = self._forwards.get(metadata["uid"], (None, None))
        if process is None or process.poll() is not None:
            target = f"{kind}/{metadata['name']}"
            process = self._background("port-forward", "-n", metadata["namespace"], target, ":8080")
            listening = re.search(r"127\.0\.0\.1:\d+", process.stdout.readline())
            assert listening, f"cannot forward to {target}"
            url = f"http://{listening[0]}"
            self._forwards[metadata["uid"]] = process, url
        return url

    def _background(self, *arguments):
        command = ["kubectl", f"--kubeconfig={self.kubeconfig}", *arguments]
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    # The product.

    def install(self, *options, released=None):
        """Install the chart, or upgrade it, in a namespace under the restricted profile.

        `released` is a release's commit. Returns what Helm prints.
        """
        self.create_namespace(NAMESPACE)
        released = released or (os.environ.get("FRESHFRAME_TEST_RELEASE") and release.LATEST)
        chart = release.checkout(released) / "helm/freshframe" if released else CHART
        own = os.environ.get("FRESHFRAME_TEST_VALUES")
        values = {"defaultPool": {"spec": POOL}} | (
            {} if own else {"images": {"pullPolicy": "Never"}}
        )
        command = ["upgrade", "--install", "freshframe", chart, "-n", NAMESPACE, "--wait"]
        files = ["-f", "-", *(["-f", own] if own else [])]
        notes = self.run("helm", *command, *files, *options, input=json.dumps(values)).stdout
        self.await_operators()
        return notes

    def uninstall(self):
        self.run("helm", "uninstall", "freshframe", "-n", NAMESPACE, "--wait")
        eventually(lambda: not self.pods(NAMESPACE))

    def operator(self):
        """The pod that leads."""

        def leader():
            lease = self.get(
                f"/apis/coordination.k8s.io/v1/namespaces/{NAMESPACE}/leases/freshframe"
            )
            name = lease["spec"]["holderIdentity"].rpartition("-")[0]
            pod = self.get(f"/api/v1/namespaces/{NAMESPACE}/pods/{name}")
            assert "deletionTimestamp" not in pod["metadata"]
            return pod

        return eventually(leader)

    def operator_logs(self):
        selector = "--selector=app.kubernetes.io/name=freshframe"
        return self.kubectl("-n", NAMESPACE, "logs", selector, "--tail=-1", "--prefix", check=False)

    def await_operators(self):
        """Every replica is up, and the dashboard's Service leads to the one that leads."""

        def settled():
            deployments = self.get(f"/apis/apps/v1/namespaces/{NAMESPACE}/deployments")["items"]
            wanted = sum(each["spec"]["replicas"] for each in deployments)
            ready = sum(each["status"].get("readyReplicas", 0) for each in deployments)
            assert ready == len(self.pods(NAMESPACE)) == wanted
            url, _ = self.dashboard()
            return httpx.get(f"{url}/healthz", timeout=2, trust_env=False, verify=TLS).is_success

        eventually(settled)

    @contextlib.contextmanager
    def without_operator(self):
        def scale(replicas):
            self.kubectl(
                "-n", NAMESPACE, "scale", "deployment/freshframe", f"--replicas={replicas}"
            )

        replicas = len(self.pods(NAMESPACE))
        scale(0)
        try:
            eventually(lambda: not self.pods(NAMESPACE))
            yield
        finally:
            scale(replicas)
            self.await_operators()

    def store_model(self, file):
        """By the documented command."""
        command = ["kubectl", f"--kubeconfig={self.kubeconfig}", "-n", NAMESPACE, "exec", "-i"]
        with file.open("rb") as model:
            command += ["service/freshframe", "--", "freshframe", "store"]
            return subprocess.check_output(command, stdin=model, timeout=120).decode().strip()

    def dashboard(self):
        """Its address and its token."""
        service = self.get(f"/api/v1/namespaces/{NAMESPACE}/services/freshframe")
        return self.url("service", service), self.secret(NAMESPACE, "freshframe", "dashboardToken")

    def pool(self):
        return self.get(f"{OURS}/edgepools/default")

    def set_pool(self, **spec):
        self.patch(f"{OURS}/edgepools/default", {"spec": spec})

    def set_bandwidth(self, node, quantity):
        annotations = {"freshframe.dev/bandwidth": quantity}
        self.patch(f"/api/v1/nodes/{node}", {"metadata": {"annotations": annotations}})

    def confine_workers(self, node):
        """Workers elsewhere make a planned move to this node. None opens all nodes again."""
        self.set_pool(nodeSelector=node and {"kubernetes.io/hostname": node})

    def taint(self, node, effect):
        """None removes it."""
        taints = self.get(f"/api/v1/nodes/{node}")["spec"].get("taints", [])
        taints = [taint for taint in taints if taint["key"] != "pressure"]
        taints += [{"key": "pressure", "effect": effect}] if effect else []
        self.patch(f"/api/v1/nodes/{node}", {"spec": {"taints": taints}})

    def cordon(self, node, cordoned=True):
        self.patch(f"/api/v1/nodes/{node}", {"spec": {"unschedulable": cordoned}})

    # Faults. They reach into the machines, so a test that needs one is skipped on another cluster.

    def needs_own_machines(self):
        if not self.address:
            pytest.skip("needs the cluster of hack/cluster")

    def signal(self, pod, name="SIGKILL"):
        """Signal a pod's process from outside, as the kernel would. SIGSTOP stalls it."""
        container = pod["status"]["containerStatuses"][0]["containerID"].rpartition("/")[2]
        self._fault("signal", pod["spec"]["nodeName"], container, name)

    def node_cut_off(self, node):
        return self._during(("cut", node), ("reconnect", node))

    def link_slowed(self, node, rate):
        return self._during(("slow", node, rate), ("unslow", node))

    def nodes_parted(self):
        """Each reaches the API server, but not the other."""
        return self._during(("part-nodes",), ("join-nodes",))

    def image_missing(self, node):
        return self._during(("hide-image", node), ("show-image", node))

    def api_frozen(self):
        return self._during(("freeze-api",), ("thaw-api",))

    @contextlib.contextmanager
    def _during(self, fault, mending):
        self._fault(*fault)
        try:
            yield
        finally:
            self._fault(*mending)

    def _fault(self, *arguments):
        self.needs_own_machines()
        subprocess.run([needs.ROOT / "hack/cluster/fault.sh", *arguments], check=True, timeout=60)
