"""AlertRules under the real controller and `KubeRuntime`."""

from tests.kube.fake_cluster import FakeCluster

PHONE = [{"name": "phone", "secretRef": {"name": "phone"}}]


async def test_a_rules_secret_is_mounted_with_no_gap_and_a_wrong_rule_harms_nothing():
    def mounted(name):
        (pod,) = cluster.pods(name, "worker").values()
        return [each["secret"]["secretName"] for each in pod["spec"]["volumes"] if "secret" in each]

    def status(name):
        return cluster.api.objects["alertrules"][name].get("status", {})

    async with FakeCluster() as cluster:
        await cluster.serve("gate", "yard")
        cluster.api.edit("videostreams", "gate", metadata={"labels": {"site": "a"}})
        cluster.create("AlertRule", "night", {"streamSelector": {"site": "a"}, "notify": PHONE})
        cluster.create("AlertRule", "time", {"schedule": {"timeZone": "Mars/Olympus"}})
        cluster.create("AlertRule", "quiet", {"quietPeriod": "0s"})
        for _ in range(30):
            await cluster.run(1)
            assert cluster.serving_node("gate")
        assert (mounted("gate"), mounted("yard"), status("night")["streams"]) == (
            ["phone"],
            [],
            ["gate"],
        )
        reasons = [status(name)["conditions"][0]["reason"] for name in ("time", "quiet")]
        assert reasons == ["UnknownTimeZone", "InvalidSpec"]
        cluster.api.writes.clear()
        await cluster.run(30)
        assert not any("alertrules" in write for write in cluster.api.writes)
