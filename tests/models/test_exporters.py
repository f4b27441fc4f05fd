"""Other exporters' inputs and outputs, grafted on the trained YOLOv8n for true boxes."""

import numpy as np
import onnx
import onnx.parser
import pytest

from freshframe_inference.models import Selector
from freshframe_inference.models.feeding import IMAGENET_DEVIATION, IMAGENET_MEAN
from freshframe_inference.models.labels import COCO_80, COCO_91
from freshframe_inference.protocol import Agreement, BadInput, Interest
from testbed import needs
from tests.models.graphs import load, value
from tests.models.layouts import IDS
from tests.models.test_real_models import PEOPLE, overlaps

CONSTANTS = {
    "to_corners": np.float32([[2, 0, 2, 0], [0, 2, 0, 2], [-1, 0, 1, 0], [0, -1, 0, 1]]) / 2,
    "to_ids": np.eye(91, dtype=np.float32)[IDS],
    "ids": np.float32(IDS),
    "mean": np.float32(IMAGENET_MEAN)[:, None, None],
    "deviation": np.float32(IMAGENET_DEVIATION)[:, None, None],
    "side": np.float32(640),
    "full": np.float32(255),
    "one": np.float32(1),
    "tiny": np.float32(1e-6),
    "iou": np.float32([0.45]),
    "faint": np.float32([0.25]),
    "none": np.float32([0]),
    "hundred": np.int64([100]),
    "third": np.int64(2),
    "backwards": np.int64([2, 1, 0]),
    "swapped": np.int64([1, 0, 3, 2]),
}
# `kept` is the 100 best cells after suppression, and `sure` those of them that reach 0.25.
COMMON = """
    rows = Transpose <perm = [0, 2, 1]> (output0)
    centred, scores = Split <axis = 2, split = [4, 80]> (rows)
    corners = MatMul (centred, to_corners)
    unit = Div (centred, side)
    score = ReduceMax <axes = [2]> (scores)
    number = ArgMax <axis = 2> (scores)
    class = Cast <to = 1> (number)
    id = Gather (ids, number)
    by_cell = Transpose <perm = [0, 2, 1]> (score)
    picks = NonMaxSuppression (corners, by_cell, hundred, iou, none)
    kept = Gather <axis = 1> (picks, third)
    sure_picks = NonMaxSuppression (corners, by_cell, hundred, iou, faint)
    sure = Gather <axis = 1> (sure_picks, third)
"""
INPUTS = {
    "unit": "images = Identity (pixels)",
    "imagenet": "spread = Mul (pixels, deviation) images = Add (spread, mean)",
    "bgr": "rgb = Gather <axis = 1> (pixels, backwards) images = Div (rgb, full)",
    "bytes": """floats = Cast <to = 1> (pixels) planes = Transpose <perm = [0, 3, 1, 2]> (floats)
        images = Div (planes, full)""",
}
RT_DETR = "t = Concat <axis = 2> (unit, score, class) out = Gather <axis = 1> (t, kept)"
DEEPSTREAM = "out = Concat <axis = 2> (corners, score, class)"
FLAT = """zero = Sub (score, score) t = Concat <axis = 2> (zero, corners, %s)
    listed = Gather <axis = 1> (t, sure) out = Squeeze <axes = [0]> (listed)"""
RF_DETR = """dets = Gather <axis = 1> (unit, kept) s = Gather <axis = 1> (scores, kept)
    by_id = MatMul (s, to_ids) p = Add (by_id, tiny) q = Sub (one, p) odds = Div (p, q)
    labels = Log (odds)"""
APART = """s = Gather <axis = 1> (score, kept) likely = Squeeze <axes = [2]> (s)
    n = Gather <axis = 1> (%s, kept) which = Squeeze <axes = [2]> (n)
    box = Gather <axis = 1> (corners, kept)"""
SSD = """ fractions = Div (box, side) where = Gather <axis = 2> (fractions, swapped)
    count = Cast <to = 1> (hundred)"""
GRAFTS = {
    "Ultralytics RT-DETR": ("RT-DETR", "unit", RT_DETR, "out"),
    "YOLOv7 end to end": ("YOLOv7", "unit", FLAT % "class, score", "out"),
    "YOLO-NAS": ("YOLO-NAS", "unit", "", "corners scores"),
    "YOLO-NAS, flat": ("YOLO-NAS", "bytes", FLAT % "score, class", "out"),
    "DeepStream": ("DeepStream", "unit", DEEPSTREAM, "out"),
    "DeepStream, of a YOLOX": ("DeepStream", "bgr", DEEPSTREAM, "out"),
    "DeepStream, older": ("DeepStream", "unit", "", "centred score class"),
    "RF-DETR": ("RF-DETR", "imagenet", RF_DETR, "dets labels"),
    "DETR in a wrapper": ("DETR", "unit", APART % "id", "likely which box"),
    "SSD": ("SSD", "bytes", APART % "id" + SSD, "where which likely count"),
}


def graft(file, input, tail, outputs, metadata=None):
    def nodes(text):
        return list(onnx.parser.parse_graph(f"g () => () {{ {text} }}").node)

    model = onnx.load(needs.data("models/yolov8n_int8.onnx"))
    graph = model.graph
    whole = [*nodes(INPUTS[input]), *graph.node, *nodes(f"{COMMON} {tail}")]
    del graph.node[:], graph.input[:], graph.output[:], model.metadata_props[:]
    graph.node.extend(whole)
    graph.initializer.extend(onnx.numpy_helper.from_array(v, k) for k, v in CONSTANTS.items())
    pixels = ((1, 640, 640, 3), "uint8") if input == "bytes" else ((1, 3, 640, 640), "float32")
    graph.input.append(value("pixels", *pixels))
    graph.output.extend(value(name, None) for name in outputs.split())
    onnx.helper.set_model_props(model, metadata or {})
    onnx.save(model, file)
    return file


def assert_finds_each_person_once(model, street):
    objects = Selector(Interest(), Agreement()).objects(model.infer(street, 0.3), 768, 576)
    people = [found for found in objects if found.label == "person"]
    assert people and (overlaps(people, PEOPLE) > 0.6).sum(axis=0).tolist() == [1] * 6
    assert {found.label for found in objects} == {"person", "car", "truck"}


@pytest.mark.parametrize("name", GRAFTS)
def test_it_finds_the_people_with_nothing_set(file, street, name):
    format, *parts = GRAFTS[name]
    model = load(graft(file, *parts))
    assert model.format == format
    assert_finds_each_person_once(model, street)


def test_rt_detr_is_not_taken_for_yolov10_whatever_is_said(file, street):
    graft(file, "unit", RT_DETR, "out", {"head": "RTDETRDecoder", "end2end": "True"})
    assert_finds_each_person_once(load(file, format="DETR"), street)
    assert load(file).format == "RT-DETR"
    with pytest.raises(BadInput, match="from 0 to 1, where pixels are expected; it looks like RT-"):
        load(file, format="YOLOv10")


def test_boxes_that_miss_the_sign_on_the_test_card_are_refused(file):
    x_first = APART % "id" + " fractions = Div (box, side) count = Cast <to = 1> (hundred)"
    with pytest.raises(BadInput, match="in the wrong place"):
        load(graft(file, "unit", x_first, "fractions which likely count"), scaling="Unit")


def test_eighty_names_are_put_on_the_ids_that_the_model_turns_out_to_use(file):
    graft(file, "unit", APART % "id", "which box likely")
    assert load(file, labels=COCO_80).labels == COCO_91


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (("person",), "class 11, but has only 1 labels"),
        (("thing", *COCO_80), "81 labels"),
        (("thing", *map(str.upper, COCO_80)), "81 labels"),
        (("thing", *COCO_80[:-1]), "shifted"),
    ],
)
def test_labels_are_checked_even_where_the_outputs_hide_their_number(file, labels, words):
    with pytest.raises(BadInput, match=words):
        load(graft(file, "unit", DEEPSTREAM, "out"), labels=labels)


def test_a_scaling_that_was_set_is_kept_but_doubted_aloud(caplog):
    model = load(needs.data("models/yolox_nano.onnx"), scaling="Unit")
    assert model.feed.scaling == "Unit"
    assert [record.args[1:] for record in caplog.records] == [("BGR", "None")]
