import gzip
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import pytest
from onnx import helper

from freshframe_inference.models import Abort, Aborted, load_model
from freshframe_inference.protocol import MAX_MODEL_BYTES, BadInput, Fault, ModelConfig
from tests.models.graphs import constant, echo, load, picture, save, table, value


def refusal(path, **settings):
    with pytest.raises(BadInput) as caught:
        load(path, **settings)
    state = caught.value.state
    assert state.message.startswith("model test: ") and "\n" not in state.message
    return state


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "it is empty"),
        (b"<html>Not found</html>", "an HTML page"),
        (b"\xef\xbb\xbf\n\n<!DOCTYPE html>\n<title>GitHub</title>", "an HTML page"),
        (b'<?xml version="1.0"?><Error><Code>AccessDenied</Code></Error>', "XML"),
        (b'{"error": "Repository not found"}', "JSON"),
        (b"Entry not found", "it is text"),
        (gzip.compress(b"model", mtime=0), "an archive"),
        (pickle.dumps({"weights": 1}), "a pickle"),
        (b"\x1c\0\0\0TFL3\0\0", "TensorFlow Lite"),
        (b'\x40\0\0\0\0\0\0\0{"layer":', "safetensors"),
        (bytes(4096), "blank"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"PK\x03\x04", "torch checkpoint"),
    ],
)
def test_a_file_that_is_no_model_is_named_for_what_it_is(file, content, words):
    file.write_bytes(content)
    state = refusal(file)
    assert state.reason == "ModelInvalid" and words in state.message


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_download_that_was_cut_off_is_called_that(file, share):
    whole = constant(file, table(84, 9, {})).read_bytes()
    file.write_bytes(whole[: (size := int(len(whole) * share))])
    state = refusal(file)
    assert state.reason == "ModelInvalid" and f"cut off, after {size:,} of" in state.message
    assert "cut off" in refusal(file, sha256="0" * 64).message


def test_damaged_metadata_is_refused(file):
    whole = echo(file, metadata={"author": "someone"}).read_bytes()
    file.write_bytes(whole.replace(b"someone", b"some\xffne"))
    assert refusal(file).reason == "ModelInvalid"


def test_only_a_regular_file_is_opened(file, tmp_path):
    assert refusal(file).reason == refusal(tmp_path).reason == "ModelNotFound"
    os.mkfifo(file)
    assert refusal(file).reason == "ModelNotFound"


def test_a_model_past_the_limit_is_refused_unread(file):
    with file.open("wb") as sparse:
        sparse.truncate(MAX_MODEL_BYTES + 1)
    assert refusal(file, sha256="0" * 64).reason == "ModelTooLarge"


@pytest.mark.parametrize(
    ("settings", "reason", "words"),
    [
        ({"sha256": "0" * 64}, "DigestMismatch", "0" * 64),
        ({"task": "InstanceSegmentation"}, "TaskMismatch", "YOLOX model for Detection"),
        ({"format": "YOLACT"}, "FormatMismatch", "looks like YOLOX"),
        ({"labels": ("a", "b")}, "LabelsMismatch", "4 classes"),
        ({"provider": "NoSuchProvider"}, "ProviderUnavailable", "CPUExecutionProvider"),
        ({"layout": "NHWC"}, "ModelInvalid", "no NHWC colour image"),
        ({"deviation": (1, 0, 1)}, "ModelInvalid", "deviation"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_cause(file, settings, reason, words):
    state = refusal(constant(file, table(84, 9, {})), **settings)
    assert state.reason == reason and words in state.message


@pytest.mark.parametrize(
    ("shape", "reason"),
    [
        ((8, 3, 64, 64), "ModelInvalid"),
        ((1, 1, 64, 64), "ModelInvalid"),
        ((1, 128), "ModelInvalid"),
        ((1, 3, 100_000, 100_000), "ModelTooLarge"),
    ],
)
def test_an_input_that_is_not_one_frame_is_refused(file, shape, reason):
    assert refusal(constant(file, table(84, 9, {}), shape=shape)).reason == reason


@pytest.mark.parametrize("shape", [(1, 1000), (1, 300, 24), (1, 1000, 1, 1), ()])
def test_an_unknown_output_is_refused_with_the_families(file, shape):
    state = refusal(constant(file, np.zeros(shape, np.float32)))
    assert state.reason == "FormatUnknown" and "YOLOX, YOLOv5, YOLOv8" in state.message


def test_a_pose_model_is_not_mistaken_for_a_detector(file):
    constant(file, table(56, 84, {}), metadata={"task": "pose"})
    assert refusal(file).reason == "TaskMismatch"


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        ("{1: 'b', 0: 'a'}", ("a", "b")),
        ('{"0": "a", "1": "b"}', ("a", "b")),
        ("['a', 'b']", ("a", "b")),
        ("{5: 'a', 6: 'b'}", ("class0", "class1")),
        ("print('a')", ("class0", "class1")),
        ("{1: 'a', 2: 'b'}", ("a", "b")),
        ("['a', '']", ("a", "class1")),
        ('["a", "\\ud83d\\ude97"]', ("a", "\U0001f697")),
        ("['a', '\\ud800']", ("class0", "class1")),
        ("['a', 'b\\c']", ("a", "b\\c")),
        pytest.param(f"[{'9' * 400}+1j]", ("class0", "class1"), id="overflow"),
        pytest.param(f"['a', 0x{'f' * 4000}]", ("class0", "class1"), id="too-many-digits"),
    ],
)
def test_labels_are_read_from_metadata_as_literals(file, names, labels):
    assert load(constant(file, table(84, 7, {}), metadata={"names": names})).labels == labels


def test_a_relative_path_is_searched_along_the_model_path(tmp_path, monkeypatch):
    echo(tmp_path / "mine.onnx")
    assert refusal("mine.onnx").reason == "ModelNotFound"
    monkeypatch.setenv("FRESHFRAME_MODEL_PATH", f"{tmp_path / 'absent'}::{tmp_path}")
    assert load_model(ModelConfig(name="mine", path="mine.onnx")).format == "Semantic"


def test_a_fixed_export_that_runs_at_any_size_is_freed(file):
    model = load(echo(file, (1, 3, 64, 96)))
    assert (model.fixed_size, model.native_resolution) == (None, 96)
    assert model.infer(picture(160, 128), 0).masks.shape[1:] == (128, 160)


def test_a_graph_whose_output_ignores_the_size_stays_fixed(file):
    assert load(constant(file, table(84, 9, {}))).fixed_size == (64, 64)


def test_a_graph_that_pools_over_a_fixed_window_stays_fixed(file):
    nodes = [
        helper.make_node(
            "AveragePool", ["images"], ["context"], kernel_shape=[192] * 2, strides=[192] * 2
        ),
        helper.make_node("Mul", ["images", "context"], ["scores"]),
    ]
    shape = (1, 3, 192, 192)
    save(file, nodes, [value("images", shape)], [value("scores", shape)])
    assert load(file).fixed_size == (192, 192)


def adding(path, shape, metadata=None):
    """A network that works at 96x64 alone."""
    nodes = [helper.make_node("Add", ["images", "bias"], ["scores"])]
    bias = {"bias": np.zeros((1, 3, 64, 96), np.float32)}
    return save(path, nodes, [value("images", shape)], [value("scores", shape)], bias, metadata)


def test_a_graph_that_fails_at_other_sizes_stays_fixed_whatever_it_declares(file):
    assert load(adding(file, (1, 3, 64, 96))).fixed_size == (96, 64)
    assert load(adding(file, (1, 3, "h", "w"), {"imgsz": "[64, 96]"})).fixed_size == (96, 64)
    assert refusal(adding(file, (1, 3, "h", "w"))).reason == "ModelInvalid"


def test_weights_in_a_second_file_are_found(file):
    model = onnx.load(adding(file, (1, 3, 64, 96)))
    onnx.save(model, file, save_as_external_data=True, location="weights.data")
    assert load(file).fixed_size == (96, 64)


def test_freeing_a_graph_needs_neither_the_onnx_package_nor_a_cache(file):
    script = f"""
import sys
from freshframe_inference.models import load_model
from freshframe_inference.protocol import ModelConfig
model = load_model(ModelConfig(name="m", path={str(echo(file, (1, 3, 64, 96)))!r}))
print(model.fixed_size, "onnx" in sys.modules)
"""
    environment = os.environ | {"FRESHFRAME_CACHE_DIR": str(file / "not-a-folder")}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed == "None False\n"


def test_abort_stops_a_run_that_would_take_hours(file, capfd):
    # A billion turns for each 1 in the picture's mean. The trial at load has a mean under 1.
    body = helper.make_graph(
        [
            helper.make_node("Identity", ["go"], ["go_on"]),
            helper.make_node("Neg", ["before"], ["after"]),
        ],
        "turn",
        [value("turn", [], "int64"), value("go", [], "bool"), value("before", None)],
        [value("go_on", [], "bool"), value("after", None)],
    )
    nodes = [
        helper.make_node("ReduceMean", ["images"], ["mean"], keepdims=0),
        helper.make_node("Cast", ["mean"], ["whole"], to=onnx.TensorProto.INT64),
        helper.make_node("Mul", ["whole", "billion"], ["turns"]),
        helper.make_node("Loop", ["turns", "", "images"], ["scores"], body=body),
    ]
    shape, constants = (1, 3, "h", "w"), {"billion": np.array(10**9)}
    save(file, nodes, [value("images", shape)], [value("scores", shape)], constants)
    model, abort = load(file, scaling="None"), Abort()

    timer = threading.Timer(0.1, abort.abort)
    timer.start()
    with pytest.raises(Aborted):
        model.infer(picture(64, 64, (9, 9, 9)), 0, abort)
    timer.join()
    assert len(model.infer(picture(64, 64), 0, Abort())) == 1
    assert capfd.readouterr().err == ""


def test_an_abort_that_comes_first_still_counts(file):
    abort = Abort()
    abort.abort()
    with pytest.raises(Aborted):
        load(echo(file)).infer(picture(64, 64), 0, abort)


def test_threads_do_not_see_each_others_frames(file):
    model = load(echo(file), labels=("red", "green", "blue"))
    images = [picture(200, 100, (0, 0, 255)), picture(200, 100, (255, 0, 0))] * 30
    with ThreadPoolExecutor(2) as pool:
        seen = pool.map(lambda image: model.infer(image, 0).labels.tolist(), images)
    assert list(seen) == [["red"], ["blue"]] * 30


@pytest.mark.parametrize("frame", [np.zeros((9, 9), np.uint8), picture(0, 9), np.zeros((9, 9, 3))])
def test_any_other_failure_is_a_fault(file, frame):
    with pytest.raises(Fault, match="no BGR image"):
        load(echo(file)).infer(frame, 0)
