"""What agents cost, and 1080p cameras until the cluster is full, by the kernel's count of CPU.

FRESHFRAME_TEST_WHOLE_NODES=1 gives those cameras all of both nodes, and measures for longer.
"""

import itertools
import os
import time
from collections import Counter

import av
import pytest

from freshframe.resources.units import parse_millis
from testbed import needs
from testbed.rtsp_server import RtspServer, live
from tests.cluster.harness import eventually

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(900)]

WHOLE_NODES = bool(os.environ.get("FRESHFRAME_TEST_WHOLE_NODES"))
ROOM_MILLIS = 450
FPS = 15
CLIP_SECONDS = 18 if WHOLE_NODES else 4
MEASURED_SECONDS = 40 if WHOLE_NODES else 12
MOST_CAMERAS = 24
_USAGE = "cd /sys/fs/cgroup; cat /proc/uptime; cat cpuacct/cpuacct.usage || head -1 cpu.stat"


def camera_clip(path):
    """Real 1080p footage, encoded as a camera does: 4 Mbit/s, no B-frames, a keyframe in 2 s."""
    options = {"preset": "superfast", "bf": "0", "g": str(2 * FPS), "b": "4M"}
    with av.open(needs.data("clips/dark-sheds-1080p.mp4")) as source, av.open(path, "w") as output:
        stream = output.add_stream("h264", FPS, options, width=1920, height=1080)
        for frame in itertools.islice(source.decode(video=0), 0, CLIP_SECONDS * 2 * FPS, 2):
            output.mux(stream.encode(av.VideoFrame.from_ndarray(frame.to_ndarray(), "yuv420p")))
        output.mux(stream.encode())
    return path


def cpu_clock(site, pod):
    """The time, and the pod's CPU so far, in seconds. Under either version of cgroups."""
    words = site.kubectl("exec", pod["metadata"]["name"], "--", "sh", "-c", _USAGE).split()
    return float(words[0]), int(words[-1]) / (1e6 if "usage_usec" in words else 1e9)


def measure(site, streams):
    """Each pod with the millicores that it used, and each stream's mean age in milliseconds."""
    pods = site.pods("app.kubernetes.io/managed-by=freshframe")
    assert len(pods) == 2 * len(streams)
    clocks = [cpu_clock(site, pod) for pod in pods]
    totals = [stream.read("/v1/report")["totals"] for stream in streams]
    time.sleep(MEASURED_SECONDS)
    ages = []
    for stream, before in zip(streams, totals, strict=True):
        after = stream.read("/v1/report")["totals"]
        age = after["ageIntegral"] - before["ageIntegral"]
        ages.append(round(1000 * age / (after["agedSeconds"] - before["agedSeconds"])))
    used = []
    for pod, (began, before) in zip(pods, clocks, strict=True):
        ended, after = cpu_clock(site, pod)
        millis = round(1000 * (after - before) / (ended - began))
        used.append((site.get(f"pods/{pod['metadata']['name']}"), millis))
    return used, ages


def is_admitted(stream):
    def verdict():
        if stream.conditions()["Scheduled"]["status"] == "False":
            return "waits"
        return not stream.status()["agent"]["onTrial"] and "admitted"

    return eventually(verdict) == "admitted"


def test_an_agent_is_measured_on_trial_and_its_request_is_set_in_place(site):
    def request_follows():
        [agent] = stream.pods("agent")
        [container] = agent["status"]["containerStatuses"]
        in_force = parse_millis(container["resources"]["requests"]["cpu"])
        assert in_force >= parse_millis(stream.status()["agent"]["cpu"]) > 0
        return agent

    stream = site.stream("gate")
    [first] = eventually(lambda: stream.pods("agent"))
    assert is_admitted(stream)
    agent = eventually(request_follows)
    assert agent["metadata"]["uid"] == first["metadata"]["uid"]
    assert agent["status"]["containerStatuses"][0]["restartCount"] == 0


@pytest.mark.timed
def test_cameras_fill_the_nodes_by_what_their_agents_use_and_the_last_one_waits(site, tmp_path):
    def fits_as_planned():
        used, ages = measure(site, streams)
        by_node, agents = Counter(), []
        for pod, millis in used:
            by_node[pod["spec"]["nodeName"]] += millis
            [container] = pod["status"]["containerStatuses"]
            if container["name"] == "agent":
                agents.append((parse_millis(container["resources"]["requests"]["cpu"]), millis))
                assert container["restartCount"] == 0
        print(f"nodes used {dict(by_node)} of {room}; agents (request, use) {agents}; ages {ages}")
        assert all(by_node[node] <= 1.1 * room[node] for node in site.nodes)
        assert all(request == pytest.approx(millis, rel=0.25) for request, millis in agents)
        assert max(ages) < 1000
        return True

    site.cluster.needs_own_machines()
    for node in () if WHOLE_NODES else site.nodes:
        site.leave_cpu(node, ROOM_MILLIS)
    room = {node: site.unrequested_millis(node) for node in site.nodes}
    mount = live(camera_clip(tmp_path / "camera.mp4"), FPS, time.time())
    with RtspServer({"/main": mount}, host=site.cluster.address) as camera:
        streams = []
        for number in range(MOST_CAMERAS):
            last = site.stream(f"camera-{number}", source={"url": camera.url("/main")})
            if not is_admitted(last):
                break
            streams.append(last)
            if WHOLE_NODES and number == 0:
                print(f"alone, the first has an age of {measure(site, streams)[1]}")
        waiting = last.conditions()["Scheduled"]
        print(f"{len(streams)} serve; the next has {waiting['reason']}: {waiting['message']}")
        assert waiting["reason"] in ("InsufficientCompute", "TooManyStreams")
        eventually(lambda: not last.pods("agent") and not last.pods("worker"))
        eventually(fits_as_planned, 3 * MEASURED_SECONDS)
        print(site.kubectl("get", "videostreams"))
        assert {stream.await_ready()["agent"]["node"] for stream in streams} == set(site.nodes)
