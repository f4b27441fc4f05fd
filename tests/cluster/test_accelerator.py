"""A pool with an accelerator, which is a node's CPU under the name of an extended resource.

`make test-openvino` runs these through the OpenVINO image. Otherwise the provider is the CPU's own.
"""

import os
import time

import pytest

from testbed import needs
from tests.cluster.harness import eventually

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

RESOURCE = "example.com/gpu"
OPENVINO = os.environ.get("FRESHFRAME_TEST_ACCELERATOR") == "openvino"
MEASURED_SECONDS = 45 if OPENVINO else 15


class Devices:
    def __init__(self, site):
        self._site, self._cluster, self.node = site, site.cluster, site.nodes[-1]

    def advertise(self, units):
        """As a device plugin would, which shares one device among so many pods."""
        counts = {RESOURCE: units and str(units)}
        status = {"capacity": counts, "allocatable": counts}
        self._cluster.patch(f"/api/v1/nodes/{self.node}/status", {"status": status})

    def use(self, **changes):
        accelerator = {"resource": RESOURCE, "provider": "CPUExecutionProvider", "image": None}
        if OPENVINO:
            ours = self._cluster.operator()["spec"]["containers"][0]["image"]
            accelerator |= {
                "provider": "OpenVINOExecutionProvider",
                "options": {"device_type": "CPU", "num_of_threads": "1"},
                "image": ours.replace("operator", "inference-openvino"),
            }
        self._cluster.set_pool(accelerator=accelerator | changes)


@pytest.fixture
def devices(site):
    site.cluster.needs_own_machines()
    devices = Devices(site)
    runtime_class = {"apiVersion": "node.k8s.io/v1", "kind": "RuntimeClass", "handler": "runc"}
    site.cluster.apply(runtime_class | {"metadata": {"name": "gpu"}})
    yield devices
    site.kubectl("delete", "videostreams", "--all")
    site.cluster.set_pool(accelerator=None)
    site.cluster.kubectl("delete", "runtimeclass", "gpu")
    devices.advertise(None)


def test_three_streams_share_one_device_and_a_fourth_is_told_why_it_waits(site, devices, timed):
    needs.data("models/yolov5n.onnx")
    needs.data("clips/cdnet-highway.mp4")
    site.create("InferenceModel", "heavy", spec={"source": {"path": "models/yolov5n.onnx"}})
    devices.advertise(3)
    devices.use(runtimeClassName="gpu", supplementalGroups=[993])
    # At 30 fps each could use more than its share, even of a fast CPU, so the shares hold them.
    alike = {"models": ["heavy"], "resolutions": [640], "mode": "FrameByFrame"}
    alike |= {"source": {"url": "clips/cdnet-highway.mp4"}, "classes": ["car"]}
    streams = [site.stream(f"weight-{weight}", weight=weight, **alike) for weight in (2, 3, 5)]
    for stream in streams:
        stream.await_ready()
        spec = stream.worker()["spec"]
        assert (spec["nodeName"], spec["runtimeClassName"]) == (devices.node, "gpu")
        assert spec["containers"][0]["resources"]["limits"][RESOURCE] == "1"
    assert RESOURCE in site.stream("fourth", **alike).await_reason("Ready", "DeviceFull")["message"]
    eventually(lambda: all(s.read("/v1/report")["totals"]["results"] > 20 for s in streams))
    site.cluster.set_pool(slot="1h")

    def within_their_shares():
        first = [stream.read("/v1/report") for stream in streams]
        time.sleep(MEASURED_SECONDS)  # the length of the measurement
        shares = []
        for stream, before in zip(streams, first, strict=True):
            after = stream.read("/v1/report")
            shares.append(share := after["setting"]["deviceMillis"])
            assert before["setting"]["deviceMillis"] == share
            seconds, device, cpu, results = (
                after["totals"][key] - before["totals"][key]
                for key in ("seconds", "deviceSeconds", "cpuSeconds", "results")
            )
            print(
                f"{stream.name}: share {share}, used {1000 * device / seconds:.0f}, "
                f"all its CPU {1000 * cpu / seconds:.0f}m, {results / seconds:.1f} results a second"
            )
            assert 1000 * device / seconds == pytest.approx(share, rel=0.1)
        return shares

    def shares_add_up():
        reports = [stream.read("/v1/report") for stream in streams]
        assert all(report["totals"]["deviceSeconds"] > 0 for report in reports)
        total = sum(report["setting"]["deviceMillis"] for report in reports)
        [use] = [n for n in site.cluster.pool()["status"]["nodes"] if n["name"] == devices.node]
        assert total == use["deviceMillis"] <= use["deviceCapacityMillis"] == 1000
        return total

    if timed:
        assert 900 <= sum(eventually(within_their_shares)) == shares_add_up()
    eventually(shares_add_up)
    eventually(lambda: all(stream.read("/v1/result")["objects"] for stream in streams))


def test_a_missing_device_runtime_class_or_driver_is_a_condition_and_nothing_is_served(
    site, devices
):
    absent = (
        {"options": {"device_type": "GPU"}} if OPENVINO else {"provider": "CUDAExecutionProvider"}
    )
    devices.use(runtimeClassName="absent", **absent)
    gate = site.stream("gate")
    assert RESOURCE in gate.await_reason("Ready", "DeviceMissing")["message"]
    assert not site.pods()

    devices.advertise(2)
    eventually(lambda: 'RuntimeClass "absent"' in gate.conditions()["Ready"]["message"])

    devices.use(runtimeClassName="gpu", **absent)
    print(gate.await_reason("Ready", "ProviderUnavailable")["message"])
    assert not gate.status().get("measured", {}).get("fps")


def test_with_one_unit_each_an_upgrade_ends_and_an_edit_made_during_it_takes_effect(site, devices):
    def workers():
        return {pod["metadata"]["uid"]: pod for stream in streams for pod in stream.pods("worker")}

    def reasons():
        return {stream.conditions()["ResourcesApplied"]["reason"]: stream for stream in streams}

    devices.advertise(2)
    devices.use()
    streams = [site.stream(name, resolutions=[192], mode="FrameByFrame") for name in ("a", "b")]
    for stream in streams:
        stream.await_ready()
    first = workers()
    assert {pod["metadata"]["generation"] for pod in first.values()} == {1}  # never resized

    devices.advertise(0)  # as while its plugin restarts
    slots = site.cluster.pool()["status"]["slots"]
    eventually(lambda: site.cluster.pool()["status"]["slots"] > slots + 1)
    assert {stream.conditions()["Scheduled"]["reason"] for stream in streams} == {"Scheduled"}
    assert workers().keys() == first.keys()
    devices.advertise(2)

    devices.use(image="missing:1")
    eventually(lambda: reasons().keys() == {"ImagePullFailed", "AwaitingDevice"})
    waiting = reasons()["AwaitingDevice"]
    waiting.change(resolutions=[128])
    eventually(lambda: waiting.read("/v1/report")["setting"]["resolution"] == 128)
    assert waiting.worker()["metadata"]["uid"] in first

    devices.use(runtimeClassName="gpu")
    eventually(lambda: len(workers()) == 2 and not workers().keys() & first.keys())
    for stream in streams:
        stream.await_ready()
        eventually(lambda stream=stream: stream.read("/v1/report")["totals"]["results"])
    assert waiting.read("/v1/report")["setting"]["resolution"] == 128
