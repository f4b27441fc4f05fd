"""The files that the walkthrough makes on one machine give the same alert on a cluster."""

import pytest

from testbed import needs
from tests.cluster.harness import eventually
from tests.manual.walkthrough import Reader, blocks

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]


def test_the_walkthroughs_camera_moves_to_a_cluster(site, tmp_path, monkeypatch):
    cluster = site.cluster
    cluster.needs_own_machines()
    cluster.store_model(needs.data("models/yolox_nano.onnx"))
    kubeconfig = tmp_path / "kubeconfig"
    kubeconfig.write_text(cluster.kubectl("config", "view", "--flatten"))
    monkeypatch.setenv("KUBECONFIG", str(kubeconfig))
    apply, list_events = blocks("Move it to a cluster")
    with Reader(tmp_path, cluster.address) as reader:
        reader.type(f"kubectl config set-context --current --namespace={site.namespace}")
        reader.type(blocks("Add the camera")[0])
        reader.type(blocks("Say what you want")[0].partition("freshframe run")[0])
        assert "yolox-nano" in reader.type(apply)
        reader.gets_the_alert()
        eventually(lambda: "yard" in reader.type(list_events), interval=1)
