"""What a watch misses: a deletion during a gap, and all that follows a restore of etcd."""

import re

import pytest

from freshframe.kube.reading.snapshot import KINDS
from testbed import needs
from tests.kube.fake_cluster import FakeCluster

SLOT_SECONDS = 10


@pytest.mark.parametrize("phase", [0, 2, 4])
async def test_a_stream_that_is_deleted_during_a_gap_is_gone_within_a_slot(phase):
    async with FakeCluster() as cluster:
        await cluster.serve("gate", "yard")
        await cluster.run(phase)
        cluster.api.watches_paused = True
        cluster.api.remove("videostreams", "gate")
        cluster.api.watches_paused = False
        cluster.api.compact()
        await cluster.until(
            lambda: set(cluster.controller.view.streams) == {"site/yard"}, SLOT_SECONDS
        )


async def test_after_a_restore_the_cluster_is_taken_as_it_is():
    def streams():
        return {key: s.resource.spec.weight for key, s in cluster.controller.view.streams.items()}

    async with FakeCluster() as cluster:
        await cluster.serve("gate", weight=2)
        await cluster.run(20)
        backup, pods = cluster.api.backup(), set(cluster.pods())
        await cluster.serve("yard")
        cluster.api.edit("videostreams", "gate", spec={"weight": 3})
        cluster.api.edit("nodes", cluster.serving_node("gate"), spec={"unschedulable": True})
        await cluster.run(200)

        cluster.api.restore(backup)
        cluster.processes = {name: cluster.processes[name] for name in pods}
        # The same generation as before the restore, with another spec.
        cluster.api.edit("videostreams", "gate", spec={"weight": 4})
        await cluster.until(lambda: streams() == {"site/gate": 4}, SLOT_SECONDS)
        snapshot = await cluster.runtime.cache.snapshot()
        assert {pod.name for pod in snapshot.pods} == pods
        assert not any(node.taints for node in snapshot.nodes)
        await cluster.serve("shed")


def test_the_chart_may_watch_each_of_our_kinds():
    rules = (needs.ROOT / "helm/freshframe/templates/rbac.yaml").read_text()
    watched = re.search(r"dev\]\n +resources: \[(.*)\]\n +verbs: \[list, watch\]", rules)[1]
    assert set(watched.split(", ")) == {kind.plural for kind in KINDS}
