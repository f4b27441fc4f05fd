import os
import subprocess
import sys

import numpy as np
import pytest

from freshframe.resources import VideoStream
from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.models import Findings, Selector
from freshframe_inference.models.aliases import AliasedModel, renamed
from freshframe_inference.protocol import Agreement, Assignment, Interest, Setting, Task
from testbed import release
from tests.models.graphs import echo, load, picture

HERE, NEARLY_HERE, THERE = (0.1, 0.1, 0.3, 0.3), (0.11, 0.1, 0.31, 0.3), (0.6, 0.6, 0.8, 0.8)


def after(aliases, *rows):
    labels, scores, boxes = zip(*rows, strict=True)
    findings = Findings(Task.DETECTION, np.array(labels), np.array(scores), np.array(boxes))
    made = renamed(findings, aliases)
    return list(zip(made.labels.tolist(), made.scores.tolist(), strict=True))


def test_an_object_with_two_names_keeps_its_best_box():
    rows = ("car", 0.6, HERE), ("tv", 0.9, NEARLY_HERE), ("tv", 0.5, THERE), ("person", 0.4, HERE)
    assert after({"tv": "car"}, *rows) == [("car", 0.9), ("car", 0.5), ("person", 0.4)]


def test_neighbours_that_the_model_told_apart_both_stay():
    rows = ("tv", 0.9, HERE), ("tv", 0.8, NEARLY_HERE)
    assert after({"tv": "a longer name"}, *rows) == [("a longer name", 0.9), ("a longer name", 0.8)]


def test_each_name_is_mapped_once():
    rows = ("bus", 0.9, HERE), ("truck", 0.8, THERE)
    assert after({"bus": "truck", "truck": "car"}, *rows) == [("truck", 0.9), ("car", 0.8)]
    assert after({"bus": "truck", "truck": "bus"}, *rows) == [("truck", 0.9), ("bus", 0.8)]


def test_a_semantic_models_masks_are_joined_also_on_threads(file):
    model = load(echo(file), labels=("road", "kerb", "sky"), scaling="None")
    image = picture(96, 64, (255, 0, 0))
    image[32:, :48], image[32:, 48:] = (0, 255, 0), (0, 0, 255)
    aliased = AliasedModel(model, {"kerb": "road"})
    for each in (aliased, aliased.on_threads(2)):
        found = each.infer(image, 0.3)
        assert sorted(found.labels.tolist()) == ["road", "sky"]
        road = found.take(found.labels == "road")
        assert road.masks.mean() == pytest.approx(0.5, abs=0.02)
        assert road.boxes[0] == pytest.approx((0, 0.5, 1, 1), abs=0.02)
        assert road.scores[0] == pytest.approx(1)
    assert len(model.infer(image, 0.3)) == 3


def test_a_track_from_before_the_alias_is_no_longer_wanted():
    selector = Selector(Interest(class_aliases={"bus": "truck", "truck": "car"}), Agreement())
    assert [selector.threshold(name) for name in ("bus", "truck", "car")] == [np.inf, 0.3, 0.3]


def assignment(**spec):
    spec = {"source": {"url": "demo://near"}, **spec}
    stream = VideoStream.model_validate({"metadata": {"name": "gate"}, "spec": spec})
    setting = Setting(model="m", resolution=320, policy="FCFS", cpu_millis=1, bandwidth_bps=1)
    return Assignment(stream=stream.config([CATALOGUE["yolox-nano"]]), setting=setting)


def test_aliases_are_on_the_wire_only_if_there_are_some():
    plain, aliased = assignment(), assignment(classAliases={"cell phone": "car"})
    assert "classAliases" not in plain.model_dump_json()
    assert Assignment.model_validate_json(aliased.to_json()) == aliased
    assert plain.digest != aliased.digest and plain.stream.basis != aliased.stream.basis


def test_a_released_worker_reads_an_assignment_with_aliases():
    code = "from freshframe_inference.protocol import *; Assignment.model_validate_json(input())"
    sent = assignment(classAliases={"cell phone": "car"}).to_json()
    options = {"cwd": release.checkout(), "env": os.environ | release.environment()}
    subprocess.run([sys.executable, "-c", code], input=sent, text=True, check=True, **options)
