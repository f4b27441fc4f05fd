"""Both halves of `freshframe infer`, joined in this process. test_real_models.py runs it whole."""

import json
import sys

import cv2
import pytest

from freshframe.cli import infer, main
from freshframe.resources.catalogue import find_model
from freshframe_inference import __main__ as inference
from testbed import needs
from tests.models.graphs import echo, picture


@pytest.fixture
def run(file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.setattr(infer, "become_inference_command", lambda a: sys.exit(inference.main(a)))
    echo(file, metadata={"imgsz": "128"})
    image = picture(256, 128, bgr=(0, 0, 255))
    image[:, 128:] = (255, 0, 0)
    cv2.imwrite("in.png", image)

    def run(*arguments):
        try:
            status = main.main(["infer", *arguments])
        except SystemExit as exit:
            status = exit.code
        out, err = capsys.readouterr()
        return status, json.loads(out) if out else None, err

    return run


def boxes(result):
    return {found["label"]: found["box"] for found in result["objects"]}


def test_flags_say_what_the_file_does_not(run, tmp_path):
    (tmp_path / "labels.txt").write_bytes(b"\xef\xbb\xbffirst\r\nsecond\r\nthird\r\n")
    flags = "--labels labels.txt --color-order bgr --scaling unit --classes first --resolution 64"
    status, result, err = run("model.onnx", "in.png", *flags.split())
    assert (status, err) == (0, "")
    assert boxes(result) == {"first": [128, 0, 256, 128]}
    assert (result["resolution"], result["objects"][0]["mask"]["size"]) == (64, [64, 64])


def test_a_guess_at_the_scaling_is_said_aloud(run):
    status, result, err = run("--labels", "red,green,blue", "model.onnx", "in.png")
    assert (status, result["resolution"]) == (0, 128)
    assert boxes(result) == {"red": [0, 0, 128, 128], "blue": [128, 0, 256, 128]}
    assert "--scaling ImageNet" in err


def test_the_drawing_marks_what_was_found_and_nothing_else(run):
    run("model.onnx", "in.png", "--labels=r,g,b", "--classes=b", "--draw", "out.png")
    changed = (cv2.imread("out.png") != cv2.imread("in.png")).any(axis=2)
    assert changed[:, 130:].all() and not changed[:, :120].any()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.onnx in.png", "no file absent.onnx"),
        ("yolox-nanny in.png", "yolox-nano"),
        ("in.png in.png", "cannot load"),
        ("model.onnx absent.png", "cannot read absent.png"),
        ("model.onnx model.onnx", "neither a JPEG nor a PNG"),
        ("model.onnx in.png --score 30", "from 0 to 1"),
        ("model.onnx in.png --score nan", "from 0 to 1"),
        ("model.onnx in.png --resolution 0", "from 32 to 8192"),
        ("model.onnx in.png --labels red,green,blue --classes gren", "nearest are green"),
        ("model.onnx in.png --labels absent.txt", "cannot read the labels"),
        ("model.onnx in.png --format yolov8", "looks like Semantic"),
        ("model.onnx in.png --provider NoSuchProvider", "CPUExecutionProvider"),
        ("model.onnx in.png --draw out.gif", ".jpg or .png"),
        ("model.onnx in.png --scaling Unit --draw absent/out.png", "cannot write"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, arguments, words):
    status, result, err = run(*arguments.split())
    assert (status, result) == (2, None)
    assert words in err and err.count("\n") == 1


@pytest.mark.parametrize(
    "manifest", sorted((needs.ROOT / "examples/models").iterdir()), ids=lambda path: path.name
)
def test_each_example_is_a_model_that_states_its_task(manifest):
    assert find_model(str(manifest)).config().task is not None


@pytest.mark.parametrize("text", ["0  r\n1  g\n2  b\n", "nc: 3\nnames: [r, g, b]\n"])
def test_a_label_file_may_have_ids_or_be_a_data_yaml(run, tmp_path, text):
    (tmp_path / "labels").write_text(text)
    _, result, _ = run("model.onnx", "in.png", "--labels", "labels")
    assert boxes(result).keys() == {"r", "b"}
