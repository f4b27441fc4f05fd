"""Objects as the API server would give them."""

from freshframe.control.tokens import Keyring
from freshframe.kube.objects.children import Children, Image, Installation
from freshframe.kube.objects.quantities import Cpu
from freshframe.kube.reading.nodes import read_node
from freshframe.resources import VideoStream

KEYRING = Keyring(b"a key for the tests")
INSTALLATION = Installation(Image("inference:1"), KEYRING)


def children(name="gate", keyring=KEYRING, image="inference:1", **spec):
    stream = VideoStream.model_validate(
        {
            "metadata": {"name": name, "namespace": "site", "uid": f"uid-{name}"},
            "spec": {"source": {"url": "rtsp://camera.example/main"}} | spec,
        }
    )
    return Children(stream, stream.spec.pods, Installation(Image(image), keyring))


def running(pod, node="a", in_force=None, **container):
    """A built pod once its kubelet has started it."""
    own = pod["spec"]["containers"][0]
    pod["metadata"]["creationTimestamp"] = "2026-01-01T00:00:00Z"
    pod["spec"]["nodeName"] = node
    status = {
        "name": own["name"],
        "state": {"running": {}},
        "started": True,
        "resources": in_force.resources() if in_force else own["resources"],
    }
    pod["status"] = {"phase": "Running", "podIP": "10.0.0.7"}
    pod["status"]["containerStatuses"] = [status | container]
    return pod


def worker(of, millis=100, node="a", suffix="1", **options):
    return running(of.worker(suffix, node, Cpu(millis, millis)), node, **options)


def node(name="a", cpu="1", memory="8Gi", pods="110", ready="True", metadata=None, **spec):
    status = {
        "allocatable": {"cpu": cpu, "memory": memory, "pods": pods},
        "conditions": [{"type": "Ready", "status": ready}],
    }
    metadata = {"name": name, "labels": {"name": name}} | (metadata or {})
    return {"metadata": metadata, "spec": spec, "status": status}


def machine(*arguments, **options):
    return read_node(node(*arguments, **options))
