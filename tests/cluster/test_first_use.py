"""What the install guide has a new user do, and who may read what."""

import subprocess

import httpx
import pytest

from testbed import needs
from tests.cluster.harness import Stream, eventually

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

EXAMPLES = needs.ROOT / "examples/cluster"


def test_examples_become_ready_and_show_live_figures(site):
    site.kubectl("apply", "-f", EXAMPLES / "footage.yaml", "-f", EXAMPLES / "demo.yaml")
    site.kubectl("wait", "--for=condition=Ready", "videostream", "--all", "--timeout=300s")

    def full_row():
        header, line = site.kubectl("get", "videostreams", "square").splitlines()
        assert len(line.split()) == len(header.split()), line
        row = dict(zip(header.split(), line.split(), strict=True))
        assert 0 < float(row["FPS"]) < 12  # the clip has 10; one slot may have none, or a burst
        return row

    row = eventually(full_row, interval=1)
    print(site.kubectl("get", "videostreams"))
    assert row["NODE"] in site.nodes
    assert row["MODEL"] == "yolox-nano"
    assert 0 <= float(row["ACCURACY"]) <= 1
    assert float(row["AOPI"]) > 0
    square = Stream(site, "square")
    found = eventually(lambda: square.read("/v1/result")["objects"])
    assert {each["label"] for each in found} == {"person"}
    square.await_event("Assigned")

    command = [*needs.FRESHFRAME, "status", "--kubeconfig", site.cluster.kubeconfig]
    status = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(word in status for word in ("default", "square", "street"))


def test_every_example_passes_the_api_servers_rules(site):
    manifests = [
        file for file in (needs.ROOT / "examples").rglob("*.yaml") if "kind:" in file.read_text()
    ]
    assert EXAMPLES / "camera.yaml" in manifests
    site.kubectl("apply", "--dry-run=server", *(f"--filename={file}" for file in manifests))


def test_nothing_is_read_without_a_token_or_written_with_a_readers(site):
    gate, yard = site.stream("gate"), site.stream("yard")
    gate.await_ready()
    yard.await_ready()
    reader = gate.token("read")

    for path in ("/v1/report", "/v1/result", "/v1/results", "/v1/snapshot"):
        for token in (None, "guess", yard.token("read"), yard.token("agent")):
            assert gate.request("GET", path, token).status_code == 401
    assert gate.request("GET", "/v1/result", reader).json()["stream"] == "gate"
    jpeg = gate.request("GET", "/v1/snapshot", reader).content
    assert jpeg.startswith(b"\xff\xd8")

    for method, path in (
        ("POST", "/v1/frames"),
        ("PUT", "/v1/assignment"),
        ("POST", "/v1/handover"),
    ):
        assert gate.request(method, path, content=jpeg).status_code == 401
        assert gate.request(method, path, reader, content=jpeg).status_code == 403
    agent = gate.token("agent")
    assert gate.request("PUT", "/v1/assignment", agent, json={}).status_code == 403
    assert gate.request("POST", "/v1/frames", agent, content=jpeg).status_code == 202

    url, token = site.cluster.dashboard()
    one = f"streams/{site.namespace}/gate"
    readable = ("streams", "pools", f"{one}/result", f"{one}/snapshot")
    with httpx.Client(base_url=f"{url}/api/v1/", timeout=20, trust_env=False) as api:
        for path in (*readable, "results", f"{one}/results"):
            assert api.get(path).status_code == 401
            assert api.get(path, headers={"Authorization": f"Bearer {reader}"}).status_code == 401
        for path in readable:
            assert api.get(path, headers={"Authorization": f"Bearer {token}"}).status_code == 200


def test_the_operator_can_read_no_secret(cluster):
    def may(verb):
        account = "--as=system:serviceaccount:freshframe:freshframe"
        answer = cluster.kubectl(
            "auth", "can-i", verb, "secrets", "-n=default", account, check=False
        )
        return answer.strip()

    assert may("create") == "yes"
    assert {may(verb) for verb in ("get", "list", "watch", "patch", "update", "delete")} == {"no"}
