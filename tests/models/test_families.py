"""Each family's layout, on outputs whose right reading is worked out by hand.

The networks take 64x64, so a pyramid has 64 + 16 + 4 = 84 cells.
"""

import math

import numpy as np
import pytest
from onnx import TensorProto, helper

from freshframe_inference.protocol import BadInput, Task
from tests.models.graphs import constant, echo, load, picture, save, table, value

CELLS = 84
NAMES = {"names": "{0: 'cat', 1: 'dog'}"}
WIDE = picture(128, 64)


def read(model, image=WIDE, min_score=0.3):
    findings = model.infer(image, min_score)
    height, width = image.shape[:2]
    boxes = np.rint(findings.boxes * (width, height, width, height)).astype(int).tolist()
    scores = [round(score, 2) for score in findings.scores.tolist()]
    return list(zip(findings.labels.tolist(), scores, boxes, strict=True))


def test_yolox_adds_its_cell_and_is_padded_at_the_bottom(file):
    second_cell_of_stride_16 = 65
    row = [0.5, 1.0, 0, math.log(0.5), 0.8, 0.1, 0.5]
    model = load(constant(file, table(CELLS, 7, {second_cell_of_stride_16: row}), metadata=NAMES))
    assert model.format == "YOLOX"
    assert read(model) == [("dog", 0.4, [32, 24, 64, 40])]


def test_yolox_that_decodes_in_its_graph_must_be_named(file):
    output = table(CELLS, 7, {row: [40, 16, 16, 8] for row in range(CELLS)})
    output[0, 3, 4:] = 1, 0.9, 0
    constant(file, output, metadata=NAMES)
    with pytest.raises(BadInput, match="could be read as YOLOX or YOLOv5"):
        load(file)
    assert read(load(file, format="YOLOX")) == [("cat", 0.9, [64, 24, 96, 40])]


def test_yolov5_multiplies_by_objectness_and_is_letterboxed(file):
    rows = {7: [32, 32, 16, 8, 0.9, 0.5, 0.1], 8: [10, 32, 8, 8, 0.5, 0.5, 0.1]}
    model = load(constant(file, table(3 * CELLS, 7, rows), metadata=NAMES))
    assert model.format == "YOLOv5"
    assert read(model) == [("cat", 0.45, [48, 24, 80, 40])]


def test_suppression_removes_duplicates_but_not_neighbours_or_other_classes(file):
    rows = {
        0: [50, 40, 6, 6, 0.9, 0],
        1: [50.5, 40, 6, 6, 0.8, 0],
        2: [57, 40, 6, 6, 0.7, 0],
        3: [50, 40, 6, 6, 0, 0.6],
    }
    model = load(constant(file, table(CELLS, 6, rows).transpose(0, 2, 1), metadata=NAMES))
    assert model.format == "YOLOv8"
    assert [found[:2] for found in read(model)] == [("cat", 0.9), ("cat", 0.7), ("dog", 0.6)]


def test_end_to_end_boxes_are_not_suppressed(file):
    rows = {0: [8, 16, 24, 32, 0.6, 2], 1: [8, 16, 24, 33, 0.9, 2]}
    model = load(constant(file, table(300, 6, rows)))
    assert model.format == "YOLOv10"
    assert read(model) == [("car", 0.9, [16, 0, 48, 34]), ("car", 0.6, [16, 0, 48, 32])]


def test_boxes_in_the_padding_and_rows_that_are_not_numbers_are_dropped(file):
    rows = {0: [8, 0, 24, 10, 0.9, 0], 1: [np.nan, 16, 24, 32, 0.9, 0], 2: [-9, 9, 99, 99, 0.5, 0]}
    assert read(load(constant(file, table(300, 6, rows)))) == [("person", 0.5, [0, 0, 128, 64])]


@pytest.mark.parametrize(
    ("rows", "format"), [(CELLS, "YOLOX"), (3 * CELLS, "YOLOv5"), (300, "YOLOv10")]
)
def test_six_columns_are_told_apart_by_the_row_count(file, rows, format):
    assert load(constant(file, table(rows, 6, {}))).format == format


def test_the_format_comes_from_the_user_then_the_metadata_then_the_rows(file):
    constant(file, table(CELLS, 6, {}), metadata={"end2end": "True"})
    assert load(file).format == "YOLOv10"
    assert load(file, format="YOLOv5").format == "YOLOv5"


def left_half_prototypes():
    prototypes = np.full((1, 2, 16, 16), -1, np.float32)
    prototypes[0, 1, :, :8] = 1
    return prototypes


@pytest.mark.parametrize(
    "output",
    [
        table(3 * CELLS, 9, {0: [32, 32, 32, 16, 1, 0.9, 0, 0, 1]}),
        table(CELLS, 8, {0: [32, 32, 32, 16, 0.9, 0, 0, 1]}).transpose(0, 2, 1),
        table(300, 8, {0: [16, 24, 48, 40, 0.9, 0, 0, 1]}),
    ],
    ids=["YOLOv5", "YOLOv8", "YOLOv10"],
)
def test_a_yolo_mask_is_cropped_to_its_box_and_loses_the_letterbox(file, output):
    model = load(constant(file, output, left_half_prototypes(), metadata=NAMES))
    assert model.task is Task.INSTANCE_SEGMENTATION
    expected = np.zeros((1, 32, 64), bool)
    expected[0, 8:24, 16:32] = True
    np.testing.assert_array_equal(model.infer(WIDE, 0.3).masks, expected)
    assert model.infer(WIDE, 0.95).masks.shape == (0, 32, 64)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]], ids=["width", "height"])
def test_detr_is_stretched_and_may_take_either_side_first(file, order):
    nodes = [
        helper.make_node("Gather", ["sizes", "order"], ["sides"], axis=1),
        helper.make_node("Cast", ["sides"], ["floats"], to=TensorProto.FLOAT),
        helper.make_node("Concat", ["floats", "floats"], ["scale"], axis=1),
        helper.make_node("Mul", ["fractions", "scale"], ["boxes"]),
        helper.make_node("Identity", ["classes"], ["labels"]),
        helper.make_node("Identity", ["likelihoods"], ["scores"]),
    ]
    constants = {
        "fractions": np.array([[[0, 0, 1, 1], [0.25, 0.5, 0.5, 0.75]]], np.float32),
        "order": np.array(order),
        "classes": np.array([[0, 1]]),
        "likelihoods": np.array([[0.1, 0.7]], np.float32),
    }
    inputs = [value("images", ["N", 3, 64, 96]), value("sizes", ["N", 2], "int64")]
    outputs = [value("labels", [1, 2], "int64"), value("boxes", [1, 2, 4]), value("scores", [1, 2])]
    model = load(save(file, nodes, inputs, outputs, constants))
    assert (model.format, model.fixed_size) == ("DETR", (96, 64))
    assert read(model) == [("bicycle", 0.7, [32, 32, 64, 48])]


@pytest.mark.parametrize("count", [0, 1])
def test_mask_rcnn_uses_coco_ids_and_may_find_nothing(file, count):
    masks = np.zeros((1, 1, 64, 64), np.float32)
    masks[..., 4:12, 8:24] = 0.9
    outputs = np.float32([[8, 4, 24, 12]]), np.array([13]), np.float32([0.8]), masks
    model = load(constant(file, *(output[:count] for output in outputs), shape=(3, 64, 64)))
    assert read(model) == [("stop sign", 0.8, [16, 8, 48, 24])][:count]
    np.testing.assert_array_equal(model.infer(WIDE, 0.3).masks, masks[:count, 0, :32] > 0.5)


def test_a_torchvision_detector_may_put_its_scores_before_its_labels(file):
    outputs = np.float32([[8, 4, 24, 12]]), np.float32([0.8]), np.array([3])
    model = load(constant(file, *outputs, shape=(3, 64, 64)))
    assert (model.task, read(model)) == (Task.DETECTION, [("car", 0.8, [16, 8, 48, 24])])


def test_yolact_decodes_against_its_priors_and_skips_the_background(file):
    locations = table(2, 4, {1: [5, 0, math.log(2) / 0.2, 0]})
    scores = table(2, 81, {0: [0.9, 0.1], 1: [0.2, 0, 0, 0.8]})
    priors = np.float32([[0.5, 0.5, 1, 1], [0.375, 0.5, 0.25, 0.5]])
    prototypes = left_half_prototypes().transpose(0, 2, 3, 1)
    model = load(constant(file, locations, scores, table(2, 2, {1: [0, 1]}), priors, prototypes))
    assert (model.format, read(model)) == ("YOLACT", [("car", 0.8, [32, 16, 96, 48])])
    expected = np.zeros((1, 64, 64), bool)
    expected[0, 16:48, 16:32] = True
    np.testing.assert_array_equal(model.infer(WIDE, 0.3).masks, expected)


@pytest.mark.parametrize("dtype", ["float32", "float16", "uint8"])
@pytest.mark.parametrize("shape", [(1, 3, "h", "w"), (1, "h", "w", 3)], ids=["NCHW", "NHWC"])
@pytest.mark.parametrize("fit", ["Pad", "Letterbox", "Stretch"])
def test_semantic_masks_lie_where_their_pixels_do(file, shape, dtype, fit):
    image = picture(100, 70, bgr=(0, 0, 255))
    image[:35, 50:] = (255, 0, 0)
    model = load(echo(file, shape, dtype), labels=("red", "green", "blue"), fit=fit)
    boxes = {label: box for label, _, box in read(model, image)}
    assert boxes == {"red": [0, 0, 100, 70], "blue": [50, 0, 100, 35]}


@pytest.mark.parametrize(
    ("inside", "outside", "score"),
    [(0.9, 0.4, 0.9), (0.4, -0.4, 0.6)],
    ids=["probability", "logit"],
)
def test_one_channel_is_a_sigmoid(file, inside, outside, score):
    output = np.full((1, 1, 64, 64), outside, np.float32)
    output[..., :16] = inside
    assert read(load(constant(file, output))) == [("foreground", score, [0, 0, 32, 64])]


def test_a_semantic_score_is_the_mean_softmax_of_the_class(file):
    output = np.zeros((1, 2, 16, 16), np.float32)
    output[0, 1] = math.log(3)
    assert read(load(constant(file, output))) == [("class1", 0.75, [0, 0, 128, 64])]


def test_a_finished_map_of_classes_is_read(file):
    output = np.zeros((1, 64, 64), np.int64)
    output[0, 32:] = 1
    found = read(load(constant(file, output, metadata=NAMES)))
    assert found == [("cat", 1, [0, 0, 128, 32]), ("dog", 1, [0, 32, 128, 64])]
