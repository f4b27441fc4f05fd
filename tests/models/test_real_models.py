"""Trained weights on real footage. The expected boxes are model-labelled, from the drawn frame."""

import json
import subprocess

import cv2
import numpy as np
import onnxruntime
import pycocotools.mask
import pytest

from freshframe_inference.models import Selector
from freshframe_inference.protocol import Agreement, Interest, Result
from testbed import needs
from tests.models.graphs import load

PEOPLE = [
    (187, 160, 217, 233),
    (244, 158, 265, 221),
    (299, 162, 325, 231),
    (315, 212, 345, 295),
    (581, 160, 613, 235),
    (619, 164, 645, 232),
]
VEHICLES = [(652, 45, 724, 100), (733, 52, 768, 95)]
EXAMPLES = needs.ROOT / "examples" / "models"


@pytest.fixture
def infer(tmp_path, monkeypatch):
    monkeypatch.setenv("FRESHFRAME_MODEL_PATH", str(needs.data("models")))

    def run(model, image):
        cv2.imwrite(tmp_path / "frame.png", image)
        command = [*needs.FRESHFRAME, "infer", model, tmp_path / "frame.png"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return Result.model_validate(json.loads(done.stdout))

    return run


def overlaps(objects, boxes):
    """[objects, boxes] IoU, by pycocotools."""

    def sized(corners):
        return [[left, top, right - left, bottom - top] for left, top, right, bottom in corners]

    return pycocotools.mask.iou(sized(o.box for o in objects), sized(boxes), [0] * len(boxes))


def share(found):
    encoded = {"size": found.mask.size, "counts": found.mask.counts}
    return pycocotools.mask.area(encoded) / np.prod(found.mask.size)


@pytest.mark.parametrize(
    ("model", "resolution", "most_false"),
    [
        ("yolox-nano", 416, 2),
        ("yolox_nano.onnx", 416, 2),
        ("yolov5n.onnx", 640, 2),
        ("yolov8n_int8.onnx", 640, 1),
        ("yolo26n_int8.onnx", 640, 0),
        ("yolov8n-seg_int8.onnx", 320, 0),
    ],
)
def test_six_people_and_both_vehicles_are_found(infer, street, model, resolution, most_false):
    needs.data("models/yolox_nano.onnx")  # or the catalogue's model would be downloaded
    result = infer(model, street)
    assert (result.resolution, result.width, result.height) == (resolution, 768, 576)
    people = [o for o in result.objects if o.label == "person"]
    vehicles = [o for o in result.objects if o.label in ("car", "truck")]
    assert (overlaps(people, PEOPLE) > 0.6).sum(axis=0).tolist() == [1] * 6
    assert (overlaps(vehicles, VEHICLES) > 0.6).any(axis=0).all()
    assert (overlaps(result.objects, PEOPLE + VEHICLES).max(axis=1) < 0.6).sum() <= most_false

    for found in result.objects:
        assert (found.mask is not None) == ("seg" in model)
        if found.mask:
            left, top, right, bottom = found.box
            assert 0.3 < share(found) * 768 * 576 / ((right - left) * (bottom - top)) <= 1


def test_the_road_covers_28_percent(infer, street):
    objects = {o.label: o for o in infer(EXAMPLES / "road.yaml", street).objects}
    assert objects.keys() == {"road", "curb", "mark"}
    assert share(objects["road"]) == pytest.approx(0.28, abs=0.01)


def test_the_selfie_model_outlines_a_large_person(infer, portrait):
    [person] = infer(EXAMPLES / "selfie.yaml", portrait).objects
    assert person.label == "person"
    assert overlaps([person], [(381, 14, 520, 393)]) > 0.8
    assert 0.08 < share(person) < 0.15


def test_freeing_yolox_changes_nothing_at_its_own_size(street):
    path = needs.data("models/yolox_nano.onnx")
    square = cv2.resize(street, (416, 416))
    original = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    [[rows]] = original.run(None, {"images": np.float32([square.transpose(2, 0, 1)])})
    model = load(path)
    assert model.fixed_size is None
    scores = model.infer(square, 0.3).scores
    assert len(scores) >= 6
    expected = rows[:, 4] * rows[:, 5:].max(axis=1)
    assert np.abs(scores[:, None] - expected[expected > 0.29]).min(axis=1).max() < 1e-4


def test_the_audit_tells_a_resolution_that_suffices_from_one_that_does_not(street):
    model = load(needs.data("models/yolox_nano.onnx"))
    selector = Selector(Interest(classes=("person",), min_score=0.4), Agreement())
    at = {
        side: model.infer(cv2.resize(street, (side, side * 3 // 4)), selector.min_score)
        for side in (64, 320, 640)
    }
    assert selector.verdict(at[320], at[640]).correct
    assert not selector.verdict(at[64], at[640]).correct
