"""The plan's shares, as the kernel and the network see them."""

import time

import pytest

from freshframe.resources.units import parse_millis, parse_quantity
from tests.cluster.harness import eventually
from tests.cluster.harness.site import FRAME_BY_FRAME, on

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

LEARNING_SLOTS = 30


def identities(pods):
    """Changes if a pod is made, deleted, resized or restarted."""
    return {
        pod["metadata"]["uid"]: (
            pod["metadata"].get("deletionTimestamp"),
            pod["metadata"].get("generation"),
            pod["spec"]["containers"][0]["resources"],
            pod["status"]["containerStatuses"][0]["restartCount"],
        )
        for pod in pods
    }


def shares_in_force(stream, accept):
    """CPU and bandwidth, once status, cgroup and annotation agree on acceptable ones."""

    def agreed():
        assignment = stream.status()["assignment"]
        cpu, bandwidth = parse_millis(assignment["cpu"]), parse_quantity(assignment["bandwidth"])
        assert accept(cpu, bandwidth), assignment
        annotation = stream.worker()["metadata"]["annotations"]["kubernetes.io/ingress-bandwidth"]
        assert 1.25 * bandwidth + 500e3 <= parse_quantity(annotation) <= 5 * bandwidth + 2e6
        assert stream.cpu_quota_millis() == cpu
        return cpu, bandwidth

    return eventually(agreed)


def received_bps(stream, share, seconds=8):
    """What the worker takes in over a time in which its share stays near `share`."""

    def measure():
        first = stream.read("/v1/report")
        time.sleep(seconds)  # the length of the measurement
        last = stream.read("/v1/report")
        for report in (first, last):
            assert report["setting"]["bandwidthBps"] == pytest.approx(share, rel=0.25)
        before, after = first["totals"], last["totals"]
        return 8 * (after["bytes"] - before["bytes"]) / (after["seconds"] - before["seconds"])

    return eventually(measure)


def test_more_streams_shrink_the_first_in_place_and_fewer_grow_it(site, timed):
    def measure(share):
        if timed:
            received.append(received_bps(first, share))
            print(f"received {received[-1]:.0f} of {share}")
            assert 0.6 * share < received[-1] < 1.25 * share

    node, camera_side = site.nodes
    # Less than the clip needs at this size, so that the share is what limits the bytes.
    site.cluster.set_bandwidth(node, "900k")
    # At this size one stream can use all of that CPU, on a fast machine too, so three must share.
    site.leave_cpu(node, 180)
    alike = {"resolutions": [416], "policies": ["OnDemand"]} | FRAME_BY_FRAME
    alike["pods"] = {"worker": on(node), "agent": on(camera_side)}
    first, received = site.stream("first", **alike), []
    first.await_ready()
    worker = first.worker()["metadata"]["uid"]
    cpu, bandwidth = shares_in_force(first, lambda cpu, bandwidth: bandwidth > 800e3)
    measure(bandwidth)

    for stream in [site.stream(name, **alike) for name in ("second", "third")]:
        stream.await_ready()
    less_cpu, less_bandwidth = shares_in_force(first, lambda c, b: c < cpu and b < bandwidth / 2)
    measure(less_bandwidth)

    site.kubectl("delete", "videostreams", "second", "third")
    more_cpu, more_bandwidth = shares_in_force(first, lambda c, b: c > less_cpu and b > 800e3)
    measure(more_bandwidth)

    print(f"CPU {cpu}, {less_cpu}, {more_cpu}")
    if timed:
        alone, shared, again = received
        assert shared < 0.7 * min(alone, again)
    assert first.worker()["metadata"]["uid"] == worker
    assert first.worker()["status"]["containerStatuses"][0]["restartCount"] == 0


@pytest.mark.timed
def test_a_steady_load_changes_no_pod_for_ten_slots(site):
    def slots():
        return site.cluster.pool()["status"]["slots"]

    streams = [site.stream(name, **FRAME_BY_FRAME) for name in ("north", "south", "west")]
    for stream in streams:
        stream.await_ready()
    eventually(lambda: all(stream.status()["profile"] for stream in streams))

    # The first plans still follow what is being learned of the streams, so they may differ.
    pods, first = identities(site.pods()), slots()
    changed = first
    while slots() < changed + 10:
        time.sleep(0.25)
        if (now := identities(site.pods())) != pods:
            pods, changed = now, slots()
            assert changed < first + LEARNING_SLOTS
    print(f"the last change was in slot {changed - first}")
    assert len(pods) == 6
