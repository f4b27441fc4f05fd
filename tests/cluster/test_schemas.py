"""The API server refuses whatever the operator's own models refuse."""

import copy
import random

import pytest
import yaml
from pydantic import ValidationError

from freshframe.resources import API_VERSION, EdgePool, InferenceModel, VideoStream
from testbed import needs
from tests.cluster.harness.cluster import OURS

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

SOUND = {
    VideoStream: {"source": {"url": "rtsp://camera.example/main"}},
    InferenceModel: {"source": {"path": "model.onnx"}},
    EdgePool: {},
}
QUANTITIES = [
    "30m",
    "30M",
    "0",
    "0.0",
    "0Mi",
    "999",
    "1k",
    "1P",
    "2P",
    "1e3",
    "1e99",
    "0.1n",
    "1e3k",
    "1Ki",
]
TEXTS = [
    *(
        "",
        " ",
        "a",
        "gate",
        "Gate",
        "a.b",
        "-a",
        "a b",
        "a\n",
        "\x01",
        "é",
        "😀" * 40,
        "a" * 64,
        "a" * 300,
    ),
    *("0s", "999ms", "1s", "1h", "61m", "1m30s", "0.5", "-1", "16:9", "0:0", "0" * 64, "A" * 64),
    *("rtsp://a", " RTSP://a ", "ftp://a", "http://a/b", "http://u:p@a", "mqtt://a", "a:/b", "a/#"),
]
NUMBERS = [-1, 0, 1, 2, 31, 32, 100, 101, 999, 1000, 1001, 4097, 65536, 10**6 + 1, 2**62, 0.5]


def candidates(schema):
    if schema.get("x-kubernetes-int-or-string"):
        return QUANTITIES + NUMBERS
    if schema["type"] == "string":
        return [*schema["enum"], "Other"] if "enum" in schema else TEXTS
    return {"boolean": [True, False, "true", 1]}.get(schema["type"], NUMBERS)


def plausible(schema, chance):
    """A value of the right shape, which is often right in itself."""
    if "properties" in schema:
        fields, required = schema["properties"], schema.get("required", ())
        chosen = [name for name in fields if name in required or chance.random() < 0.35]
        return {name: plausible(fields[name], chance) for name in chosen}
    if "additionalProperties" in schema:
        return {chance.choice(TEXTS): plausible(schema["additionalProperties"], chance)}
    if "items" in schema:
        items = [
            plausible(schema["items"], chance)
            for _ in range(schema.get("minItems") or chance.randrange(3))
        ]
        return items + items[:1] * (chance.random() < 0.2)
    return chance.choice(candidates(schema))


def fields(schema, path=()):
    for name, field in schema.get("properties", {}).items():
        yield (*path, name), field
        yield from fields(field, (*path, name))


def specs(kind, chance):
    """Sound ones, with each plain field at each of its candidates, and the others at random."""
    crd = yaml.safe_load((needs.ROOT / f"crds/{kind.__name__.lower()}s.yaml").read_text())
    schema = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    for (*parents, name), field in fields(schema):
        nested = field.get("type") in ("object", "array")
        for value in [plausible(field, chance) for _ in range(25)] if nested else candidates(field):
            spec = holder = copy.deepcopy(SOUND[kind])
            for parent in parents:
                holder = holder.setdefault(parent, {})
            holder[name] = value
            yield spec


@pytest.mark.parametrize("kind", SOUND)
def test_the_api_server_refuses_whatever_we_do(cluster, kind):
    scope = "namespaces/default/" if kind is VideoStream else ""
    path, refused, let_through = f"{OURS}/{scope}{kind.__name__.lower()}s", 0, []
    head = {"apiVersion": API_VERSION, "kind": kind.__name__, "metadata": {"name": "trial"}}
    assert cluster.would_accept(path, head | {"spec": SOUND[kind]})
    for spec in specs(kind, random.Random(1)):
        try:
            kind.model_validate(head | {"spec": spec})
        except ValidationError as error:
            refused += 1
            if cluster.would_accept(path, head | {"spec": spec}):
                let_through.append((spec, error.errors()[0]["msg"]))
    assert not let_through, "\n".join(map(str, let_through))
    assert refused > 100
