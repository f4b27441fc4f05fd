"""A quiet camera gives up its share and still bursts, and a move keeps ids and events."""

import re
import time
from pathlib import Path

import httpx
import pytest

from freshframe.kube.objects.labels import INGRESS_BANDWIDTH
from freshframe.resources.units import parse_millis, parse_quantity
from tests.cluster.harness import eventually
from tests.cluster.harness.cluster import TLS

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

FPS, PERIOD_FRAMES, FIRST_BUSY_FRAME = 10, 500, 400
"""Of demo://quiet."""
VISIT_SECONDS = 5


def demo(site, scene):
    spec = {"source": {"url": f"demo://{scene}"}, "models": [], "classes": []}
    return site.stream(scene, **spec, resolutions=[160, 256, 416])


def cpu(stream, bound):
    return parse_millis(stream.worker()["spec"]["containers"][0]["resources"][bound]["cpu"])


def test_a_quiet_streams_request_limit_and_bandwidth_follow_the_plan_in_place(site, timed):
    def has_fallen():
        requests.append(cpu(stream, "requests"))
        return requests[-1] < max(requests)

    def in_force():
        plan, pod = stream.status()["assignment"], stream.worker()
        limit, share = parse_millis(plan["cpuLimit"]), parse_quantity(plan["bandwidth"])
        assert stream.cpu_quota_millis() == cpu(stream, "limits") == limit > cpu(stream, "requests")
        annotation = parse_quantity(pod["metadata"]["annotations"][INGRESS_BANDWIDTH])
        assert 12.5 * share + 500e3 <= annotation <= 50 * share + 2e6
        return limit, annotation

    stream, requests = demo(site, "quiet"), []
    eventually(has_fallen)
    worker = stream.worker()
    limit, annotation = eventually(in_force)
    site.cluster.set_pool(nodeBandwidth="20k")
    eventually(lambda: in_force()[1] < annotation)
    print(f"limit and annotation: {limit, annotation}, then {eventually(in_force)}")
    if timed:  # on a slow machine, its looks may need a whole core
        eventually(lambda: in_force()[0] < 1000)
    assert stream.worker()["metadata"]["uid"] == worker["metadata"]["uid"]
    assert stream.worker()["status"]["containerStatuses"][0]["restartCount"] == 0


@pytest.mark.timed
def test_a_quiet_streams_request_halves_and_its_first_look_at_a_newcomer_is_not_throttled(site):
    def throttled_periods():
        """From outside, since a command in the pod would spend its quota."""
        container = stream.worker()["status"]["containerStatuses"][0]["containerID"].split("/")[-1]
        files = Path("/sys/fs/cgroup").glob(f"**/{container}/cpu.stat")
        return int(re.search(r"nr_throttled (\d+)", "".join(f.read_text() for f in files))[1])

    def result_from(frame):
        result = stream.read("/v1/result")
        return result["frame"] % PERIOD_FRAMES >= frame and result

    site.cluster.needs_own_machines()
    stream = demo(site, "quiet")
    first = parse_millis(eventually(lambda: stream.status()["assignment"])["cpu"])
    stream.await_ready()
    # Polling would be work for the worker, which its share then has to pay for.
    frame = eventually(lambda: stream.read("/v1/result"))["frame"]
    time.sleep((FIRST_BUSY_FRAME - 30 - frame) % PERIOD_FRAMES / FPS)
    rested, throttled = cpu(stream, "requests"), throttled_periods()
    print(f"the request fell from {first}m to {rested}m")
    assert rested <= first / 2
    print(f"its limit is {cpu(stream, 'limits')}m")
    assert cpu(stream, "limits") < 1000

    seen = eventually(
        lambda: (r := result_from(FIRST_BUSY_FRAME)) and r["objects"] and r, interval=0.05
    )
    print(f"objects after {seen['frame'] % PERIOD_FRAMES - FIRST_BUSY_FRAME} frames")
    assert throttled_periods() == throttled
    time.sleep(VISIT_SECONDS)
    assert throttled_periods() == throttled


def test_a_move_keeps_the_objects_ids_and_the_events(site, timed):
    def ids(url):
        answer = httpx.get(f"{url}/v1/result", headers=headers, trust_env=False, verify=TLS)
        return {each["id"] for each in answer.json()["objects"]}

    def events():
        return stream.read("/v1/events/page?limit=1000")["events"]

    def a_move_keeps_ids():
        old, known = stream.worker(), set()
        site.cluster.confine_workers(site.other_than(old["spec"]["nodeName"]))

        def has_moved():
            if stream.worker()["metadata"]["name"] != old["metadata"]["name"]:
                return True
            known.update(ids(site.cluster.url("pod", old)))
            return False

        eventually(has_moved, interval=0.1)
        moved = site.cluster.url("pod", stream.worker())
        kept = eventually(lambda: ids(moved), interval=0.05) & known
        eventually(lambda: len(stream.pods("worker")) == 1)
        return kept

    stream = demo(site, "near")
    stream.await_ready()
    before = eventually(events)
    headers = {"Authorization": f"Bearer {stream.token('read')}"}
    assert stream.request("GET", "/v1/events/page").status_code == 401

    # During a slow move, all who were in view may walk out of it.
    assert any(a_move_keeps_ids() for _ in range(1 if timed else 5))
    assert [each["id"] for each in events()[: len(before)]] == [each["id"] for each in before]
