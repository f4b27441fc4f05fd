"""`freshframe export`, then the exported file through a worker's own code, against torch's."""

import importlib.util
import json
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from freshframe_inference.models.export.comparison import detection_difference, difference
from freshframe_inference.protocol import BadInput, Fault, Task
from testbed import needs

CODE = Path(__file__).with_name("architectures.py")
# Neither the size that is traced nor one that is compared.
IMAGE = cv2.resize(np.random.default_rng(1).integers(0, 256, (6, 9, 3), np.uint8), (224, 160))
slow = pytest.mark.slow


@pytest.fixture
def torch(monkeypatch, tmp_path):
    needs.module("torch")
    import torch

    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    monkeypatch.setattr(torch.hub, "download_url_to_file", lambda *a, **k: pytest.fail("download"))
    monkeypatch.setattr("sys.path", list(sys.path))
    torch.set_num_threads(1)
    torch.manual_seed(0)
    with torch.no_grad():
        yield torch


@pytest.fixture
def architectures(torch):
    return importlib.import_module("tests.models.architectures")


def as_torch(torch, normalised):
    from torchvision.transforms import functional

    image = functional.to_tensor(IMAGE[..., ::-1].copy())
    mean, deviation = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
    return (functional.normalize(image, mean, deviation) if normalised else image)[None]


def assert_same_classes(model, winners):
    findings = model.infer(IMAGE, 0)
    assert len(findings) > 1
    ours = np.full(winners.shape, -1)
    for label, mask in zip(findings.labels, findings.masks, strict=True):
        ours[mask] = model.labels.index(label)
    assert (ours == winners.numpy()).mean() > 0.999


@slow
@pytest.mark.parametrize("name", ["UNet", "SemanticFpn"])
def test_a_semantic_network_gives_torchs_classes(export, torch, architectures, name, capsys):
    model = export(f"{CODE}:{name}", "--labels", "sky,no: yes,ground")
    assert (model.task, model.fixed_size) == (Task.SEMANTIC_SEGMENTATION, None)
    assert model.labels == ("sky", "no: yes", "ground")
    assert json.loads(capsys.readouterr().out)["differenceFromTorch"].keys() == {
        "128x128",
        "192x96",
    }
    logits = getattr(architectures, name)().eval()(as_torch(torch, normalised=True))
    assert_same_classes(model, logits[0].argmax(0))


@slow
def test_weights_arguments_and_one_channel(export, torch, architectures, tmp_path):
    module = architectures.UNet(classes=1).eval()
    module.head[0].weight.neg_()
    torch.save({"state_dict": module.state_dict()}, tmp_path / "weights.pt")
    flags = "--argument=classes=1", "--scaling=Unit", "--weights", tmp_path / "weights.pt"
    [mask] = export(f"{CODE}:UNet", *flags).infer(IMAGE, 0).masks
    expected = module(as_torch(torch, normalised=False))[0, 0].sigmoid().numpy() > 0.5
    assert 0.1 < expected.mean() < 0.9 and (mask == expected).mean() > 0.999


@slow
def test_mask_rcnn_gives_torchs_instances(export, torch, architectures):
    model = export(f"{CODE}:mask_rcnn", "--labels", "cat,dog")
    assert (model.task, model.fixed_size) == (Task.INSTANCE_SEGMENTATION, None)
    module = architectures.mask_rcnn().eval()
    module.transform.min_size, module.transform.max_size = (160,), 224
    [expected] = module(as_torch(torch, normalised=False))
    findings = model.infer(IMAGE, 0)
    assert len(findings) == 6 and findings.masks.any()
    assert findings.labels.tolist() == [("cat", "dog")[id_ - 1] for id_ in expected["labels"]]
    np.testing.assert_allclose(findings.scores, expected["scores"].numpy(), atol=1e-4)
    np.testing.assert_allclose(
        findings.boxes * ((224, 160) * 2), expected["boxes"].numpy(), atol=0.05
    )
    masks = expected["masks"][:, 0].numpy() > 0.5
    assert (findings.masks & masks).sum() / (findings.masks | masks).sum() > 0.99


@slow
def test_mask_rcnn_that_finds_nothing_gives_an_empty_result(export, torch, capsys):
    model = export(f"{CODE}:mask_rcnn", "--argument", "score=0.999")
    assert "--image" in capsys.readouterr().err
    assert model.labels == ("background", "class1", "class2")
    assert model.infer(IMAGE, 0).masks.shape == (0, 160, 224)


@slow
def test_a_torchvision_name_brings_its_published_weights_and_labels(export, torch, tmp_path):
    from torchvision import models

    name = "lraspp_mobilenet_v3_large"
    module = models.get_model(name, weights_backbone=None)
    for layer in module.modules():  # untrained batch statistics would let the signal die out
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 1
    module(as_torch(torch, normalised=True))
    stand_in = tmp_path / "hub/checkpoints" / Path(models.get_model_weights(name).DEFAULT.url).name
    stand_in.parent.mkdir(parents=True)
    torch.save(module.state_dict(), stand_in)

    model = export(name)
    assert model.labels[15] == "person"
    assert_same_classes(model, module.eval()(as_torch(torch, normalised=True))["out"][0].argmax(0))


@slow
def test_an_export_that_differs_from_torch_is_not_kept(export, torch, tmp_path):
    with pytest.raises(BadInput, match=r"at 192x96 the export differs .* --fixed-size"):
        export(f"{CODE}:SizeDependent")
    assert list(tmp_path.iterdir()) == []
    assert export(f"{CODE}:SizeDependent", "--fixed-size").fixed_size == (128, 128)


@slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["maskrcnn_resnet50"], "nearest are maskrcnn_resnet50_fpn"),
        (["absent.py:Net"], "FileNotFoundError"),
        ([f"{CODE}:Absent"], "defines no Absent"),
        ([f"{CODE}:UNet", "--argument=depth=9"], "depth"),
        ([f"{CODE}:UNet", "--weights", CODE], "state dict"),
        ([f"{CODE}:UNet", "--labels=a,b"], "3 classes"),
        ([f"{CODE}:mask_rcnn", "--labels=a"], "2 classes and the background"),
        (["torch.nn:Flatten"], "Semantic gives"),
        (["torch.nn:Module"], "fails in torch"),
    ],
)
def test_a_bad_request_names_its_cause(export, torch, arguments, words):
    with pytest.raises(BadInput, match=words):
        export(*arguments)


def test_without_torch_it_says_what_to_install(export, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(Fault, match=r"pip install .*\[torch\]"):
        export("anything")


def test_someone_elses_yaml_is_not_overwritten(export, file):
    file.with_suffix(".yaml").write_text("epochs: 300")
    with pytest.raises(BadInput, match="in the way"):
        export(f"{CODE}:UNet")


def test_the_comparison_notices_a_mask_that_is_one_pixel_off():
    found, mask = (
        [np.float32([[0, 0, 9, 9]]), np.array([1]), np.float32([1])],
        np.zeros((1, 1, 99, 99)),
    )
    mask[..., :60, :60] = 0.9
    assert detection_difference([*found, mask], [*found, mask]) == 0
    assert detection_difference([*found, mask], [*found, np.roll(mask, 1, axis=3)]) > 0.01


def test_the_comparison_forgives_order_and_nothing_else():
    boxes, labels = np.float32([[0, 0, 9, 9], [20, 20, 40, 40]]), np.array([1, 2])
    scores = np.float32([0.9, 0.8])
    expected = [boxes, labels, scores]
    assert detection_difference(expected, [output[::-1] for output in expected]) == 0
    assert detection_difference(expected, [boxes + 1, labels, scores]) > 0.01
    assert detection_difference(expected, [boxes, labels[::-1], scores]) > 0.01
    assert detection_difference(expected, [output[:1] for output in expected]) > 0.01
    assert detection_difference(expected, [output[:0] for output in expected]) > 0.01
    assert difference([scores], [scores * np.nan]) == difference([scores], [boxes]) == np.inf
