"""The files that the walkthrough makes on one machine give the same alert on a cluster."""

import httpx
import pytest

from testbed import needs
from tests.cluster.harness import eventually
from tests.manual.walkthrough import Reader, blocks

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]


def test_the_walkthroughs_camera_moves_to_a_cluster(site, tmp_path, monkeypatch):
    def columns(rule="visitors"):
        return site.kubectl("get", "alertrule", rule, "--no-headers").split()[1:5]

    def alerts():
        (url, token), query = cluster.dashboard(), {"namespace": site.namespace}
        options = {"params": query, "headers": {"X-FreshFrame-Token": token}, "trust_env": False}
        return httpx.get(f"{url}/api/v1/alerts", timeout=20, **options).json()["alerts"]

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
        reader.gets_the_alert(f"{site.namespace}/gate")
        eventually(lambda: "yard" in reader.type(list_events), interval=1)
        eventually(lambda: columns() == ["Armed", "1", "1", "Delivering"], interval=1)
        (alert,) = eventually(lambda: [each for each in alerts() if each["clip"]], interval=1)

        wrong = {"spec": {"schedule": {"timeZone": "Europe/Berlim"}}}
        site.create("AlertRule", "wrong", **wrong)
        eventually(lambda: columns("wrong")[:1] == ["UnknownTimeZone"], interval=1)
        site.kubectl("patch", "alertrule/visitors", "--type=merge", '-p={"spec":{"armed":false}}')
        eventually(lambda: columns()[:3] == ["Disarmed", "1", "0"], interval=1)
        eventually(lambda: all(each["state"] == "Ended" for each in alerts()), interval=1)
        assert len(reader.phone.requests) == len(alerts())
        assert alert["rule"] == "visitors"
        shown = site.kubectl("get", "alertrules,videostreams,pods,events", "-o", "yaml")
        assert "/topic" not in shown + cluster.operator_logs()
