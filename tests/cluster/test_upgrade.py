"""From nothing by the README's commands, and from each release with streams running."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed import needs, release
from tests.cluster.harness import ResultLog, Site, Stream, eventually
from tests.cluster.harness.cluster import OURS

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(900)]


@pytest.fixture
def bare_site(site):
    """On a cluster that has never had FreshFrame."""
    site.cluster.needs_own_machines()
    site.cluster.uninstall()
    site.cluster.kubectl("delete", "-f", needs.ROOT / "crds")
    yield site
    site.cluster.install()


def test_the_readmes_commands_run_as_written(bare_site):
    cluster = bare_site.cluster
    blocks = re.findall(r"```sh\n(.*?)```", (needs.ROOT / "README.md").read_text(), re.DOTALL)
    [commands] = [block for block in blocks if "helm install" in block]
    try:
        subprocess.run(["bash", "-ec", commands], cwd=needs.ROOT, check=True, timeout=400)
        gate = Stream(Site(cluster, "default"), "gate")
        # This cluster has neither internet nor that camera, and each says so in its turn.
        gate.await_reason("Ready", "DownloadFailed")
        cluster.store_model(needs.data("models/yolox_nano.onnx"))
        gate.await_reason("Ready", "Unreachable")
    finally:
        cluster.kubectl("delete", "videostreams", "--all", check=False)
        cluster.uninstall()


@pytest.mark.parametrize("commit", release.ALL)
def test_an_upgrade_from_a_release_keeps_every_stream_its_profile_and_the_queue(
    bare_site, commit, timed
):
    def images():
        return {pod["spec"]["containers"][0]["image"] for pod in site.pods()}

    def handed_on(stream):
        """The least evidence that its old worker had, and what the new one began with.

        A change of scene rightly discards evidence, in the old worker or later in the new.
        """

        def first_of_the_new():
            report = stream.request("GET", "/v1/report", token, timeout=1).json()
            evidence = sum(option["evidence"] for option in report["profile"]["options"])
            if report["bootId"] == old_boot:
                old.append(evidence)
            return report["bootId"] != old_boot and report["totals"]["results"] and [evidence]

        token, old_boot, old = stream.token("read"), stream.read("/v1/report")["bootId"], []
        [new] = eventually(first_of_the_new, interval=0.1)
        return min(old), new

    site, cluster = bare_site, bare_site.cluster
    cluster.install(released=commit)
    streams = [
        site.stream("gate"),
        site.stream("street", source={"url": "demo://street"}, models=[], classes=[]),
    ]
    for stream in streams:
        stream.await_ready()
    eventually(
        lambda: cluster.pool()["status"]["slots"] > 6 and min(s.evidence() for s in streams) > 10
    )
    if commit == release.COMMIT:  # whose API server let this in
        cluster.apply(site.manifest("EdgePool", "mistyped", spec={"nodeBandwidth": "30m"}))
    with cluster.without_operator():
        # A queue that no fresh start would give, and a slot too long to move it.
        cluster.patch(f"{OURS}/edgepools/default/status", {"status": {"queue": 0.4321}})
        before = cluster.pool()["status"]
        cluster.install("--set=defaultPool.spec.slot=1h", "--force-conflicts", released=commit)
    old_images = images()

    with (
        ResultLog(streams[0]) as gate,
        ResultLog(streams[1]) as street,
        ThreadPoolExecutor() as threads,
    ):
        kept = threads.map(handed_on, streams)
        cluster.install("--set=defaultPool.spec.slot=1h")
        eventually(lambda: len(site.pods()) == 4 and not images() & old_images)
        for results in (gate, street):
            results.assert_goes_on(timed)
            results.assert_served_until_replaced()
    after = cluster.pool()["status"]
    assert [after[key] for key in ("queue", "slots", "longTermAccuracy")] == [
        0.4321,
        before["slots"],
        before["longTermAccuracy"],
    ]
    for stream, (earlier, now) in zip(streams, kept, strict=True):
        stream.await_ready()
        print(f"{stream.name} had the evidence {earlier:.1f}, and began with {now:.1f}")
        assert now >= 0.8 * earlier
    if commit == release.COMMIT:
        [ready] = cluster.get(f"{OURS}/edgepools/mistyped")["status"]["conditions"]
        assert ready["reason"] == "InvalidSpec"
        cluster.kubectl("delete", "edgepool", "mistyped")
