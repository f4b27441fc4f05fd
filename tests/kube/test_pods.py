import pytest

from freshframe.kube.objects import labels
from freshframe.kube.objects.pods import Pod, read_pod
from freshframe.kube.objects.quantities import Cpu, Resources
from freshframe.kube.reading.crashes import Crashes
from tests.kube.objects import children, worker

BACKING_OFF = {
    "state": {"waiting": {"reason": "CrashLoopBackOff"}},
    "lastState": {"terminated": {"exitCode": 137}},
}


def container(name, cpu, **fields):
    return {"name": name, "resources": {"requests": {"cpu": cpu}}, **fields}


def test_a_strangers_pod_counts_as_the_scheduler_counts_it():
    spec = {
        "initContainers": [container("proxy", "100e-3", restartPolicy="Always")],
        "containers": [container("one", "200m"), container("two", "0.05"), {"name": "three"}],
        "overhead": {"cpu": "10m", "memory": "1Ki"},
    }
    pod = {"metadata": {}, "spec": spec}
    assert not isinstance(read_pod(pod), Pod)
    assert read_pod(pod).holds == Resources(360, 1024, 1)
    spec["initContainers"].append(container("migrate", "1"))
    assert read_pod(pod).holds.cpu_millis == 1110
    assert read_pod(pod | {"status": {"phase": "Succeeded"}}).holds == Resources()


def test_a_shrinking_worker_holds_its_cpu_until_the_kubelet_has_freed_it():
    assert read_pod(worker(children(), 100, in_force=Cpu(400, 400))).holds.cpu_millis == 400


@pytest.mark.parametrize(
    ("status", "reason", "crashed"),
    [
        ({"state": {"waiting": {"reason": "ContainerCreating"}}}, None, False),
        ({"state": {"waiting": {"reason": "ImagePullBackOff"}}}, "ImagePullFailed", False),
        ({"state": {"terminated": {"reason": "OOMKilled"}}}, "OutOfMemory", True),
        (BACKING_OFF, "Crashed", True),
        ({"lastState": BACKING_OFF["lastState"], "restartCount": 1}, None, False),
    ],
)
def test_faults(status, reason, crashed):
    pod = read_pod(worker(children(), **status))
    assert (pod.fault and pod.fault.reason, pod.crashed) == (reason, crashed)


def test_a_sandbox_remade_under_a_bandwidth_is_noticed():
    pod = worker(children(), restartCount=1)
    pod["metadata"]["annotations"][labels.SANDBOX] = read_pod(pod).sandbox
    assert not read_pod(pod).shaped_for_good
    pod["status"]["podIP"] = "10.0.0.8"
    assert read_pod(pod).shaped_for_good


def test_a_worker_that_can_never_start_is_replaced_ever_more_rarely():
    crashes, times = Crashes(), []
    for now in range(1000):
        crashes.forget_old(now)
        pod = read_pod(worker(children(), suffix=str(len(times)), **BACKING_OFF))
        if crashes.condemns(pod, now):
            assert crashes.condemns(pod, now)
            times.append(now)
    assert times == [0, 1, 2, 17, 47, 107, 227, 527, 827]
    assert crashes.condemns(read_pod(worker(children("yard"), **BACKING_OFF)), 1000)
    crashes.forget_old(1500)
    assert all(
        crashes.condemns(read_pod(worker(children(), suffix=suffix, **BACKING_OFF)), 1500)
        for suffix in "xyz"
    )
