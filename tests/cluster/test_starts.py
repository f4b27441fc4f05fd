"""A camera starts on clusters as people have them."""

import time

import pytest

from freshframe.resources.units import parse_millis
from tests.cluster.harness import eventually
from tests.cluster.harness.site import FRAME_BY_FRAME

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

IS_WORKER = "object.spec.containers[0].name == 'worker'"


def prefer(site, node):
    """The agent goes where there is most room, and the worker stays near it."""
    site.leave_cpu(site.other_than(node), 300)
    site.cluster.set_bandwidth(site.other_than(node), "150k")


def test_a_node_that_lacks_the_image_is_avoided(site):
    lacking, sound = site.nodes
    prefer(site, lacking)
    with site.cluster.image_missing(lacking):
        stream = site.stream("gate")
        assert stream.await_ready()["assignment"]["node"] == sound
    assert f"avoiding node {lacking}" in stream.conditions()["Scheduled"]["message"]


@pytest.mark.timed
def test_a_worker_that_runs_and_never_answers_is_replaced(site):
    mute, sound = site.nodes
    prefer(site, mute)
    site.mutate_pods(
        "mute",
        f"{IS_WORKER} && object.metadata.annotations['freshframe.dev/node'] == '{mute}'",
        "[JSONPatch{op: 'add', path: '/spec/containers/0/command', value: "
        "['sh', '-c', 'sleep 999']}]",
    )
    stream, began = site.stream("gate"), time.monotonic()
    assert stream.await_ready()["assignment"]["node"] == sound
    assert time.monotonic() - began <= 150


def test_an_injected_sidecar_is_counted(site):
    node, other = site.nodes
    site.cluster.cordon(other)
    site.leave_cpu(node, 570)
    site.mutate_pods(
        "mesh",
        IS_WORKER,
        """[
            JSONPatch{op: 'copy', from: '/spec/containers/0', path: '/spec/containers/-'},
            JSONPatch{op: 'replace', path: '/spec/containers/1/name', value: 'mesh'},
            JSONPatch{op: 'add', path: '/spec/containers/1/command', value: ['sleep', 'infinity']},
            JSONPatch{op: 'add', path: '/spec/containers/1/resources/requests/cpu', value: '150m'},
            JSONPatch{op: 'remove', path: '/spec/containers/1/resources/limits'},
            JSONPatch{op: 'remove', path: '/spec/containers/1/ports'},
            JSONPatch{op: 'remove', path: '/spec/containers/1/startupProbe'},
            JSONPatch{op: 'remove', path: '/spec/containers/1/readinessProbe'},
            JSONPatch{op: 'remove', path: '/spec/containers/1/livenessProbe'}
        ]""",
    )
    for name in ("gate", "yard"):
        stream = site.stream(name, resolutions=[416], **FRAME_BY_FRAME)
        stream.await_ready()
        assert len(stream.worker()["spec"]["containers"]) == 2


def test_shares_and_agents_respect_a_limit_range(site):
    limits = {
        "type": "Container",
        "min": {"cpu": "200m"},
        "max": {"cpu": "600m", "memory": "512Mi"},
    }
    site.create("LimitRange", "range", spec={"limits": [limits]})
    stream = site.stream("gate", resolutions=[160])
    assert 200 <= parse_millis(stream.await_ready()["assignment"]["cpu"]) <= 600


def test_pods_run_as_any_user_with_the_users_own_settings(site):
    """As on OpenShift, which gives each namespace a user, and refuses a pod that names another."""
    site.mutate_pods(
        "user",
        "!has(object.spec.securityContext.runAsUser)",
        "[JSONPatch{op: 'add', path: '/spec/securityContext/runAsUser', value: 1000730000}]",
    )
    own = {
        "labels": {"team": "gate"},
        "annotations": {"note": "$(x)"},
        "env": [{"name": "TZ", "value": "UTC"}],
    }
    stream = site.stream("gate", pods={"worker": own, "agent": own})
    stream.await_ready()
    for pod in site.pods("team=gate"):
        script = "id -u; echo $TZ"
        assert (
            site.kubectl("exec", pod["metadata"]["name"], "--", "sh", "-c", script)
            == "1000730000\nUTC\n"
        )
    assert len(site.pods("team=gate")) == 2


def test_every_port_answers_on_both_address_families(site):
    site.stream("gate").await_ready()
    for pod in (*site.pods(), site.cluster.operator()):
        # Liveness is on the pod's own address, whichever family that has.
        ports = [
            p["containerPort"]
            for p in pod["spec"]["containers"][0]["ports"]
            if p["name"] != "liveness"
        ]
        script = "".join(
            f": </dev/tcp/{host}/{port}; " for host in ("::1", "127.0.0.1") for port in ports
        )
        metadata = pod["metadata"]
        site.cluster.kubectl(
            "-n", metadata["namespace"], "exec", metadata["name"], "--", "bash", "-ec", script
        )


def test_a_load_balancer_has_its_own_port_and_says_when_it_has_no_address(site):
    stream = site.stream("gate", pods={"serviceType": "LoadBalancer", "servicePort": 8101})
    stream.await_ready()
    assert stream.service()["spec"]["ports"][0]["port"] == 8101
    assert stream.await_reason("Exposed", "NoAddress")["status"] == "False"
    status = {"status": {"loadBalancer": {"ingress": [{"hostname": "gate.example"}]}}}
    site.cluster.patch(f"/api/v1/namespaces/{site.namespace}/services/gate/status", status)
    eventually(lambda: stream.conditions()["Exposed"]["status"] == "True")


def test_pods_start_and_are_resized_under_a_low_default_limit_and_a_memory_ratio_of_1(site):
    bounds = {"default": {"cpu": "50m"}, "maxLimitRequestRatio": {"memory": "1"}}
    site.create("LimitRange", "strict", spec={"limits": [{"type": "Container"} | bounds]})
    stream = site.stream("gate", mode="FrameByFrame", pods={"agent": {"cpu": "100m"}})
    stream.await_ready()
    assert stream.worker()["metadata"]["generation"] > 1
    assert {pod["status"]["qosClass"] for pod in site.pods()} == {"Burstable"}
