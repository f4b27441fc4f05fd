"""When and where the model looks, in made-up scenes."""

import itertools

import cv2
import numpy as np
import pytest

from freshframe_inference.imaging.geometry import WHOLE
from freshframe_inference.protocol import Basis, Task
from freshframe_inference.watching.motion import MotionDetector
from tests.watching.scenes import CAR, FPS, SIZE, BoxFinder, Yard, fits, ids, walker


def looks(results):
    return sum(bool(result.regions) for result in results)


def with_clock(image, seconds, scale=1):
    text = f"2026-03-14 02:17:{int(seconds) % 60:02}"
    for colour, weight in (((0, 0, 0), 5), ((255, 255, 255), 2)):
        cv2.putText(image, text, (20, 40), 0, scale, colour, weight)
    return image


def test_a_walker_is_followed_between_few_looks_under_one_id(camera, yard):
    results = camera().play(lambda t: yard.picture(walker(t)), 8)
    assert fits(results, walker, 0.75) > 0.95
    assert len(ids(results)) == 1
    assert looks(results) < len(results) / 3
    assert [r.frame for r in results] == list(range(results[0].frame, 80))
    for result in results:
        assert (result.basis is Basis.INFERRED) == (result.inferred_frame == result.frame)
        assert result.basis is not Basis.UNCHANGED


@pytest.mark.parametrize("infrared", [False, True])
def test_an_empty_scene_with_a_clock_rests_and_a_newcomer_is_seen_at_once(camera, yard, infrared):
    def draw(t):
        image = yard.picture(*[walker(t - 30)] * (t >= 30), gain=0.4 if infrared else 1)
        if infrared:
            image = cv2.add(image, yard.random.integers(0, 14, (*SIZE[::-1], 1), "u1").repeat(3, 2))
        return with_clock(image, t)

    run = camera()
    run.play(draw, 10)
    empty = run.play(draw, 30)
    assert run.model.units / 30 < 0.4
    assert len(empty) < 0.45 * 20 * FPS
    assert {r.basis for r in empty} <= {Basis.UNCHANGED, Basis.INFERRED}
    assert max(b.frame - a.frame for a, b in itertools.pairwise(empty)) <= 6
    awake = [r.frame for r in run.play(draw, 32) if r.objects]
    assert awake[0] <= 304
    assert awake == list(range(awake[0], 320))


def test_a_small_parked_car_in_a_wide_view_is_found_by_the_survey(camera):
    yard, car = Yard((1920, 1080)), (1500, 800, 1540, 820)
    pictures = [yard.picture(car) for _ in range(2)]
    results = camera(BoxFinder(least_pixels=11)).play(lambda t: pictures[int(t) % 2], 18, fps=3)
    assert not results[0].objects
    assert fits(results[-2:], lambda t: car) == 1


def test_something_near_is_shown_to_the_model_small(camera, yard):
    """Detectors miss what is far larger than anything that they were trained on."""
    model = BoxFinder(most_pixels=110)

    def place(t):
        return walker(t - 2, top=60, size=(300, 260), speed=80)

    def draw(t):
        return with_clock(yard.picture(*[place(t)] * (t >= 2)), 10 * t, scale=0.4)

    assert fits(camera(model).play(draw, 5)[-25:], place) > 0.9


def test_low_contrast_at_night_still_counts_as_motion(camera, yard):
    def draw(t):
        return yard.picture(*[walker(t - 6)] * (t >= 6), gain=0.1)

    assert np.abs(draw(7)[130:170, 95:110].mean() - draw(0)[130:170, 95:110].mean()) < 6
    results = camera().play(draw, 9)
    assert fits([r for r in results if r.frame >= 66], lambda t: walker(t - 6), 0.5) > 0.9


def test_a_model_that_needs_daylight_finds_a_walker_at_night(camera, yard):
    run = camera(BoxFinder(least_level=70))
    assert yard.picture(walker(0), gain=0.15).max() < 50
    assert fits(run.play(lambda t: yard.picture(walker(t), gain=0.15), 3)[3:], walker, 0.5) > 0.9


def test_motion_that_held_nothing_is_clutter_while_it_goes_on_and_not_for_long_after(yard):
    detector = MotionDetector(SIZE, (), ())

    def novel(start, end, leaves_move):
        """How often in that time there was new motion, in which looks then found nothing."""
        calls = 0
        for frame in range(start * FPS, end * FPS):
            grey = cv2.cvtColor(yard.picture(), cv2.COLOR_BGR2GRAY)
            if leaves_move:
                leaves = 200 * yard.random.integers(2, size=(6, 6))
                grey[100:160, 100:160] = np.kron(leaves, np.ones((10, 10)))
            detector.see(grey, frame / FPS)
            detector.explain(())
            calls += detector.novelty > 0
            if frame % 5 == 0 and detector.ready:
                detector.learn(detector.looked([WHOLE]), (), 0.5)
        return calls

    novel(0, 2, False)
    assert novel(2, 12, True) > 0
    assert novel(12, 30, True) == 0
    novel(30, 50, False)
    assert novel(50, 51, True) > 0


def test_rain_neither_uses_up_the_share_nor_hides_a_small_person(camera, yard):
    def person(t):
        return walker(t - 12, size=(9, 22), speed=20)

    def draw(t):
        image = yard.picture(*[person(t)] * (t >= 12))
        for x, y in yard.random.integers(0, (640, 360), (120, 2)).tolist():
            cv2.line(image, (x, y), (x + 2, y + 14), (170, 170, 170))
        return image

    run = camera()
    run.play(draw, 6)
    settled = run.model.units
    run.play(draw, 12)
    assert (run.model.units - settled) / 6 < 2.5  # a quarter of the share, with two clutter looks
    assert fits([r for r in run.play(draw, 16) if r.frame >= 127], person, 0.4) > 0.8


def test_someone_among_leaves_that_move_more_than_they_do_is_found_in_the_end(camera, yard):
    def person(t):
        return walker(t - 15, speed=3, start=200)

    def draw(t):
        image = yard.picture()
        leaves = np.kron(255 * yard.random.integers(2, size=(12, 12)), np.ones((10, 10)))
        image[90:210, 160:280] = leaves[..., None]
        if t >= 15:
            left, top, right, bottom = map(round, person(t))
            image[top:bottom, left:right] = yard.picture(person(t))[top:bottom, left:right]
        return image

    assert ids(camera().play(draw, 22))


@pytest.mark.parametrize(
    "interest",
    [
        {"zones": {"road": ((0, 0.8), (1, 0.8), (1, 1), (0, 1))}},
        {"ignore": (((0, 0.2), (1, 0.2), (1, 0.6), (0, 0.6)),)},
    ],
)
def test_it_does_not_look_where_the_user_does_not_care(camera, yard, interest):
    results = camera(**interest).play(lambda t: yard.picture(*[walker(t - 1)] * (t >= 1)), 5)
    assert (looks(results), ids(results)) == (1, set())


def test_a_semantic_stream_skips_unchanged_frames_and_follows_nothing(camera, yard):
    def place(t):
        return walker(max(t - 2, 0))

    run = camera(BoxFinder(Task.SEMANTIC_SEGMENTATION), millis=500)
    results = run.play(lambda t: yard.picture(place(t)), 4)
    assert [r.basis for r in results if r.frame < 20].count(Basis.INFERRED) == 1
    assert {r.basis for r in results if r.frame > 22} == {Basis.INFERRED}
    assert fits(results, place) == 1


def test_a_frozen_camera_gives_no_results_until_it_thaws(camera, yard):
    stuck = yard.picture(CAR)
    results = camera().play(lambda t: stuck if t < 40 else yard.picture(CAR), 42)
    assert not [r for r in results if 310 < r.frame < 400]
    assert results[-1].frame >= 410


def crowd(yard):
    return lambda t: yard.picture(*(walker((t + 2 * i) % 11, top=10 + 70 * i) for i in range(5)))


def test_looks_keep_to_the_share_and_savings_pay_for_a_burst(camera, yard):
    run = camera(millis=20)
    run.play(crowd(yard), 2)
    assert run.totals.cpu_seconds > 1.5 * 0.02 * 2
    run.play(crowd(yard), 30)
    saved_at_the_start, one_look = 0.15, 0.03
    assert run.totals.cpu_seconds < 0.02 * run.totals.seconds + saved_at_the_start + one_look


def test_looks_go_on_at_once_when_a_tiny_share_grows(camera, yard):
    run = camera(millis=1)
    assert looks(run.play(crowd(yard), 3)) <= 2
    run.share(50)
    assert looks(run.play(crowd(yard), 6)) >= 3
