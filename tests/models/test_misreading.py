"""Every layout, under every format: it is read rightly, or it is refused."""

import os
import re

import numpy as np
import pytest
from onnx import TensorProto, helper

from freshframe_inference.protocol import BadInput, Fault, ModelFormat
from tests.models import layouts
from tests.models.graphs import constant, load, named, picture, save, table, value
from tests.models.layouts import READABLE, SIDE, UNREADABLE, Scene

SEEDS = range(int(os.environ.get("FRESHFRAME_SEEDS", "2")))


def write(file, layout, scene):
    return named(file, layout(scene), shape=(1, 3, SIDE, SIDE))


def assert_finds(model, scene):
    findings, order = model.infer(picture(SIDE, SIDE), 0.3), np.argsort(-scene.scores)
    assert findings.labels.tolist() == [scene.names[n] for n in scene.classes[order]], model.format
    np.testing.assert_allclose(findings.scores, scene.scores[order], atol=0.01)
    np.testing.assert_allclose(findings.boxes * SIDE, scene.corners[order], atol=0.1)


def suggested(refusal):
    advice = re.search("(?:looks like|could be read as) ([^;]*)", str(refusal))
    return advice[1].split(" or ") if advice else []


@pytest.mark.parametrize("layout", READABLE)
def test_a_layout_is_known_by_its_outputs_alone(file, layout):
    for seed in SEEDS:
        scene = Scene.seeded(seed)
        model = load(write(file, layout, scene))
        assert model.format == READABLE[layout]
        assert_finds(model, scene)


@pytest.mark.parametrize(
    ("layout", "class_count"),
    [
        (layout, count)
        for layout in READABLE
        for count in ((80,) if layout in layouts.WITH_COCO_IDS else (1, 2, 3, 4, 80))
    ],
)
def test_under_any_format_it_is_read_rightly_or_refused(file, layout, class_count):
    for seed in SEEDS:
        scene = Scene.seeded(seed + 100 * class_count, class_count)
        write(file, layout, scene)
        labels = None if class_count == 80 else scene.names
        read, advice = set(), set()
        for format in (None, *ModelFormat):
            try:
                model = load(file, format=format, labels=labels)
            except BadInput as refusal:
                advice.update(suggested(refusal))
            else:
                assert_finds(model, scene)
                read.add(format)
        assert READABLE[layout] in read
        assert advice <= read


@pytest.mark.parametrize("layout", UNREADABLE)
def test_values_that_no_family_has_are_refused_with_the_cause_and_no_advice(file, layout):
    for seed in SEEDS:
        write(file, layout, Scene.seeded(seed))
        with pytest.raises(BadInput, match="cannot be read: its"):
            load(file)
        for format in ModelFormat:
            with pytest.raises(BadInput) as refusal:
                load(file, format=format)
            assert not suggested(refusal.value)


def test_a_semantic_map_is_no_detectors(file):
    write(file, layouts.semantic, Scene.seeded(0))
    for format in set(ModelFormat) - {ModelFormat.SEMANTIC}:
        with pytest.raises(BadInput, match="looks like Semantic"):
            load(file, format=format)


def test_a_map_of_depths_is_no_mask(file):
    constant(file, np.full((1, 1, 64, 64), 7, np.float32))
    with pytest.raises(BadInput, match="like depths"):
        load(file)
    assert load(file, format="Semantic").labels == ("foreground",)


def test_ultralytics_semantic_models_are_fed_as_its_detectors_are(file):
    constant(file, np.zeros((1, 64, 64), np.uint8), metadata={"author": "Ultralytics"})
    assert (load(file).feed.scaling, load(file).feed.fit) == ("Unit", "Letterbox")


def test_sigmoid_logits_of_unknown_origin_must_be_named_for_their_scaling(file):
    write(file, layouts.transformers_rt_detr, Scene.seeded(1, class_count=7))
    with pytest.raises(BadInput, match="RT-DETR or RF-DETR"):
        load(file)
    scalings = [load(file, format=format).feed.scaling for format in ("RT-DETR", "RF-DETR")]
    assert scalings == ["Unit", "ImageNet"]


def changing(file, at_load, later):
    """A network that gives `later` for a black frame, and else `at_load`."""
    nodes = [
        helper.make_node("ReduceMax", ["images"], ["peak"], keepdims=0),
        helper.make_node("Cast", ["peak"], ["is_lit"], to=TensorProto.BOOL),
        helper.make_node("Where", ["is_lit", "at_load", "later"], ["out"]),
    ]
    inputs, outputs = [value("images", (1, 3, 64, 64))], [value("out", None)]
    return save(file, nodes, inputs, outputs, {"at_load": at_load, "later": later})


@pytest.mark.parametrize(
    ("row", "reason", "words"),
    [
        ([8, 8, 30, 30, 317, 0], "OutputImplausible", "317"),
        ([8, 8, 30, 30, 0.9, 0.5], "OutputImplausible", "whole numbers"),
        ([0.5, 0.5, 0.6, 0.7, 0.9, 0], "OutputImplausible", "from 0 to 1"),
        ([40, 40, 10, 20, 0.9, 0], "OutputImplausible", "not corners"),
        ([800, 800, 900, 900, 0.9, 0], "OutputImplausible", "far outside"),
        ([8, 8, 30, 30, 0.9, 80], "LabelsMismatch", "class 80"),
    ],
)
def test_a_list_that_was_empty_at_load_is_checked_as_it_serves(file, row, reason, words):
    model = load(changing(file, table(300, 6, {}), table(300, 6, {0: row})))
    with pytest.raises(Fault, match=words) as fault:
        model.infer(picture(64, 64), 0.3)
    assert fault.value.state.reason == reason
    assert len(model.infer(picture(64, 64, (9, 9, 9)), 0.3)) == 0


@pytest.mark.parametrize("shape", [(1, 252, 9), (1, 14, 84), (1, 300, 6)])
def test_an_overflow_while_serving_is_no_empty_scene(file, shape):
    model = load(changing(file, np.zeros(shape, np.float32), np.full(shape, np.nan, np.float32)))
    with pytest.raises(Fault, match="not numbers"):
        model.infer(picture(64, 64), 0.3)


@pytest.mark.parametrize("ending", [(2, 0.9), (0.9, 2), (2, 1), (1, 2)])
def test_a_flat_list_that_was_empty_at_load_shows_its_order_later(file, ending):
    rows = table(1, 7, {0: [0, 8, 8, 30, 30, *ending]})[0]
    assert load(changing(file, 0 * rows, rows)).infer(picture(64, 64), 0.3).labels == ["car"]
