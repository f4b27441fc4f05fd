"""Objects as the API server would give them."""

from freshframe.control.tokens import Keyring
from freshframe.kube.children import Children, Cpu, Image
from freshframe.kube.nodes import read_node
from freshframe.resources import VideoStream

KEYRING = Keyring(b"a key for the tests")


def children(name="gate", keyring=KEYRING, image="inference:1", **spec):
    stream = VideoStream.model_validate(
        {
            "metadata": {"name": name, "namespace": "site", "uid": f"uid-{name}"},
            "spec": {"source": {"url": "rtsp://camera.example/main"}} | spec,
        }
    )
    return Children(stream, stream.spec.pods, Image(image), keyring)


def running(pod, node="a", in_force=None, **container):
    """A built pod once its kubelet has started it."""
    own = pod["spec"]["containers"][0]
    pod["metadata"]["creationTimestamp"] = "2026-01-01T00:00:00Z"
    pod["spec"]["nodeName"] = node
    status = {
        "name": own["name"],
        "state": {"running": {}},
        "resources": in_force.resources() if in_force else own["resources"],
    }
    pod["status"] = {"phase": "Running", "podIP": "10.0.0.7"}
    pod["status"]["containerStatuses"] = [status | container]
    return pod


def worker(of, millis=100, node="a", suffix="1", **options):
    return running(of.worker(suffix, node, Cpu(millis, millis)), node, **options)


def machine(name="a", cpu="1", memory="8Gi", pods="110", ready="True", metadata=None, **spec):
    status = {
        "allocatable": {"cpu": cpu, "memory": memory, "pods": pods},
        "conditions": [{"type": "Ready", "status": ready}],
    }
    return read_node(
        {"metadata": {"name": name} | (metadata or {}), "spec": spec, "status": status}
    )
