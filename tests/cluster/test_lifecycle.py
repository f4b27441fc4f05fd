"""Deleting a stream, and upgrading and removing the chart."""

import json

import pytest
import yaml

from tests.cluster.harness import ResultLog, eventually
from tests.cluster.harness.cluster import CHART

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]


def test_streams_outlive_the_release_and_leave_nothing_when_deleted(site, timed):
    def uids(kinds):
        return set(site.kubectl("get", kinds, "-o=jsonpath={.items[*].metadata.uid}").split())

    def next_slot():
        slots = cluster.pool()["status"]["slots"]
        eventually(lambda: cluster.pool()["status"]["slots"] > slots)

    cluster, children = site.cluster, "pods,services,endpointslices,secrets,configmaps"
    eventually(lambda: site.get("configmaps/kube-root-ca.crt"))
    empty = uids(children)
    stream = site.stream("gate")
    stream.await_ready()
    running = uids(f"videostreams,{children}")

    with ResultLog(stream) as results:
        operator = cluster.operator()["metadata"]["uid"]
        options = ("headroom=200m", "networkPolicy.enabled=true", "grafanaDashboard.enabled=true")
        # A proxy that leads nowhere, and an exception that Python does not understand.
        proxy = {"HTTPS_PROXY": "http://127.0.0.1:9", "NO_PROXY": "10.0.0.0/8"}
        variables = json.dumps([{"name": name, "value": value} for name, value in proxy.items()])
        cluster.install(*(f"--set={o}" for o in options), f"--set-json=operator.env={variables}")
        assert cluster.operator()["metadata"]["uid"] != operator
        next_slot()
        assert uids(f"videostreams,{children}") == running

        try:
            cluster.uninstall()
            assert uids(f"videostreams,{children}") == running
            results.await_result()
        finally:
            cluster.install()
        next_slot()
        assert uids(f"videostreams,{children}") == running
        results.assert_goes_on(timed)

    assert "finalizers" not in site.kubectl("get", "videostream/gate", "-o=yaml")
    site.kubectl("delete", "videostream/gate")
    eventually(lambda: uids(children) == empty, interval=1)


def test_the_optional_parts_render_and_a_mistyped_value_is_refused(cluster):
    parts = ("networkPolicy", "serviceMonitor", "prometheusRule", "grafanaDashboard")
    values = {part: {"enabled": True} for part in parts}
    values["networkPolicy"] |= {"streamNamespaces": ["default"], "from": [{"podSelector": {}}]}
    values["serviceMonitor"]["labels"] = {"release": "prometheus"}
    values["ingress"] = {"enabled": True, "host": "cameras.example", "tlsSecretName": "cameras"}
    text = cluster.run("helm", "template", CHART, "-f", "-", input=json.dumps(values)).stdout
    objects = [each for each in yaml.safe_load_all(text) if each]
    by_kind = {each["kind"]: each for each in objects}
    assert by_kind["PrometheusRule"]["spec"]["groups"]
    assert json.loads(by_kind["ConfigMap"]["data"]["freshframe.json"])["panels"]
    for kind in ("ServiceMonitor", "PodMonitor"):
        assert by_kind[kind]["metadata"]["labels"]["release"] == "prometheus"
    policies = [each for each in objects if each["kind"] == "NetworkPolicy"]
    assert len(policies) == 2
    assert by_kind["Ingress"]["spec"]["tls"][0]["hosts"] == ["cameras.example"]
    valid = yaml.safe_dump_all([*policies, by_kind["Ingress"]])
    cluster.kubectl("create", "--dry-run=server", "-f", "-", input=valid)

    refusal = cluster.run("helm", "template", CHART, "--set=headrom=1", check=False)
    assert refusal.returncode == 1
    assert "headrom" in refusal.stderr


@pytest.mark.parametrize(
    ("option", "group"),
    [
        ("--set=logLevel=INFO", 65532),
        ("--api-versions=security.openshift.io/v1", None),
        ("--set=history.persistence.fsGroup=none", None),
        ("--set=history.persistence.fsGroup=1000730000", 1000730000),
    ],
)
def test_the_volumes_group_suits_the_cluster(cluster, option, group):
    options = ["--set=history.persistence.enabled=true", "-s=templates/deployment.yaml", option]
    deployment = yaml.safe_load(cluster.run("helm", "template", CHART, *options).stdout)
    assert deployment["spec"]["template"]["spec"]["securityContext"].get("fsGroup") == group
