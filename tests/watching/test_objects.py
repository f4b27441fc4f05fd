"""Who is who, in made-up scenes: the real agent, tracker and events together."""

import itertools
import os

import cv2
import numpy as np
import psutil
import pytest

from freshframe_inference.imaging.geometry import iou
from freshframe_inference.models.masks import decode
from freshframe_inference.protocol import Basis, Task
from tests.watching.scenes import CAR, FPS, BoxFinder, Yard, fits, ids, walker

VISIT = ["ObjectEntered", "ObjectLeft"]
MIDDLE = {"middle": ((0.5, 0), (0.5, 1))}


def finder(*names, score=0.9, **limits):
    model = BoxFinder(**limits)
    model.names, model.score = names, score
    return model


def test_a_car_that_was_parked_before_the_start_is_seen(camera, yard):
    results = camera().play(lambda t: yard.picture(CAR), 5)
    assert fits(results, lambda t: CAR) == 1
    assert results[-1].objects[0].stationary


def test_a_parked_car_is_still_counted_when_the_model_no_longer_finds_it(camera, yard):
    run = camera()
    run.play(lambda t: yard.picture(CAR), 5)
    run.model.score, calls = 0, run.model.calls
    dusk = run.play(lambda t: yard.picture(CAR, gain=1 - t / 300), 200, fps=2)
    assert run.model.calls >= calls + 5
    assert all(len(result.objects) == 1 for result in dusk)


@pytest.mark.parametrize("speed", [100, 300])
def test_a_parked_car_is_not_new_when_headlights_pass(camera, yard, speed):
    def draw(t):
        image, centre = yard.picture(CAR), round(speed * (t - 12))
        if 0 < centre < 600:
            glare = cv2.circle(np.zeros_like(image), (centre, 220), 110, (190,) * 3, -1)
            image = cv2.add(image, cv2.blur(glare, (41, 41)))
        return image

    run = camera()
    assert fits(run.play(draw, 24), lambda t: CAR) == 1
    assert run.told() == ["ObjectEntered"]


def test_a_parked_car_stays_while_something_unknown_stands_before_it(camera, yard):
    def draw(t):
        image = yard.picture(CAR)
        if 20 < t < 30:
            image[180:260, 180:310] = np.roll(yard.ground, round(40 * t), 1)[:80, :130] + 60
        return image

    run = camera()
    run.play(draw, 36)
    assert run.told() == ["ObjectEntered"]


def test_a_car_that_drives_off_keeps_its_id_and_leaves_once(camera, yard):
    def place(t):
        return tuple(np.add(CAR, np.array([1, 0, 1, 0]) * 25 * max(t - 5, 0) ** 2))

    run = camera()
    results = run.play(lambda t: yard.picture(place(t)), 14)
    assert fits([r for r in results if r.frame < 85], place, 0.5) > 0.9
    assert not results[-1].objects
    assert run.told() == VISIT
    assert {event.object.id for event in run.events} == ids(results)


@pytest.mark.parametrize(("fps", "seconds"), [(10, 1.2), (5, 1.2), (30, 0.7), (15, 1), (2, 4)])
@pytest.mark.parametrize("way", [1, -1])
def test_each_fast_car_enters_crosses_and_leaves_once(camera, yard, fps, seconds, way):
    def draw(t):
        left = 235 + way * 810 * ((t - 6) % 6.1 / seconds - 0.5)
        return yard.picture(*[(left, 110, left + 170, 172)] * (t > 6 and -170 < left < 640))

    run = camera(lines=MIDDLE)
    run.play(draw, 24, fps)
    assert run.told() == 3 * ["ObjectEntered", "LineCrossed", "ObjectLeft"]


def test_a_line_near_the_edge_counts_what_is_past_it_when_it_is_first_found(camera, yard):
    def draw(t):
        return yard.picture(*[walker(t - 1, size=(90, 45), speed=400, start=-90)] * (1 < t < 2.8))

    run = camera(finder("car", least_aspect=1.8), lines={"edge": ((0.1, 0), (0.1, 1))})
    run.play(draw, 4)
    assert run.told("LineCrossed") == ["LineCrossed"]


@pytest.mark.parametrize("stands", [3, 12, 40])
@pytest.mark.parametrize(("speed", "millis"), [(50, 100), (160, 100), (70, 15)])
def test_one_who_stands_and_then_walks_over_a_line_is_counted(camera, yard, stands, speed, millis):
    def draw(t):
        left = min(150 + 50 * t, 280) + speed * max(t - 2.6 - stands, 0)
        return yard.picture(*[walker(0, start=left)] * (left < 640))

    run = camera(finder("person"), millis, lines=MIDDLE)
    run.play(draw, stands + 15, fps=5)
    assert run.told() == ["ObjectEntered", "LineCrossed", "ObjectLeft"]


@pytest.mark.parametrize(("name", "gap"), [("person", 4), ("person", 0.5), ("car", 3)])
def test_in_a_queue_each_one_enters_and_leaves(camera, yard, name, gap):
    """Each stands for 35 s at the same spot, and the next starts `gap` after they set off."""

    def places(t):
        for seconds in (t - 1 - turn * (38 + gap) for turn in range(3)):
            left = min(-24 + 100 * seconds, 276) + 100 * max(seconds - 38, 0)
            if seconds > 0 and left < 640:
                yield walker(0, start=left)

    run = camera(finder(name))
    run.play(lambda t: yard.picture(*places(t)), 3 * (38 + gap) + 10, fps=5)
    visits = {each.object.id: [] for each in run.events}
    for each in run.events:
        visits[each.object.id].append(each.type)
    assert [*visits.values()] == 3 * [VISIT]
    assert run.stream.serving.events.counts.total == 0


@pytest.mark.parametrize("score", [0.35, 0])
def test_a_still_false_alarm_that_is_withdrawn_leaves(camera, yard, score):
    run = camera(finder("person", score=0.65))
    run.play(lambda t: yard.picture(CAR), 5)
    assert run.stream.serving.events.counts.total == 1
    run.model.score = score
    assert not run.play(lambda t: yard.picture(CAR), 15, fps=2)[-1].objects
    assert run.told() == VISIT
    assert run.stream.serving.events.counts.total == 0


def test_a_still_object_near_its_threshold_does_not_come_and_go(camera, yard):
    run = camera(finder("person", score=0.62))
    for turn in range(1, 6):
        run.play(lambda t: yard.picture(CAR), 4 * turn)
        run.model.score = (0.75, 0.52)[turn % 2]
    assert run.told() == ["ObjectEntered"]


@pytest.mark.parametrize(("label", "kept"), [("car", True), ("person", False)])
def test_only_a_vehicle_stays_on_one_sure_look_and_faint_ones_after(camera, yard, label, kept):
    run = camera(finder(label, score=0.65))
    assert run.play(lambda t: yard.picture(CAR), 0.2)[-1].objects
    run.model.score = 0.41
    assert bool(run.play(lambda t: yard.picture(CAR), 20)[-1].objects) == kept


def test_something_faint_is_shown_only_if_it_moves(camera, yard):
    results = camera(finder("car", score=0.5)).play(lambda t: yard.picture(CAR, walker(t)), 3)
    assert fits(results[5:], walker) == 1
    assert len(ids(results)) == 1


def test_two_faint_glimpses_of_something_that_moves_are_no_visitor(camera, yard):
    run = camera(finder("person", score=0.4))
    results = run.play(lambda t: yard.picture(*[walker(t, speed=200)] * (1 < t < 1.45)), 8)
    assert sum(result.basis is Basis.INFERRED and bool(result.objects) for result in results) >= 2
    assert not run.events


def test_a_flash_gives_no_event(camera, yard):
    run = camera()
    assert ids(run.play(lambda t: yard.picture(*[CAR] * (1 < t < 1.45)), 8))
    assert not run.events


@pytest.mark.parametrize("fps", [10, 30])
def test_while_the_camera_shakes_a_sign_does_not_move_and_a_walker_does(camera, fps):
    wide, random = Yard((700, 420)), np.random.default_rng(0)

    def draw(t):
        x, y = (30 + 25 * np.sin(np.array([9, 13]) * t) * (t > 2) + random.normal(0, 1, 2)).round()
        picture = wide.picture((400, 250, 424, 290), *[walker(t - 8)] * (t > 8))
        return picture[int(y) :, int(x) :][:360, :640].copy()

    run = camera(finder("person", score=0.5), millis=300)
    assert not any(r.objects for r in run.play(draw, 8, fps) if r.frame > fps / 3)
    run.play(draw, 12, fps)
    assert [(each.type, each.object.box[1] < 150) for each in run.events] == [(VISIT[0], True)]


def test_a_parked_car_keeps_its_id_while_the_camera_pans(camera):
    wide = Yard((1280, 360))

    def draw(t):
        return wide.picture((500, 200, 590, 245))[:, round(60 * max(t - 3, 0)) :][:, :640].copy()

    results = camera().play(draw, 8)
    assert fits(results, lambda t: walker(max(t - 3, 0), 200, (90, 45), -60, 500)) > 0.9
    assert len(ids(results)) == 1


@pytest.mark.parametrize("size", [(960, 540), (320, 180), (640, 480), (360, 360)])
def test_a_picture_of_another_size_gives_no_event(camera, yard, size):
    place = (340, 120, 380, 220)
    run = camera(
        finder("person"), lines=MIDDLE, zones={"right": ((0.5, 0), (1, 0), (1, 1), (0.5, 1))}
    )
    run.play(lambda t: yard.picture(place), 5)
    told, scale = run.told(), np.divide(size, (640, 360)).tolist() * 2
    results = run.play(lambda t: cv2.resize(yard.picture(place), size), 12)
    assert run.told() == told == ["ObjectEntered", "ZoneEntered"]
    assert fits([r for r in results if r.objects], lambda t: tuple(np.multiply(place, scale))) == 1
    assert results[-1].objects


def test_one_who_walks_behind_a_van_keeps_their_place_and_id(camera, yard):
    def van(t):
        return walker(t, top=100, size=(70, 100), speed=-60, start=330)

    run = camera()
    results = run.play(lambda t: yard.picture(walker(t), van(t)), 5)
    own = {found.id for r in results[3:] for found in r.objects if found.box[1] > 110}
    followed = [
        any(iou(found.box, walker(r.frame / FPS)) > 0.4 for found in r.objects) for r in results
    ]
    assert len(own) == 1 and np.mean(followed) > 0.9
    assert run.told() == 2 * ["ObjectEntered"]


def test_one_who_is_out_of_sight_for_a_moment_is_one_visit(camera, yard):
    def draw(t):
        image = yard.picture(walker(t))
        image[:, 200:320] = yard.ground[:, 200:320]
        return image

    run = camera()
    assert len(ids(run.play(draw, 9))) == 1
    assert run.told() == ["ObjectEntered"]


def test_a_van_that_is_both_car_and_truck_has_one_id_and_one_label(camera, yard):
    run = camera(finder("car", "car", "truck", "truck", "truck", "car"))
    results = run.play(lambda t: yard.picture(walker(t, size=(90, 45))), 8)
    assert len({(found.id, found.label) for r in results for found in r.objects}) == 1


def test_a_label_that_was_wrong_at_first_is_put_right(camera, yard):
    run = camera(finder("truck"))
    run.play(lambda t: yard.picture(walker(t)), 0.3)
    run.model.names = ["car"]
    assert run.play(lambda t: yard.picture(walker(t)), 8)[-1].objects[0].label == "car"
    assert len(ids(run.results)) == 1


def test_two_who_cross_keep_their_ids(camera, yard):
    def draw(t):
        return yard.picture(walker(t), walker(t, top=135, speed=-50, start=340))

    results = camera().play(draw, 6)
    first, last = (sorted(r.objects, key=lambda o: o.box[0]) for r in (results[5], results[-1]))
    assert [each.id for each in first] == [each.id for each in reversed(last)]


@pytest.mark.parametrize("killed", [False, True])
def test_ids_outlive_a_move_and_nothing_enters_twice(camera, yard, killed):
    def draw(t):
        return yard.picture(CAR, walker(t), *[walker(t - 6, top=280)] * (t >= 6))

    run = camera()
    before = run.play(draw, 4)
    run.move(killed)
    after = run.play(draw, 8)
    assert ids(after[:1]) == ids(before) < ids(after)
    assert sorted(each.object.id for each in run.events) == sorted(ids(after))


def test_every_visit_has_a_picture_under_its_own_id(camera, yard):
    def draw(t):
        image = yard.picture(walker(t), walker(t, top=220, speed=-50, start=500))
        image[:, 200:300] = yard.ground[:, 200:300]
        return image

    run = camera(pictures=True)
    run.play(draw, 16)
    assert run.told().count("ObjectEntered") >= 2
    for event in run.events:
        assert event.object.id in ids(run.results)
        assert 0 < event.picture <= run.stream.serving.pictures.revision(event.object.id)


def test_a_small_parked_car_that_only_surveys_find_does_not_leave_between_them(camera):
    yard, car = Yard((1920, 1080)), (1500, 800, 1540, 820)
    pictures = [yard.picture(car) for _ in range(2)]
    run = camera(BoxFinder(least_pixels=11))
    run.play(lambda t: pictures[int(t) % 2], 300, fps=1)
    assert run.told() == ["ObjectEntered"]


def test_objects_of_the_wrong_size_are_left_out(camera, yard):
    run = camera(max_size=(0.1, 1))
    assert fits(run.play(lambda t: yard.picture(CAR, walker(t)), 4), walker) == 1
    assert run.told() == ["ObjectEntered"]


def test_an_instance_mask_moves_with_its_box(camera, yard):
    run = camera(BoxFinder(Task.INSTANCE_SEGMENTATION))
    results = run.play(lambda t: yard.picture(walker(t)), 3)
    followed = [r for r in results if r.basis is Basis.FOLLOWED]
    assert len(followed) > 10
    for result in followed:
        x, y, width, height = cv2.boundingRect(decode(result.objects[0].mask).view(np.uint8))
        assert iou((x, y, x + width, y + height), walker(result.frame / FPS)) > 0.7


@pytest.mark.parametrize(("label", "lingers"), [("person", False), ("car", True)])
def test_one_who_stood_and_is_gone_is_not_taken_for_a_hidden_car(camera, yard, label, lingers):
    run = camera(finder(label))
    results = run.play(lambda t: yard.picture(*[CAR] * (t < 15)), 40)
    assert all(result.objects for result in results if result.frame < 150)
    assert any(result.objects for result in results if result.frame > 170) == lingers
    assert run.told() == VISIT


def test_a_walker_who_vanishes_is_not_reported_for_long(camera, yard):
    results = camera().play(lambda t: yard.picture(*[walker(t)] * (t < 5)), 7)
    assert max(result.frame for result in results if result.objects) <= 51


@pytest.mark.slow
def test_memory_stays_flat_while_objects_come_and_go(camera, yard):
    """FRESHFRAME_SOAK_MINUTES=60 plays an hour, in a few minutes."""
    seconds = 60 * float(os.environ.get("FRESHFRAME_SOAK_MINUTES", 6))

    def draw(t):
        lanes = (walker((t + 3 * i) % 9, top=20 + 90 * i, speed=90, start=-30) for i in (0, 1, 3))
        return yard.picture(CAR, *lanes)

    run, visitors, resident = camera(), 0, []
    for part in itertools.accumulate([seconds / 6] * 6):
        run.play(draw, part)
        visitors += run.told().count("ObjectLeft")
        run.results.clear()
        run.events.clear()
        resident.append(psutil.Process().memory_info().rss / 2**20)
    print(f"{visitors} visitors; resident MiB {np.round(resident, 1)}")
    assert visitors == pytest.approx(seconds / 3, rel=0.1)
    assert len(run.stream.serving._server.tracker.tracks) <= 8
    assert resident[-1] - resident[1] < 2


def test_one_who_vanishes_while_no_look_can_be_paid_is_not_shown_on(camera, yard):
    run = camera(finder("person"), millis=3)
    assert run.play(lambda t: yard.picture(walker(t, speed=20)), 25)[-1].objects
    later = run.play(lambda t: yard.picture(), 27)
    unlooked = list(itertools.takewhile(lambda each: each.basis is not Basis.INFERRED, later))
    assert unlooked and not unlooked[-1].objects


def test_a_still_person_whom_the_model_now_takes_for_something_else_is_withdrawn(camera, yard):
    run = camera(finder("person", score=0.65), classes=("person",))
    assert run.play(lambda t: yard.picture(CAR), 5)[-1].objects
    run.model.names = ["truck"]
    assert not run.play(lambda t: yard.picture(CAR), 15, fps=2)[-1].objects
    assert run.told() == VISIT


def test_those_who_were_closed_do_not_enter_again_when_an_agent_comes_after_all(camera, yard):
    run = camera()
    run.play(lambda t: yard.picture(walker(t)), 3)
    run.close_objects()
    run.play(lambda t: yard.picture(walker(t)), 6)
    assert run.told() == ["ObjectEntered", "ObjectLeft", "ObjectEntered"]
    first, _, second = (event.object.id for event in run.events)
    assert first != second
