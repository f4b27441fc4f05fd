import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from freshframe.cli.main import main
from freshframe.resources.catalogue import CATALOGUE, models_of
from freshframe.resources.documents import MAX_FILE_BYTES
from freshframe.resources.manifests import load_manifests
from freshframe.resources.units import format_bandwidth, parse_duration, parse_quantity
from freshframe_inference.protocol import BadInput
from testbed.needs import ROOT

HEAD = "apiVersion: freshframe.dev/v1alpha1\n"
STREAM = HEAD + "kind: VideoStream\nmetadata: {name: gate}\nspec:\n  source: {url: 'demo://'}\n"
POOL = HEAD + "kind: EdgePool\nmetadata: {name: default}\nspec:\n"
MODEL = HEAD + "kind: InferenceModel\nmetadata: {name: own}\nspec:\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "site.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_manifests([path])

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings_read_as_the_clean_file(load, encoding, newline):
    text = STREAM + "  classes: [Fußgänger]\n"
    assert load(text.replace("\n", newline).encode(encoding)) == load(text)


def test_empty_documents_lists_and_nulls_read_as_the_clean_file(load):
    clean = load(STREAM)
    listed = {"apiVersion": "v1", "kind": "List", "items": [yaml.safe_load(STREAM)]}
    assert load(f"---\n# nothing\n---\n{STREAM}---\n") == clean
    assert load(json.dumps(listed)) == clean
    assert load(STREAM + "  models:\n") == clean


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STREAM + "  resolution: [256]\n", "document 1: spec.resolution: unknown field"),
        (STREAM + "  min_score_percent: 5\n", "spec.min_score_percent: unknown field"),
        ("---\n---\n" + STREAM + "  weight: 0\n", "document 2: spec.weight"),
        (STREAM + "  weight: 1.5\n", "spec.weight"),
        (STREAM + "  weight: true\n", "spec.weight"),
        (STREAM + "  resolutions: [256, -1]\n", "spec.resolutions[1]"),
        (STREAM + "  resolutions: [256, 256]\n", "twice"),
        (STREAM + "  policies: []\n", "spec.policies"),
        (STREAM + "  classes: [no]\n", "spec.classes[0]: must be text"),
        (STREAM + "  zones: [{name: z, polygon: [[0, 0], [1, 1]]}]\n", "spec.zones[0].polygon"),
        (STREAM + "  sinks: [{name: s}]\n", "either mqtt or webhook"),
        (STREAM + "  weight: 1\n  weight: 2\n", "line 7: weight is given twice"),
        (STREAM.replace("demo://", "ftp://camera"), "spec.source.url"),
        (STREAM.replace("gate", "1st"), "starting with a letter"),
        (STREAM.replace("v1alpha1", "v2"), "apiVersion"),
        (STREAM.replace("VideoStream", "Camera"), "kind: must be one of"),
        (f"{STREAM}---\n{STREAM}", "document 2: metadata.name: duplicate VideoStream gate"),
        (POOL + "  slot: 0s\n", "spec.slot"),
        (POOL + "  nodeBandwidth: 30m\n", "M a million"),
        (POOL + "  minAccuracyPercent: 101\n", "spec.minAccuracyPercent"),
        (MODEL + "  source: {url: 'https://models.example/m.onnx'}\n", "needs its sha256"),
        (STREAM + "\tweight: 2\n", "look for a tab"),
        (STREAM + "weight: 2\n  classes: [a]\n", "line 7: mapping values are not allowed"),
        (STREAM + "weight: 2\n  classes: [a]\n", "check the indentation"),
        (STREAM + "zones:\n    - {name: z}\n  classes: [a]\n", "check the indentation"),
        (STREAM + "weight: 2\n", "1: weight: unknown field; it belongs directly under spec"),
        (POOL + "  nodeSelector: {}\nslot: 5s\n", "slot: unknown field; it belongs directly"),
        (STREAM + "  pods:\n    zones: []\n", "spec.pods.zones: unknown field; it belongs"),
        ("just words", "must be a mapping"),
        ("a: [1,\n", "line 2"),
        (STREAM.encode() + "  classes: [ä]\n".encode("cp1252"), "line 6: not valid UTF-8"),
        pytest.param("[" * 33 + "]" * 33, "nested deeper than the limit of 32", id="deep"),
        pytest.param("[" * 100_000, "nest", id="very deep"),
        pytest.param(" " * (MAX_FILE_BYTES + 1), "larger than", id="large"),
        ("a: &a [*a]", "alias refers to what holds it"),
        pytest.param(
            "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9)),
            "more than the limit",
            id="multiplying aliases",
        ),
    ],
)
def test_refusals_name_file_and_cause(load, text, words):
    with pytest.raises(BadInput) as refusal:
        load(text)
    assert "site.yaml" in str(refusal.value)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    "url",
    ["rtsp://u:canary@cam/x", "http://cam/?pw=canary", "ftp://u:canary@cam", "rtsp://u:canary@c'"],
)
def test_validate_never_prints_a_password(tmp_path, capsys, url):
    secret = "apiVersion: v1\nkind: Secret\nmetadata: {name: s}\nstringData: {password: canary}\n"
    (tmp_path / "m.yaml").write_text(STREAM.replace("demo://", url) + "---\n" + secret)
    main(["validate", str(tmp_path)])
    printed = "".join(capsys.readouterr())
    assert printed
    assert "canary" not in printed


def test_validate_prints_what_reads_back_the_same(tmp_path, capsys, load):
    original = load(f"{STREAM}---\n{POOL}  slot: 5m\n")
    assert main(["validate", str(tmp_path / "site.yaml")]) == 0
    printed = capsys.readouterr().out
    assert json.loads(printed)[0]["spec"]["policies"] == ["FCFS", "LCFSP", "OnDemand"]
    assert [o.to_dict() for o in load(printed).objects] == [o.to_dict() for o in original.objects]


def test_a_missing_file_exits_with_2(capsys):
    assert main(["validate", "absent.yaml"]) == 2
    assert "absent.yaml: No such file" in capsys.readouterr().err


def test_relative_paths_start_at_the_manifest(tmp_path, load):
    (tmp_path / "m.onnx").touch()
    loaded = load(STREAM.replace("demo://", "a.mp4") + f"---\n{MODEL}  source: {{path: m.onnx}}\n")
    assert Path(loaded.streams[0].spec.source.url) == tmp_path / "a.mp4"
    assert Path(loaded.models[0].spec.source.path) == tmp_path / "m.onnx"


def test_a_stream_that_names_no_model_gets_the_users_own_or_else_nano(load):
    loaded = load(STREAM.replace("demo://", "a.mp4") + f"---\n{MODEL}  source: {{path: m.onnx}}\n")
    (stream,), (own,) = loaded.streams, loaded.models
    assert models_of(stream, CATALOGUE) == [CATALOGUE["yolox-nano"]]
    assert models_of(stream, CATALOGUE | {"own": own}) == [own]


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/**/*.yaml")), ids=lambda p: p.name)
def test_every_example_is_valid(path):
    assert load_manifests([path]).objects or "PersistentVolume" in path.read_text()


@given(st.integers(0, 10**15))
def test_bandwidths_round_trip(bits_per_second):
    assert parse_quantity(format_bandwidth(bits_per_second)) == bits_per_second


def test_units():
    assert [parse_quantity(q) for q in ("250m", "1.5", "1Gi", "3e6")] == [0.25, 1.5, 2**30, 3e6]
    assert [parse_duration(d) for d in ("500ms", "1m30s", "1h")] == [0.5, 90, 3600]
