"""Real cameras and models of all three tasks, and a password that must show nowhere."""

import subprocess
from urllib.parse import quote

import httpx
import pytest

from testbed import needs
from testbed.rtsp_server import RtspServer, pattern, recording
from tests.cluster.harness import Stream, eventually

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

CANARY = "c4n4ry"
PASSWORD = f"{CANARY} @#/?%+ $$(HOME)"


def test_one_pool_plans_rtsp_detection_and_both_kinds_of_segmentation(site):
    def model(name, file, **spec):
        needs.data(f"models/{file}")
        site.create("InferenceModel", name, spec={"source": {"path": f"models/{file}"}, **spec})

    site.cluster.needs_own_machines()
    model("v8", "yolov8n_int8.onnx", strength=37)
    model("v8-seg", "yolov8n-seg_int8.onnx", task="InstanceSegmentation")
    model(
        "selfie",
        "selfie_segmentation.onnx",
        task="SemanticSegmentation",
        input={"colorOrder": "RGB", "scaling": "Unit"},
        labels=["person"],
    )
    site.create("Secret", "login", stringData={"username": "viewer", "password": PASSWORD})
    clip = needs.data("clips/one-by-one-person-detection.mp4")
    login = ("viewer", PASSWORD)
    with RtspServer({"/door": recording(clip)}, host=site.cluster.address, login=login) as camera:
        source = {"url": camera.url("/door"), "credentialsSecretRef": {"name": "login"}}
        # A stream that watches well is seldom audited, so it may never try its costlier model.
        boxes = site.stream(
            "boxes", source=source, models=["yolox-nano", "v8"], mode="FrameByFrame"
        )
        regions = site.stream(
            "regions",
            task="SemanticSegmentation",
            source={"url": f"clips/{clip.name}"},
            models=["selfie"],
        )
        masks = site.stream("masks", task="InstanceSegmentation", models=["v8-seg"])

        def measured_models():
            options = boxes.status()["profile"]["options"]
            return {option["model"] for option in options if option["evidence"] > 0}

        for stream in (boxes, regions, masks):
            stream.await_ready()
        for stream in (boxes, regions, masks):
            found = eventually(lambda: stream.read("/v1/result")["objects"])  # noqa: B023
            assert {each["label"] for each in found} == {"person"}
            assert all(("mask" in each) == (stream is not boxes) for each in found)
        eventually(lambda: measured_models() == {"yolox-nano", "v8"})
        assert boxes.status()["assignment"]["model"] in {"yolox-nano", "v8"}
        assert site.cluster.pool()["status"]["streams"] == 3
        print(site.kubectl("get", "videostreams"))


def test_a_password_shows_in_no_log_status_event_metric_or_process_list(site):
    cluster = site.cluster
    cluster.needs_own_machines()
    site.create("Secret", "wrong", stringData={"username": "viewer", "password": f"not {CANARY}"})
    user = f"viewer:{quote(PASSWORD, safe='$()')}"
    mounts = {"/main": pattern(fps=5)}
    with RtspServer(mounts, host=cluster.address, login=("viewer", PASSWORD)) as camera:
        wrong = {"url": camera.url("/main"), "credentialsSecretRef": {"name": "wrong"}}
        closed = {"url": f"http://{cluster.address}:9/snapshot?password={CANARY}"}
        inline = site.stream("inline", source={"url": camera.url("/main", user)})
        failing = {
            "Unauthorized": site.stream("wrong", source=wrong),
            "StreamNotFound": site.stream("absent", source={"url": camera.url("/other", user)}),
            "Unreachable": site.stream("closed", source=closed),
        }
        inline.await_ready()
        for reason, stream in failing.items():
            stream.await_reason("Ready", reason)
    eventually(lambda: inline.conditions()["SourceConnected"]["status"] == "False")

    url, token = cluster.dashboard()
    pages = [f"{url}/{path}" for path in ("metrics", "api/v1/streams", "api/v1/pools")]
    for pod in site.pods():
        port = pod["spec"]["containers"][0]["ports"][0]["containerPort"]
        pages.append(f"http://{pod['status']['podIP']}:{port}/metrics")
    with httpx.Client(timeout=20, trust_env=False) as client:
        headers = {"Authorization": f"Bearer {token}"}
        shown = {page: client.get(page, headers=headers).raise_for_status().text for page in pages}
    shown["logs, conditions and events"] = site.describe()
    shown["statuses"] = site.kubectl("get", "videostreams", "-o=jsonpath={.items[*].status}")
    for pod in site.pods():
        name = pod["metadata"]["name"]
        shown[name] = site.kubectl("exec", name, "--", "sh", "-c", "cat /proc/[0-9]*/cmdline")
        assert "freshframe_inference" in shown[name]
    assert "Unauthorized" in shown["logs, conditions and events"]
    assert [place for place, text in shown.items() if CANARY in text] == []


def test_an_agent_outside_the_cluster_feeds_a_stream(site):
    site.kubectl("apply", "-f", needs.ROOT / "examples/cluster/external-agent.yaml")
    porch = Stream(site, "porch")
    porch.change(pods={"volume": {"claimName": "footage"}}, resolutions=[256])
    porch.await_reason("Ready", "AgentNotConnected")
    assert porch.service()["spec"]["type"] == "NodePort"

    worker = site.cluster.url("service", porch.service())
    command = [*needs.FRESHFRAME, "agent", "--worker", worker]
    command += ["--source", needs.data("clips/vtest.avi")]
    with subprocess.Popen(command, env={"FRESHFRAME_TOKEN": porch.token("agent")}) as agent:
        try:
            porch.await_ready()
            assert eventually(lambda: porch.read("/v1/result")["objects"])
        finally:
            agent.kill()
    assert not porch.pods("agent")
