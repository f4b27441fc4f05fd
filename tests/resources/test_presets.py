"""Settings that streams share, as `validate` shows them."""

import json

import pytest

from freshframe.cli.main import main
from freshframe.resources import VideoStream
from testbed.manifests import manifest, resource, stream

HOOK = {"name": "hook", "webhook": {"url": "http://hook.example"}}
SITE = resource("StreamPreset", "site", minScorePercent=50, classes=["person"], sinks=[HOOK])
YARD = resource("StreamPreset", "yard", streamSelector={"place": "yard"}, minScorePercent=30)


def camera(name, metadata=(), **spec):
    document = stream(name, "demo://", **spec)
    document["metadata"] |= metadata
    return document


def validated(tmp_path, capsys, *documents):
    assert main(["validate", str(manifest(tmp_path, *documents))]) == 0
    return json.loads(capsys.readouterr().out)


def test_each_stream_ends_up_with_its_own_then_the_nearest_presets(tmp_path, capsys):
    filled_in = VideoStream.model_validate(camera("stored", {"uid": "1"})).to_dict()
    filled_in["spec"] = {k: v for k, v in filled_in["spec"].items() if v not in ([], {})}
    printed = validated(
        tmp_path,
        capsys,
        camera("plain"),
        camera("own", minScorePercent=40, sinks=[]),
        camera("default", minScorePercent=30, overrides=["minScorePercent"]),
        camera("yard", {"labels": {"place": "yard"}}),
        camera("elsewhere", {"namespace": "other"}),
        filled_in,
        SITE,
        YARD,
    )
    specs = {d["metadata"]["name"]: d["spec"] for d in printed if d["kind"] == "VideoStream"}
    assert {n: (s["minScorePercent"], len(s["sinks"])) for n, s in specs.items()} == {
        "plain": (50, 1),
        "own": (40, 0),
        "default": (30, 1),
        "yard": (30, 1),
        "elsewhere": (30, 0),
        "stored": (50, 1),
    }
    assert printed[-1]["spec"] == YARD["spec"]
    assert validated(tmp_path, capsys, *printed) == printed


@pytest.mark.parametrize(
    ("preset", "spec", "words"),
    [
        ({"eventPictures": False}, {"eventPictures": True}, "`overrides: [eventPictures]`"),
        ({"sinks": [HOOK | {"events": True}]}, {"mode": "FrameByFrame"}, "the StreamPreset site"),
        ({"source": {"url": "demo://"}}, {}, "spec.source: unknown field"),
        ({}, {"overrides": ["zones"]}, "must be one of task"),
    ],
)
def test_what_would_not_do_as_it_says_is_refused(tmp_path, capsys, preset, spec, words):
    site = manifest(tmp_path, resource("StreamPreset", "site", **preset), camera("gate", **spec))
    assert main(["validate", str(site)]) == 2
    assert words in capsys.readouterr().err
