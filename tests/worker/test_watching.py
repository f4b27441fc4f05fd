"""The real watcher and tracker, on made-up scenes and a virtual clock."""

import itertools
import os

import cv2
import numpy as np
import psutil
import pytest

from freshframe_inference.imaging.geometry import WHOLE, iou
from freshframe_inference.link.messages import TrackState
from freshframe_inference.models.masks import decode
from freshframe_inference.protocol import Basis, Task
from freshframe_inference.watching.flow import Follower
from freshframe_inference.watching.motion import ChangeDetector
from tests.worker.scenes import CAR, FPS, SIZE, BoxFinder, Yard, frames, ids, play, replay, walker


@pytest.fixture
def yard():
    return Yard()


def fits(results, place, least_iou=0.6):
    """The share of the results that hold just the one object, where it truly is."""
    return np.mean(
        [
            len(r.objects) == 1 and iou(r.objects[0].box, place(r.frame / FPS)) > least_iou
            for r in results
        ]
    )


def test_a_walker_is_followed_between_few_looks_under_one_id(yard):
    run = replay()
    results = play(run, lambda t: yard.picture(walker(t)), 8)
    assert fits(results, walker, 0.75) > 0.95
    assert len(ids(results)) == 1
    assert run.looks < len(results) / 3
    assert [r.frame for r in results] == list(range(results[0].frame, 80))
    for result in results:
        assert (result.basis is Basis.INFERRED) == (result.inferred_frame == result.frame)
        assert result.basis is not Basis.UNCHANGED


def test_an_empty_scene_with_a_clock_rests_and_a_newcomer_is_seen_at_once(yard):
    def draw(t):
        image = yard.picture(*[walker(t - 20)] * (t >= 20))
        return cv2.putText(image, f"12:00:{int(t):02}", (400, 40), 0, 1, (255, 255, 255), 2)

    run = replay()
    empty = play(run, draw, 20)
    assert run.spent_units / 20 < 0.4
    assert {r.basis for r in empty[-10:]} <= {Basis.UNCHANGED, Basis.INFERRED}
    assert max(b.frame - a.frame for a, b in itertools.pairwise(empty)) <= 6
    assert next(r.frame for r in play(run, draw, 22, start=20) if r.objects) <= 204


def test_a_car_that_was_parked_before_the_start_is_seen(yard):
    results = play(replay(), lambda t: yard.picture(CAR), 5)
    assert fits(results, lambda t: CAR) == 1
    assert results[-1].objects[0].stationary


@pytest.mark.slow
def test_a_small_parked_car_in_a_wide_view_is_found_by_the_survey():
    yard, car = Yard((1920, 1080)), (1500, 800, 1540, 820)
    results = play(replay(BoxFinder(least_pixels=11)), lambda t: yard.picture(car), 16)
    assert not results[0].objects
    assert fits(results[-2:], lambda t: car) == 1


def test_a_parked_car_is_still_counted_when_the_model_no_longer_finds_it(yard):
    run = replay()
    play(run, lambda t: yard.picture(CAR), 5)
    run.model.score, looks = 0, run.looks
    dusk = play(run, lambda t: yard.picture(CAR, gain=1 - t / 150), 70, start=5)
    assert run.looks >= looks + 2
    assert all(len(result.objects) == 1 for result in dusk)


def test_a_parked_car_is_not_new_when_headlights_pass(yard):
    run = replay()

    def draw(t):
        image, centre = yard.picture(CAR), round(300 * (t - 12))
        if 12 < t < 14:
            glare = cv2.circle(np.zeros_like(image), (centre, 220), 110, (190,) * 3, -1)
            image = cv2.add(image, cv2.blur(glare, (41, 41)))
        return image

    results = play(run, draw, 18)
    assert fits(results, lambda t: CAR) == 1
    assert (len(run.entered), run.left) == (1, [])


def test_a_car_that_drives_off_keeps_its_id_and_leaves_once(yard):
    def place(t):
        return tuple(np.add(CAR, np.array([1, 0, 1, 0]) * 25 * max(t - 5, 0) ** 2))

    run = replay()
    results = play(run, lambda t: yard.picture(place(t)), 14)
    assert fits([r for r in results if r.frame < 85], place, 0.5) > 0.9
    assert not results[-1].objects
    assert [each.id for each in run.left] == [each.id for each in run.entered] == [*ids(results)]


def test_low_contrast_at_night_still_counts_as_motion(yard):
    def draw(t):
        return yard.picture(*[walker(t - 6)] * (t >= 6), gain=0.1)

    assert np.abs(draw(7)[130:170, 95:110].mean() - draw(0)[130:170, 95:110].mean()) < 6
    results = play(replay(), draw, 9)
    assert fits([r for r in results if r.frame >= 66], lambda t: walker(t - 6), 0.5) > 0.9


def test_a_model_that_needs_daylight_finds_a_walker_at_night(yard):
    run = replay(BoxFinder(least_level=70))
    assert yard.picture(walker(0), gain=0.15).max() < 50
    assert fits(play(run, lambda t: yard.picture(walker(t), gain=0.15), 3)[3:], walker, 0.5) > 0.9


def test_change_that_held_nothing_is_doubted_while_it_goes_on_and_not_for_long_after(yard):
    detector = ChangeDetector(SIZE, (), ())

    def trusted(start, end, leaves_move):
        """How often in that time a change called for a look at once, which then found nothing."""
        calls = 0
        for frame in range(start * FPS, end * FPS):
            grey = cv2.cvtColor(yard.picture(), cv2.COLOR_BGR2GRAY)
            if leaves_move:
                leaves = 200 * yard.random.integers(2, size=(6, 6))
                grey[100:160, 100:160] = np.kron(leaves, np.ones((10, 10)))
            calls += detector.see(grey, frame / FPS, (), False).trusted
            if frame % 5 == 0 and detector.ready:
                detector.learn(detector.looked([WHOLE]), ())
        return calls

    trusted(0, 2, False)
    assert trusted(2, 12, True) > 0
    assert trusted(12, 30, True) == 0
    trusted(30, 50, False)
    assert trusted(50, 51, True) > 0


def test_rain_neither_uses_up_the_share_nor_hides_a_small_person(yard):
    def person(t):
        return walker(t - 12, size=(9, 22), speed=20)

    def draw(t):
        image = yard.picture(*[person(t)] * (t >= 12))
        for x, y in yard.random.integers(0, (640, 360), (120, 2)).tolist():
            cv2.line(image, (x, y), (x + 2, y + 14), (170, 170, 170))
        return image

    run = replay()
    play(run, draw, 6)
    settled = run.spent_units
    play(run, draw, 12, start=6)
    assert (run.spent_units - settled) / 6 < 1.5
    assert fits([r for r in play(run, draw, 16, start=12) if r.frame >= 127], person, 0.4) > 0.8


def test_something_faint_is_shown_only_if_it_moves(yard):
    run = replay()
    run.model.score = 0.5
    results = play(run, lambda t: yard.picture(CAR, walker(t)), 3)
    assert fits(results[5:], walker) == 1


@pytest.mark.parametrize(("label", "kept"), [("car", True), ("person", False)])
def test_only_a_vehicle_stays_on_one_sure_look_and_faint_ones_after(yard, label, kept):
    run = replay()
    run.model.labels, run.model.score = [label], 0.65
    assert play(run, lambda t: yard.picture(CAR), 1)[-1].objects
    run.model.score = 0.41
    assert bool(play(run, lambda t: yard.picture(CAR), 95, start=1)[-1].objects) == kept


def test_one_who_walks_behind_a_van_keeps_their_pace(yard):
    def van(t):
        return walker(t, top=100, size=(70, 100), speed=-60, start=330)

    follower, places = Follower(), (walker, van)

    def grey(t):
        return cv2.cvtColor(yard.picture(*(place(t) for place in places)), cv2.COLOR_BGR2GRAY)

    follower.advance(first := grey(1), camera_moves=False)
    states = [
        TrackState(key=key, id=str(key), label="car", score=0.9, shown=True, box=box)
        for key, box in enumerate(tuple(np.divide(place(1), SIZE * 2)) for place in places)
    ]
    follower.correct(states, first, {}, at=1)
    for frame in range(11, 36):
        follower.advance(grey(frame / FPS), camera_moves=False)
    assert iou(tuple(np.multiply(follower.objects[0].box, SIZE * 2)), walker(3.5)) > 0.4


def test_a_van_that_is_both_car_and_truck_has_one_id_and_one_label(yard):
    run = replay()
    run.model.labels = ["car", "truck"]
    results = play(run, lambda t: yard.picture(walker(t, size=(90, 45))), 8)
    assert len({(found.id, found.label) for r in results for found in r.objects}) == 1


def test_two_who_cross_keep_their_ids(yard):
    def draw(t):
        return yard.picture(walker(t), walker(t, top=135, speed=-50, start=340))

    results = play(replay(), draw, 6)
    first, last = (sorted(r.objects, key=lambda o: o.box[0]) for r in (results[5], results[-1]))
    assert [each.id for each in first] == [each.id for each in reversed(last)]


def test_ids_outlive_a_move_and_nothing_enters_twice(yard):
    def draw(t):
        return yard.picture(CAR, walker(t), *[walker(t - 5, top=280)] * (t >= 5))

    run = replay()
    before = play(run, draw, 4)
    run.move("b", now=4)
    after = play(run, draw, 7, start=4)
    assert after[0].frame == 40
    assert ids(after[:1]) == ids(before) < ids(after)
    assert sorted(each.id for each in run.entered) == sorted(ids(after))


def test_a_camera_that_pans_is_looked_at_whole(yard):
    wide = Yard((1280, 360))
    results = play(replay(), lambda t: wide.picture()[:, round(60 * t) :][:, :640].copy(), 4)
    assert {r.regions for r in results[8:] if r.regions} == {((0, 0, 640, 360),)}
    assert sum(bool(r.regions) for r in results) >= 8


@pytest.mark.parametrize(
    "interest",
    [
        {"zones": {"road": ((0, 0.8), (1, 0.8), (1, 1), (0, 1))}},
        {"ignore": (((0, 0.2), (1, 0.2), (1, 0.6), (0, 0.6)),)},
    ],
)
def test_it_does_not_look_where_the_user_does_not_care(yard, interest):
    run = replay(**interest)
    results = play(run, lambda t: yard.picture(*[walker(t - 1)] * (t >= 1)), 5)
    assert (run.looks, ids(results)) == (1, set())


def test_objects_of_the_wrong_size_are_left_out(yard):
    results = play(replay(max_size=(0.1, 1)), lambda t: yard.picture(CAR, walker(t)), 2)
    assert fits(results, walker) == 1


def test_an_instance_mask_moves_with_its_box(yard):
    model = BoxFinder(Task.INSTANCE_SEGMENTATION)
    results = play(replay(model), lambda t: yard.picture(walker(t)), 3)
    followed = [r for r in results if r.basis is Basis.FOLLOWED]
    assert len(followed) > 10
    for result in followed:
        x, y, width, height = cv2.boundingRect(decode(result.objects[0].mask).view(np.uint8))
        assert iou((x, y, x + width, y + height), walker(result.frame / FPS)) > 0.7


def test_a_semantic_stream_skips_unchanged_frames_and_follows_nothing(yard):
    def place(t):
        return walker(max(t - 2, 0))

    run = replay(BoxFinder(Task.SEMANTIC_SEGMENTATION), units=20)
    results = play(run, lambda t: yard.picture(place(t)), 4)
    assert [r.basis for r in results if r.frame < 20].count(Basis.INFERRED) == 1
    assert {r.basis for r in results if r.frame > 22} == {Basis.INFERRED}
    assert fits(results, place) == 1


def test_a_frozen_camera_gives_no_results_until_it_thaws(yard):
    stuck = yard.picture(CAR)
    results = play(replay(), lambda t: stuck if t < 40 else yard.picture(CAR), 42)
    assert not [r for r in results if 310 < r.frame < 400]
    assert results[-1].frame >= 410


def test_looks_keep_to_the_share_and_savings_pay_for_a_burst(yard):
    def draw(t):
        return yard.picture(*(walker((t + 2 * i) % 11, top=10 + 70 * i) for i in range(5)))

    run = replay(units=0.5)
    play(run, draw, 2)
    assert run.spent_units > 1.5 * 0.5 * 2
    run = replay(units=0.5)
    play(run, draw, 30)
    assert run.spent_units < 0.5 * (30 + 5) + 3


def test_looks_go_on_at_once_when_a_tiny_share_grows(yard):
    def draw(t):
        return yard.picture(*(walker((t + 2 * i) % 11, top=10 + 70 * i) for i in range(5)))

    run = replay(units=0.02)
    play(run, draw, 3)
    run.units, starved = 5, run.looks
    play(run, draw, 6, start=3)
    assert starved <= 2
    assert run.looks >= starved + 3


@pytest.mark.parametrize(("label", "reported"), [("person", False), ("car", True)])
def test_one_who_stood_and_is_gone_is_not_taken_for_a_hidden_car(yard, label, reported):
    run = replay()
    run.model.labels = [label]
    results = play(run, lambda t: yard.picture(*[CAR] * (t < 15)), 17)
    assert all(result.objects for result in results if result.frame < 150)
    assert bool(results[-1].objects) == reported
    play(run, lambda _: yard.picture(), 24, start=17)
    assert bool(run.left) != reported


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_memory_stays_flat_while_objects_come_and_go():
    """FRESHFRAME_SOAK_MINUTES=60 plays an hour, in a few minutes."""
    seconds, yard = 60 * float(os.environ.get("FRESHFRAME_SOAK_MINUTES", 6)), Yard()

    def draw(t):
        lanes = (walker((t + 3 * i) % 9, top=20 + 90 * i, speed=90, start=-30) for i in (0, 1, 3))
        return yard.picture(CAR, *lanes)

    run, visitors, resident = replay(), 0, []
    for part in range(6):
        for _ in run.play(frames(draw, seconds * (part + 1) / 6, seconds * part / 6), FPS):
            visitors += len(run.left)
            run.entered.clear()
            run.left.clear()
        resident.append(psutil.Process().memory_info().rss / 2**20)
    print(f"{visitors} visitors; resident MiB {np.round(resident, 1)}")
    assert visitors == pytest.approx(seconds / 3, rel=0.1)
    assert len(run.watching.tracker.tracks) <= 8
    assert resident[-1] - resident[1] < 2
