import json

import pytest

from freshframe.control.tokens import Keyring
from freshframe.kube.objects.quantities import Cpu
from freshframe_inference.protocol import Role
from tests.kube.objects import KEYRING, children

CPU = Cpu(50, 1000)


def environment(pod):
    return {each["name"]: each.get("value") for each in pod["spec"]["containers"][0]["env"]}


def test_no_pod_spec_holds_a_token_and_no_worker_the_cameras_address():
    built = children(source={"url": "rtsp://me:hunter2@camera.example/"})
    worker, agent = json.dumps(built.worker("1", "a", CPU)), built.agent("1")
    for role in Role:
        assert KEYRING.token(built.stream, role) not in worker + json.dumps(agent)
    assert "hunter2" not in worker + json.dumps(agent["spec"]["containers"][0]["args"])
    assert set(built.secret()["stringData"]) == {"agent", "read"}


@pytest.mark.parametrize(
    ("url", "given"),
    [
        ("clips/a.mp4", "/data/clips/a.mp4"),
        ("/data/a.mp4", "/data/a.mp4"),
        ("http://host.example/$(HOME)$$", "http://host.example/$$(HOME)$$$$"),
    ],
)
def test_the_agent_gets_the_source_as_it_was_meant(url, given):
    assert environment(children(source={"url": url}).agent("1"))["FRESHFRAME_SOURCE_URL"] == given


def test_a_new_worker_is_burstable_and_has_no_bandwidth_to_freeze():
    pod = children().worker("1", "a", Cpu(100, 100))
    assert pod["spec"]["containers"][0]["resources"] == {
        "requests": {"memory": "256Mi", "cpu": "100m"},
        "limits": {"memory": "1024Mi", "cpu": "100m"},
    }
    assert not any("bandwidth" in key for key in pod["metadata"]["annotations"])


def test_pods_take_the_users_settings_but_keep_our_own_and_name_no_user():
    secret = {"name": "KEY", "valueFrom": {"secretKeyRef": {"name": "keys", "key": "one"}}}
    given = {
        "labels": {
            "team": "gate",
            "app.kubernetes.io/component": "x",
            "freshframe.dev/worker": "x",
        },
        "annotations": {"sidecar.istio.io/inject": "false"},
        "env": [
            {"name": "TZ", "value": "UTC"},
            {"name": "FRESHFRAME_FILE_ROOT", "value": "/"},
            secret,
        ],
        "priorityClassName": "cameras",
    }
    pod = children(pods={"agent": given}).agent("1")
    assert pod["metadata"]["labels"] == children().agent("1")["metadata"]["labels"] | {
        "team": "gate"
    }
    assert pod["metadata"]["annotations"]["sidecar.istio.io/inject"] == "false"
    assert (environment(pod)["TZ"], environment(pod)["FRESHFRAME_FILE_ROOT"]) == ("UTC", "/data")
    assert secret in pod["spec"]["containers"][0]["env"]
    assert pod["spec"]["priorityClassName"] == "cameras"
    assert "runAsUser" not in json.dumps([pod, children().worker("1", "a", CPU)])


def test_the_longest_name_still_fits_a_label():
    pod = children("n" * 48).worker("abcdef", "a", CPU)
    assert max(map(len, pod["metadata"]["labels"].values())) <= 63


SINK = {"name": "home", "mqtt": {"url": "mqtt://broker.example"}}


@pytest.mark.parametrize(
    ("change", "replaced"),
    [
        ({"weight": 3, "resolutions": [64], "models": ["other"], "sinks": [SINK]}, set()),
        ({"source": {"url": "demo://street"}}, {"agent"}),
        ({"pods": {"agent": {"cpu": "1"}}}, {"agent"}),
        ({"sinks": [SINK | {"secretRef": {"name": "login"}}]}, {"worker"}),
        ({"pods": {"worker": {"tolerations": [{"operator": "Exists"}]}}}, {"worker"}),
        ({"pods": {"imagePullSecrets": [{"name": "registry"}]}}, {"agent", "worker"}),
        ({"pods": {"worker": {"labels": {"team": "gate"}}}}, {"worker"}),
        ({"pods": {"servicePort": 8101}}, {"agent"}),
        ({"image": "inference:2"}, {"agent", "worker"}),
        ({"keyring": Keyring(b"another")}, {"agent", "worker"}),
    ],
)
def test_a_change_replaces_only_the_pods_that_it_touches(change, replaced):
    before, after = children().revisions, children(**change).revisions
    assert {component for component in before if before[component] != after[component]} == replaced
