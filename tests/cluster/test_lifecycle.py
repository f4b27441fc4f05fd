"""Deleting a stream, and upgrading and removing the chart."""

import pytest

from tests.cluster.harness import ResultLog, eventually

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]


def test_streams_outlive_the_release_and_leave_nothing_when_deleted(site):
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
        cluster.install(*(f"--set={option}" for option in options))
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
        assert results.longest_gap() < 5

    assert "finalizers" not in site.kubectl("get", "videostream/gate", "-o=yaml")
    site.kubectl("delete", "videostream/gate")
    eventually(lambda: uids(children) == empty, interval=1)
