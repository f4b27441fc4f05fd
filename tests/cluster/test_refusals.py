"""Each thing that can be wrong names itself, and clears when it is mended."""

import hashlib
import json

import pytest

from testbed import needs
from tests.cluster.harness import eventually
from tests.cluster.harness.site import FRAME_BY_FRAME

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

CAMERA = {"url": "rtsp://camera.example/main"}


@pytest.mark.parametrize(
    ("name", "spec", "words"),
    [
        ("gate", {}, "spec.source: Required value"),
        ("gate", {"source": {"url": "ftp://camera.example/a"}}, "start with rtsp://"),
        ("gate", {"source": CAMERA, "task": "Pose"}, 'supported values: "Detection"'),
        ("gate", {"source": CAMERA, "resolutions": [8]}, "greater than or equal to 32"),
        ("gate", {"source": CAMERA, "resolutions": [64, 64]}, "Duplicate value"),
        ("gate", {"source": CAMERA, "model": "yolox-s"}, 'unknown field "spec.model"'),
        ("gate", {"source": CAMERA, "sinks": [{"name": "a"}]}, "give either mqtt or webhook"),
        ("gate", {"source": CAMERA, "pods": {"worker": {"memory": 0}}}, "more than zero"),
        ("1.gate", {"source": CAMERA}, "starting with a letter"),
    ],
)
def test_the_api_server_rejects_a_malformed_stream(cluster, name, spec, words):
    stream = {
        "apiVersion": "freshframe.dev/v1alpha1",
        "kind": "VideoStream",
        "metadata": {"name": name},
        "spec": spec,
    }
    command = ("kubectl", "create", "--dry-run=server", "-f", "-")
    refusal = cluster.run(*command, input=json.dumps(stream), check=False)
    assert refusal.returncode == 1
    assert words in refusal.stderr


def test_faults_in_streams_have_their_own_reasons_and_harm_no_other(site):
    def model(name, sha256):
        source = {"path": "models/yolox_nano.onnx", "sha256": sha256}
        site.create("InferenceModel", name, spec={"format": "YOLOX", "source": source})

    digest = hashlib.sha256(needs.data("models/yolox_nano.onnx").read_bytes()).hexdigest()
    model("tampered", "0" * 64)
    site.create("Service", "taken", spec={"ports": [{"port": 80}]})
    login = {"url": "clips/vtest.avi", "credentialsSecretRef": {"name": "login"}}
    faulty = {
        "SecretMissing": site.stream("locked", source=login),
        "UnknownModel": site.stream("unknown", models=["later"]),
        "DigestMismatch": site.stream("tampered", models=["tampered"]),
        "NameTaken": site.stream("taken"),
    }
    sound = site.stream("sound")
    for reason, stream in faulty.items():
        assert stream.await_reason("Ready", reason)["status"] == "False"
    sound.await_ready()
    eventually(lambda: all(each in site.kubectl("events", "--types=Warning") for each in faulty))
    assert not faulty["NameTaken"].pods("agent")  # it would have sent its token to a stranger

    site.create("Secret", "login", stringData={"username": "viewer", "password": "secret"})
    model("later", digest)
    model("tampered", digest)
    site.kubectl("delete", "service", "taken")
    for stream in faulty.values():
        stream.await_ready()


def test_on_a_full_cluster_the_lowest_weight_waits(site):
    node, *others = site.nodes
    site.leave_cpu(node, 150)
    for other in others:
        site.leave_cpu(other, 0)
    alike = {"resolutions": [160], "pods": {"agent": {"cpu": "50m"}}} | FRAME_BY_FRAME
    light = site.stream("light", **alike)
    light.await_ready()
    heavy = site.stream("heavy", weight=5, **alike)
    heavy.await_ready()
    assert light.await_reason("Scheduled", "TooManyStreams")["status"] == "False"
    eventually(lambda: not light.pods("worker") and not light.pods("agent"))

    site.kubectl("delete", "pod", f"filler-{node}")
    light.await_ready()


def test_a_resource_quota_is_named(site):
    site.create("ResourceQuota", "pods", spec={"hard": {"pods": "1"}})
    eventually(lambda: site.get("resourcequotas/pods")["status"]["hard"])
    stream = site.stream("gate")
    assert (
        "exceeded quota: pods"
        in stream.await_reason("ResourcesApplied", "QuotaExceeded")["message"]
    )
    stream.await_reason("Ready", "QuotaExceeded")

    site.kubectl("delete", "resourcequota", "pods")
    stream.await_ready()
