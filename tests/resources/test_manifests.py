import json
import tracemalloc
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
RULE = HEAD + "kind: AlertRule\nmetadata: {name: night}\nspec:\n"
SECRET = "apiVersion: v1\nkind: Secret\nmetadata: {name: s}\n"
CORNER = "polygon: [[0, 0], [20, 0], [20, 20]]"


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
        (STREAM + f"  zones: [{{name: z, {CORNER}, dwell:30s}}]\n", "space after the colon"),
        (STREAM + "  wieght:\n", "spec.wieght: unknown field"),
        (STREAM + "  classMinScorePercent: {person:50}\n", "person:***: has no value"),
        (RULE + "  streamSelector: {site:yard}\n", "spec.streamSelector.site:***: has no value"),
        (RULE + "  schedule: {periods: [{days: [Sat], end}, {start:'22:00'}]}\n", "periods[1]"),
        (STREAM + "  weight: 010\n", "line 6: YAML reads a number that starts with 0 as octal"),
        (STREAM + "  weight: 1:30\n", "spec.weight"),
        (STREAM + "  weight: !!bool x\n", "line 6: not a valid bool"),
        (STREAM + "  classes: [2026-13-01]\n", "line 6: not a valid timestamp"),
        (STREAM + f"  zones: [{'{},' * 33}]\n", "spec.zones: must have at most 32 items, not 33"),
        (STREAM + "\xa0\xa0weight: 2\n", "line 6: has a no-break space"),
        (RULE + "  quietPeriod: 30 s\n", "must be a duration such as"),
        (RULE + "  zones: [Front_Door]\n", "must be lower-case letters"),
        ('// mine\n{\n"kind": "AlertRule"}', "a comment starts with #"),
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


def test_json_may_escape_any_character(load):
    password = "ä🔑\\ud83d\\udd11"
    secret = yaml.safe_load(SECRET) | {"stringData": {"password": password}}
    assert load(json.dumps(secret)).secrets[0].files() == {"password": password.encode()}


def test_a_time_of_day_needs_no_quotes(load):
    periods = "  schedule: {periods: [{start: 22:00, end: 06:00}]}\n"
    (period,) = load(RULE + periods).rules[0].spec.schedule.periods
    assert (period.start, period.end) == ("22:00", "06:00")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STREAM + f"  zones: [{'{},' * 240_000}]", "zones has over 10000 items"),
        (STREAM + f"  zones: [&z {{polygon: [[{'x,' * 2000}]]}}, {'*z,' * 31}]", "at most 2 items"),
        (
            STREAM + f"  zones: [&z {{{','.join(f'k{n}' for n in range(2000))}}}, {'*z,' * 31}]",
            "k0: unknown field",
        ),
        (f"[&a [{'0,' * 2000}], {'*a,' * 100}]", "and more"),
    ],
    ids=["zones", "coordinates", "unknown fields", "documents"],
)
def test_a_long_wrong_manifest_is_refused_in_little_memory(load, text, words):
    load(STREAM)
    tracemalloc.start()
    try:
        with pytest.raises(BadInput, match=words):
            load(text)
        assert tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()


@pytest.fixture
def validate(tmp_path, capsys):
    def run(text):
        (tmp_path / "m.yaml").write_text(text)
        return main(["validate", str(tmp_path / "m.yaml")]), *capsys.readouterr()

    return run


def from_camera(url):
    return STREAM.replace("demo://", url)


@pytest.mark.parametrize(
    "text",
    [
        from_camera("rtsp://u:canary@cam/x"),
        from_camera("http://cam/?pw=canary"),
        from_camera("ftp://u:canary@cam"),
        from_camera("rtsp://u:canary@c'"),
        from_camera("rtsp://cam/admin/canary/main"),
        from_camera("rtsp://cam/live/me/a@canary"),
        from_camera("rtsps://cam:7441/Xq3canaryB7"),
        STREAM.replace("'demo://'", "rtsp://u:a,canary@cam"),
        STREAM.replace("url: 'demo://'", "url:rtsp://u:canary@cam"),
        STREAM + "  sinks: [{name: w, webhook: {url: 'https://h.example/m?password=canary'}}]",
        STREAM + "  sinks: [{name: w, webhook: {url: 'https://h.example/api/webhook/canary'}}]",
        STREAM + "  pods: {agent: {env: [{name: HTTPS_PROXY, value: 'http://u:canary@p'}]}}",
        POOL + "  pods: {worker: {env: [{name: PIN, value: canary}]}}",
        POOL + "  pods: {worker: {annotations: {a: 'see rtsp://u:canary@c', token: canary}}}",
        MODEL + f"  source: {{url: 'https://h.example/m?sig=canary', sha256: {'a' * 64}}}",
        SECRET + "stringData: {password: canary}",
        SECRET + "stringData: {password:canary}",
        SECRET + "stringData: {password: a,canary}",
    ],
    ids=lambda text: text.splitlines()[-1][-40:],
)
def test_validate_never_prints_a_password(validate, text):
    _, out, err = validate(text)
    assert out + err
    assert "canary" not in out + err


@pytest.mark.parametrize(
    "path", ["", "/front_door", "/Streaming/Channels/101", "/h264Preview_01_main", "/live/ch0/"]
)
def test_validate_shows_a_usual_path(validate, path):
    _, out, _ = validate(from_camera(f"rtsp://cam{path}"))
    assert json.loads(out)[0]["spec"]["source"]["url"] == f"rtsp://cam{path}"


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        ("zones: [{name: z, polygon: [[0, 0], [50, 50], [100, 100]]}]", 0, "z has no area"),
        ("ignore: [{name: z, polygon: [[0, 0], [9, 0], [9, 9], [9, 0]]}]", 0, "z has no area"),
        (f"zones: [{{name: z, {CORNER}}}]\n  LINE[[50, 0], [50, 99]]}}]", 0, "outside every zone"),
        (f"ignore: [{{name: z, {CORNER}}}]\n  LINE[[15, 1], [15, 9]]}}]", 0, "an ignored region"),
        ("classes: [car]\n  classMinScorePercent: {cra: 50}", 0, "'cra' is not in spec.classes"),
        ("sinks: [{name: m, mqtt: {url: 'mqtt://b:99999'}}]", 2, "mqtt.url: has no valid host"),
        ("sinks: [{name: w, webhook: {url: 'http://h:0/'}}]", 2, "webhook.url: has no valid host"),
    ],
)
def test_validate_names_what_can_never_work(validate, more, status, words):
    got, _, err = validate(f"{STREAM}  {more}".replace("LINE", "lines: [{name: l, points: "))
    assert (got, words in err) == (status, True), err


def test_validate_knows_the_demo_scenes_and_lets_sound_shapes_pass(validate):
    assert validate(from_camera("demo://busy"))[0] == 2
    shapes = "  zones: [{name: z, polygon: [[0, 0], [20, 20], [20, 0], [0, 20]]}]\n"
    shapes += "  lines: [{name: l, points: [[2, 0], [2, 100]]}]\n"
    assert validate(from_camera("demo://quiet?seed=2") + shapes)[::2] == (0, "")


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
    for parse, unit in ((parse_quantity, "M"), (parse_duration, "s")):
        with pytest.raises(ValueError, match="is not a"):
            parse("9" * 400 + unit)
