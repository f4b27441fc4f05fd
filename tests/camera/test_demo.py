"""The demo's scenes, and its detectors against their ground truth."""

import functools

import numpy as np
import pytest

from benchmarks.demo_accuracy import accuracy, demo_model
from freshframe_inference.camera import Camera, Frame
from freshframe_inference.camera.demo import FRAME_RATE, VIEWS, Demo, Street
from freshframe_inference.models.files import BUILTIN
from tests.camera.footage import first_fault, next_frame

demo = functools.cache(Demo)
model = functools.cache(demo_model)


def image(url, number):
    return demo(url).picture(number).to_ndarray()


def test_a_camera_shows_the_frame_that_its_number_names():
    with Camera("demo://") as camera:
        frame = next_frame(camera, after=1)
    assert (frame.width, frame.height) == (640, 360)
    assert frame.jpeg(320) == Frame(0, 0, demo("demo://").picture(frame.number)).jpeg(320)


def test_seeds_and_times_differ():
    assert not np.array_equal(image("demo://near?seed=1", 0), image("demo://near?seed=2", 0))
    assert not np.array_equal(image("demo://near?seed=1", 0), image("demo://near?seed=1", 1))


@pytest.mark.parametrize(
    ("seconds", "view"), [(0, "near"), (19, "near"), (20, "night"), (59, "night"), (60, "near")]
)
def test_the_changing_scene_is_near_for_20_s_of_each_minute(seconds, view):
    number, changing, plain = (
        seconds * FRAME_RATE,
        "demo://changing?seed=1",
        f"demo://{view}?seed=1",
    )
    assert np.array_equal(image(changing, number), image(plain, number))
    assert demo(changing).truth(number) == demo(plain).truth(number)


@pytest.mark.parametrize("url", ["demo://beach", "demo://?seed=x", "demo://far?seed=-1"])
def test_an_unknown_scene_names_the_choices(url):
    with Camera(url) as camera:
        assert "near, far, night, changing" in first_fault(camera).message


def test_true_boxes_are_where_the_moving_pixels_are():
    street = Street(VIEWS["near"], seed=3)
    empty = np.median([street.picture(3.7 * step) for step in range(15)], axis=0)
    for seconds in (1, 8, 21):
        changed = np.abs(street.picture(seconds) - empty).max(axis=2) > 8
        for _, (x0, y0, x1, y1) in street.truth(seconds):
            inside = changed[y0:y1, x0:x1]
            assert all(
                edge.any() for edge in (inside[:2], inside[-2:], inside[:, :2], inside[:, -2:])
            )
            assert inside.mean() > 0.4


def test_the_detectors_are_under_3_mb_together():
    assert sum((BUILTIN / f"demo-{size}.onnx").stat().st_size for size in ("small", "large")) < 3e6


@pytest.mark.parametrize(
    ("view", "name", "resolution", "least", "most"),
    [
        ("near", "demo-small", 160, 0.9, 1),
        ("near", "demo-small", 192, 0.9, 1),
        ("far", "demo-small", 192, 0, 0.3),
        ("night", "demo-small", 192, 0, 0.3),
        ("far", "demo-large", 416, 0.9, 1),
        ("night", "demo-large", 416, 0.8, 1),
        *((view, "demo-large", 640, 0.95, 1) for view in VIEWS),
    ],
)
def test_hard_scenes_need_more_than_easy_ones(view, name, resolution, least, most):
    demos = [demo(f"demo://{view}?seed={seed}") for seed in (1, 2)]
    assert least <= accuracy(model(name), resolution, demos, frames_each=10) <= most
