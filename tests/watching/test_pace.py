"""What the plan chooses is what runs."""

import numpy as np
import pytest

from freshframe_inference.protocol import Pace
from freshframe_inference.worker.profiling.activity import ActivityMeter
from freshframe_inference.worker.profiling.object_sizes import ObjectSizes
from tests.watching.scenes import BoxFinder, fits, walker


@pytest.mark.parametrize("frame_seconds", [0.03, 0.07, 0.1, 0.15])
def test_frames_are_followed_at_the_planned_pace(camera, yard, frame_seconds):
    run = camera()
    run.plan(pace=Pace(frame_seconds=frame_seconds))
    run.play(lambda t: yard.picture(walker(t)), 2, fps=30)
    results = run.play(lambda t: yard.picture(walker(t)), 6, fps=30)
    assert len(results) / 4 == pytest.approx(min(1 / frame_seconds, 30), rel=0.07)


@pytest.mark.parametrize("rest_seconds", [0.1, 0.5])
def test_an_empty_scene_rests_at_the_planned_pace(camera, yard, rest_seconds):
    run = camera()
    run.plan(pace=Pace(rest_seconds=rest_seconds))
    run.play(lambda t: yard.picture(), 6)
    assert len(run.play(lambda t: yard.picture(), 16)) == pytest.approx(10 / rest_seconds, abs=1)


def test_a_visitor_gets_the_idle_time_at_once_and_an_empty_scene_none(camera, yard):
    def cpu_seconds(borrowed_millis):
        run = camera(millis=6)
        run.plan(pace=Pace(borrowed_millis=borrowed_millis))
        run.play(lambda t: yard.picture(), 8)
        empty = run.totals
        run.play(
            lambda t: yard.picture(*(walker(t - 8, top, speed=25) for top in (20, 140, 260))), 28
        )
        return empty.cpu_seconds, run.totals.since(empty).cpu_seconds

    (idle, alone), (idle_too, lent) = cpu_seconds(0), cpu_seconds(40)
    assert idle_too < 1.3 * idle
    assert 1.5 * alone < lent < 20 * 0.046 + 0.3


def test_a_scale_that_suits_near_objects_does_not_hide_a_far_one(camera, yard):
    def person(t):
        return walker(t, size=(10, 24), speed=20)

    def found(pace):
        run = camera(BoxFinder(least_pixels=14), resolutions=(160, 640))
        run.plan(resolution=160, pace=pace)
        return fits(run.play(lambda t: yard.picture(person(t)), 6)[10:], person, 0.3)

    assert found(Pace()) == 0
    assert found(Pace(search_resolution=640)) > 0.9


@pytest.mark.parametrize("look_seconds", [0.1, 0.5, 1.2])
def test_the_drift_rate_does_not_depend_on_how_seldom_looks_come(look_seconds):
    random, meter, rates = np.random.default_rng(0), ActivityMeter(), []
    for look in range(3000):
        meter.observe(True, look * look_seconds)
        meter.checked(random.exponential(1 / 1.2) > look_seconds)
        rates.append(meter.drift_rate)
    assert np.mean(rates[200:]) == pytest.approx(1.2, rel=0.25)


def test_the_sizes_of_objects_tell_which_scales_would_find_them():
    def recalls(side):
        sizes = ObjectSizes()
        assert sizes.recalls([320], 1920) == {}
        sizes.see([(0, 0, side / 1920, side / 1080)] * 10, (1920, 1080), now=0)
        return sizes.recalls([320, 1280], 1920)

    assert min(recalls(200).values()) > 0.99
    assert recalls(40)[320] < 0.1 < 0.99 < recalls(40)[1280]
