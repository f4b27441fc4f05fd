"""Models of transformers, exported by us and by torch alone, against what transformers finds."""

import json
import subprocess
import warnings

import cv2
import numpy as np
import pytest

from freshframe.resources.catalogue import CATALOGUE, find_model
from freshframe_inference.models import load_model
from freshframe_inference.protocol import BadInput, Result, StreamConfig
from testbed import needs
from testbed.live import until
from tests.models.conftest import frame_of
from tests.worker.processes import started

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
DETR = "facebook/detr-resnet-50"
CONFIDENT = 0.9


@pytest.fixture(scope="module")
def transformers():
    needs.module("transformers")
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setenv("HF_HUB_DISABLE_TELEMETRY", "1")
        import torch
        import transformers

        torch.set_num_threads(1)
        with torch.no_grad():
            yield transformers


@pytest.fixture(autouse=True)
def torchs_warnings_ignored():
    with warnings.catch_warnings(action="ignore"):
        yield


@pytest.fixture(scope="module")
def detr(transformers):
    try:
        processor = transformers.AutoImageProcessor.from_pretrained(DETR)
        return transformers.AutoModelForObjectDetection.from_pretrained(DETR).eval(), processor
    except OSError as error:
        needs.missing(f"needs {DETR} from Hugging Face: {error}")


@pytest.fixture(scope="module")
def inputs(detr):
    return detr[1](images=frame_of("vtest.avi", 300)[..., ::-1].copy(), return_tensors="pt")


@pytest.fixture(scope="module")
def expected(detr, inputs):
    model, processor = detr
    [found] = processor.post_process_object_detection(model(**inputs), CONFIDENT, [(576, 768)])
    names = [model.config.id2label[number] for number in found["labels"].tolist()]
    assert sorted(names) == ["car", *["person"] * 6, "truck"]
    return list(zip(names, found["boxes"].numpy(), strict=True))


@pytest.fixture(scope="module")
def manifest(detr, tmp_path_factory):
    folder = tmp_path_factory.mktemp("detr")
    subprocess.run([*needs.FRESHFRAME, "export", DETR], cwd=folder, check=True)
    return folder / "detr-resnet-50.yaml"


def assert_finds(expected, model, street, folder):
    cv2.imwrite(folder / "street.png", street)
    command = [*needs.FRESHFRAME, "infer", model, folder / "street.png", f"--score={CONFIDENT}"]
    objects = Result.model_validate_json(subprocess.check_output(command)).objects
    assert len(objects) == len(expected)
    gaps = [min(abs(box - o.box).max() for o in objects if o.label == n) for n, box in expected]
    print(f"the largest gap is {max(gaps):.1f} px")
    assert max(gaps) <= 3


def test_our_export_of_detr(expected, manifest, street, tmp_path):
    config = find_model(str(manifest)).config()
    assert (config.scaling, len(config.labels), config.labels[1]) == ("ImageNet", 91, "person")
    assert_finds(expected, manifest, street, tmp_path)


def test_a_plain_export_of_detr(expected, detr, inputs, street, file, tmp_path):
    import torch

    torch.onnx.export(detr[0], (inputs["pixel_values"], inputs["pixel_mask"]), file, dynamo=False)
    assert_finds(expected, file, street, tmp_path)


def test_detr_with_its_post_processing_inside(expected, detr, inputs, street, file, tmp_path):
    import torch

    class Wrapper(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.model = detr[0]

        def forward(self, images, sizes):
            outputs = self.model(images)
            scores, labels = outputs.logits.softmax(-1)[..., :-1].max(-1)
            centres, halves = outputs.pred_boxes[..., :2], outputs.pred_boxes[..., 2:] / 2
            corners = torch.cat([centres - halves, centres + halves], -1)
            return labels, corners * torch.cat([sizes, sizes], -1), scores

    sample = inputs["pixel_values"], torch.tensor([[1066, 800]])
    torch.onnx.export(Wrapper().eval(), sample, file, dynamo=False)
    assert_finds(expected, file, street, tmp_path)


def test_detr_is_the_reference_beside_yolox_nano(manifest, tmp_path):
    folder = needs.data("models/yolox_nano.onnx").parent
    models = CATALOGUE["yolox-nano"].config(), find_model(str(manifest)).config()
    with started(tmp_path, FRESHFRAME_MODEL_PATH=str(folder)) as worker:
        worker.assign(StreamConfig(name="gate", models=models, resolutions=(192, 416)))
        profile = until(lambda: worker.report().profile, 300, lambda: worker.report().models)
    assert profile.reference_model == "detr-resnet-50"


def saved(folder, model, processor):
    model.save_pretrained(folder)
    processor.save_pretrained(folder)
    return folder


def test_a_folder_brings_its_own_mean_and_labels(transformers, export, tmp_path):
    transformers.set_seed(0)
    sizes = {"depths": [1] * 4, "hidden_sizes": [8, 16, 40, 64], "decoder_hidden_size": 16}
    config = transformers.SegformerConfig(
        id2label={0: "sky", 1: "no", 2: "7"}, initializer_range=0.3, **sizes
    )
    network = transformers.SegformerForSemanticSegmentation(config).eval()
    processor = transformers.SegformerImageProcessor(
        size={"height": 128, "width": 128}, image_mean=[0.2, 0.5, 0.7], image_std=[0.5, 0.1, 0.3]
    )
    model = export(saved(tmp_path / "segformer", network, processor))
    assert model.labels == ("sky", "no", "7")
    np.testing.assert_allclose(model.feed.mean, processor.image_mean, atol=1e-5)
    np.testing.assert_allclose(model.feed.deviation, processor.image_std, atol=1e-5)
    assert load_model(find_model(str(tmp_path / "model.onnx")).config()).feed == model.feed


def test_rt_detr_is_scored_by_a_sigmoid(transformers, export, street, tmp_path, capsys):
    import torch

    transformers.set_seed(0)
    backbone = transformers.RTDetrResNetConfig(
        embedding_size=16, hidden_sizes=[16, 32, 64, 128], depths=[1] * 4, out_indices=[2, 3, 4]
    )
    config = transformers.RTDetrConfig(
        backbone_config=backbone,
        encoder_in_channels=[32, 64, 128],
        decoder_layers=1,
        num_queries=20,
        id2label={0: "cat", 1: "dog"},
        freeze_backbone_batch_norms=False,
        initializer_range=0.05,
    )
    network = transformers.RTDetrForObjectDetection(config)
    processor = transformers.RTDetrImageProcessor(size={"height": 128, "width": 128})
    small = cv2.resize(street, (128, 128))
    pixels = processor(images=small[..., ::-1].copy(), return_tensors="pt")
    network.eval()
    for layer in network.modules():  # untrained batch statistics would let the signal die out
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.train().momentum = 1
    network(**pixels)
    model = export(saved(tmp_path / "rt-detr", network.eval(), processor))
    assert json.loads(capsys.readouterr().out)["freeSize"] is False
    assert (model.format, model.feed.scaling) == ("RT-DETR", "Unit")

    [theirs] = processor.post_process_object_detection(network(**pixels), 0, [(1, 1)])
    ours = model.infer(small, 0).take(np.arange(5))
    assert ours.labels.tolist() == [("cat", "dog")[number] for number in theirs["labels"][:5]]
    np.testing.assert_allclose(ours.scores, theirs["scores"][:5].numpy(), atol=1e-3)
    np.testing.assert_allclose(ours.boxes, theirs["boxes"][:5].numpy().clip(0, 1), atol=1e-3)


def test_a_classifier_is_refused(transformers, export, tmp_path):
    transformers.ResNetConfig().save_pretrained(tmp_path / "resnet")
    with pytest.raises(BadInput, match="resnet model, not one that detects"):
        export(tmp_path / "resnet")
