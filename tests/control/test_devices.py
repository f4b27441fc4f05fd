"""A pool with an accelerator, from its nodes to its pods and statuses."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from freshframe.control.planning import pool_plan
from freshframe.control.reading import telemetry
from freshframe.control.reading.resolve import resolve
from freshframe.control.runtime import Node, Units, World
from freshframe.control.state import Resolved
from freshframe.control.writing.status import pool_status, stream_status
from freshframe.kube.objects.pods import read_pod
from freshframe.kube.objects.quantities import Cpu
from freshframe.kube.reading.nodes import measure_capacity, read_node
from freshframe.resources.accelerator import Accelerator
from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.protocol import State
from tests.control.states import OLD, planned, pool, report, serving, stream
from tests.kube import objects

GPU = "example.com/gpu"
CUDA = {"resource": GPU, "provider": "CUDAExecutionProvider", "options": {"device_id": "0"}}


def node(name="a", units=4, free=None, cpu_millis=4000):
    devices = {GPU: Units(units, units if free is None else free)} if units else {}
    return Node(name, cpu_millis, 10**9, devices=devices)


def plan(nodes, count, make=lambda name: serving(name=name, slowness=20), **accelerator):
    of, world = pool(accelerator=CUDA | accelerator), World((), CATALOGUE, (), ())
    streams = [make(f"s{index}") for index in range(count)]
    streams = [
        replace(s, resolved=resolve(s.resource, {"default": of.resource}, world, Resolved()))
        for s in streams
    ]
    of, *streams = planned(of, *streams, nodes=nodes)
    return pool_status(of), streams, [stream_status(state, of, True) for state in streams]


@pytest.mark.parametrize(("replicas", "capacity"), [(None, 1000), (4, 1000), (2, 2000)])
def test_the_devices_time_is_shared_out_however_much_cpu_there_is(replicas, capacity):
    status, streams, _ = plan([node()], 4, replicas=replicas, cpu="150m")
    settings, (use,) = [state.decision.setting for state in streams], status.nodes
    assert 0.9 * capacity < sum(s.device_millis for s in settings) == use.device_millis <= capacity
    assert {(s.cpu_millis, s.cpu_limit_millis) for s in settings} == {(150, 1000)}
    assert (use.cpu_millis, use.cpu_capacity_millis) == (600, 4000)
    config = streams[0].decision.assignment.stream
    assert config.on_device
    assert {(m.provider, m.provider_options) for m in config.models} == {
        (CUDA["provider"], (("device_id", "0"),))
    }


def test_a_new_operator_takes_up_the_same_share():
    _, (state,), (status,) = plan([node()], 1)
    restored = pool_plan.restored_decision(state.resource.model_copy(update={"status": status}))
    assert restored.setting == state.decision.setting


@pytest.mark.parametrize(
    ("only", "placed", "reason"),
    [
        (node(units=0), 0, "DeviceMissing"),
        (node(units=1), 1, "DeviceFull"),
        (node(units=4, free=2), 2, "DeviceFull"),
        (node(cpu_millis=250), 2, "TooManyStreams"),
    ],
)
def test_a_stream_that_can_get_no_device_waits_with_the_cause(only, placed, reason):
    status, _, statuses = plan([only], 3, make=lambda name: stream(name=name, node=None))
    reasons = [each.condition("Scheduled").reason for each in statuses]
    assert sorted(reasons) == sorted(["Scheduled"] * placed + [reason] * (3 - placed))
    assert (status.condition("Ready").status == "False") == (reason == "DeviceMissing")


def test_a_node_whose_driver_is_missing_is_left_for_another():
    def failing(name):
        state, fault = stream(OLD, name=name), State(ok=False, reason="ProviderUnavailable")
        for now in (0, 20):
            said = report(agent=False, models=fault, setting=None, profile=None)
            state = telemetry.heard(state, OLD, said, now)
        return state

    _, (state,), _ = plan([node("a"), node("b")], 1, make=failing)
    assert state.placement.node == "b"


def test_openvino_is_not_left_to_choose_the_cpu():
    with pytest.raises(ValidationError, match="device_type"):
        Accelerator(provider="OpenVINOExecutionProvider")


def test_only_the_worker_gets_the_device_and_only_strangers_use_up_its_units():
    plain = objects.children()
    given = CUDA | {"image": "cuda:1", "runtimeClassName": "nvidia", "supplementalGroups": [44]}
    built = replace(plain, accelerator=Accelerator.model_validate(given))
    pod = objects.running(built.worker("1", "a", Cpu(100, 1000)))
    spec, (container,) = pod["spec"], pod["spec"]["containers"]
    assert (container["image"], spec["runtimeClassName"]) == ("cuda:1", "nvidia")
    assert spec["securityContext"]["supplementalGroups"] == [44]
    assert {bound: each[GPU] for bound, each in container["resources"].items()} == {
        "requests": "1",
        "limits": "1",
    }
    assert [built.revisions[part] == plain.revisions[part] for part in ("worker", "agent")] == [
        False,
        True,
    ]

    machine = objects.node()
    machine["status"]["allocatable"][GPU] = "4"
    stranger = pod | {"metadata": {"name": "jellyfin"}}
    capacity = measure_capacity(
        [read_node(machine)], map(read_pod, (pod, stranger)), [built], [], 0
    )
    assert capacity.nodes[0].devices == {GPU: Units(advertised=4, free=3)}
