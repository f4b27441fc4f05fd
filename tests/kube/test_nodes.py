import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe.kube.objects.pods import AnyPod, read_pod
from freshframe.kube.objects.quantities import Resources
from freshframe.kube.reading.nodes import measure_capacity
from freshframe.resources.pods import Toleration
from tests.kube.objects import children, machine, running, worker


def test_streams_get_what_others_and_the_headroom_leave():
    gate, new = children(), children("new")
    all_pods = [AnyPod("a", Resources(205, 0, 1)), read_pod(running(gate.agent("1")))]
    all_pods.append(read_pod(worker(gate, 400)))
    kube_nodes = [machine(), machine("off", ready="Unknown")]
    capacity = measure_capacity(kube_nodes, all_pods, [gate, new], [new], headroom_millis=100)
    (node,) = capacity.nodes
    assert (node.name, node.cpu_millis, node.worker_slots) == ("a", 690, 13)
    assert capacity.unrequested_millis == {"a": 345}


def test_memory_for_an_agent_is_kept_where_it_may_run():
    camera_side = machine("b", memory="1Gi", metadata={"labels": {"side": "camera"}})
    new = children(pods={"agent": {"nodeSelector": {"side": "camera"}, "memory": "200Mi"}})
    capacity = measure_capacity([machine(), camera_side], [], [new], [new], 0)
    assert [node.memory_bytes / 2**20 for node in capacity.nodes] == [8192 - 256, 1024 - 256 - 200]


def test_one_greedy_stream_takes_no_room_from_the_rest():
    greedy = children("greedy", pods={"agent": {"cpu": "64"}, "worker": {"memory": "1Ti"}})
    (node,) = measure_capacity([machine()], [], [children(), greedy], [greedy], 0).nodes
    assert (node.cpu_millis, node.worker_slots) == (1000, 20)


@given(cpu=st.integers(0, 1500), wanted=st.integers(1, 20))
def test_admitted_streams_keep_their_slots_once_their_agents_run(cpu, wanted):
    kube_nodes, streams = [machine(cpu=f"{cpu}m")], [children(f"s{n}") for n in range(wanted)]
    (before,) = measure_capacity(kube_nodes, [], streams, streams, 100).nodes
    agents = [read_pod(running(each.agent("1"))) for each in streams[: before.worker_slots]]
    (after,) = measure_capacity(kube_nodes, agents, streams, [], 100).nodes
    assert after.worker_slots == before.worker_slots
    assert after.cpu_millis >= 50 * len(agents)


@pytest.mark.parametrize(
    ("toleration", "admitted"),
    [
        ({"key": "edge", "value": "yes"}, True),
        ({"key": "edge", "operator": "Exists", "effect": "NoSchedule"}, True),
        ({"operator": "Exists"}, True),
        ({"key": "edge", "value": "no"}, False),
        ({"key": "other", "operator": "Exists"}, False),
        ({"operator": "Exists", "effect": "NoExecute"}, False),
    ],
)
def test_taints(toleration, admitted):
    taints = [
        {"key": "edge", "value": "yes", "effect": "NoSchedule"},
        {"key": "busy", "effect": "PreferNoSchedule"},
    ]
    assert machine(taints=taints).admits([Toleration(**toleration)]) == admitted


@pytest.mark.parametrize(("text", "bits"), [("8M", 8_000_000), ("8m", None), ("fast", None)])
def test_the_bandwidth_annotation(text, bits):
    annotations = {"freshframe.dev/bandwidth": text}
    assert machine(metadata={"annotations": annotations}).bandwidth_bps == bits
