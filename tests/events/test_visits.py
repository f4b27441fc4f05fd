import itertools
import random
import re

import pytest
from freshframe_inference.watching.events.detector import DetectorState

from freshframe_inference.protocol.events import LineTotals
from tests.events.scenes import GATE, ZONES, Scene, at, stream

VISIT = ["ObjectEntered", "ObjectLeft"]


def test_a_walk_through_two_zones_and_a_line():
    scene = Scene(stream(ZONES, dwell_seconds={"east": 5, "west": 60}))
    scene.walk("a", 100, 700, zoned=True)
    scene.show(at("a", 700, zoned=True), seconds=20)
    assert scene.detector.counts.zones["east"].classes == {"person": 1}
    scene.show(seconds=4)
    assert scene.told() == [
        "ObjectEntered",
        "ZoneEntered west",
        "ZoneEntered east",
        "ZoneLeft west",
        "LineCrossed gate Forward",
        "Dwelled east",
        "ZoneLeft east",
        "ObjectLeft",
    ]
    assert [details["seconds"] for *_, details in scene.happenings[-3:]] == [5, 22.9, 25.9]
    assert scene.detector.counts.total == 0


def test_lines_count_each_way_and_not_round_their_ends_or_by_trembling():
    scene = Scene()
    scene.walk("a", 400, 500)
    for x in [494, 506] * 20:
        scene.show(at("a", x))
    scene.walk("a", 500, 600)
    scene.walk("a", 600, 400)
    scene.walk("b", 400, 600, y=900)
    assert scene.told("a")[1:] == ["LineCrossed gate Forward", "LineCrossed gate Backward"]
    assert scene.told("b") == ["ObjectEntered"]
    assert scene.detector.counts.lines == {"gate": LineTotals(forward=1, backward=1)}


def test_a_line_that_is_moved_keeps_its_totals_and_crosses_nobody():
    scene = Scene()
    scene.walk("a", 400, 600)
    scene.detector.configure(stream(lines={"gate": ((0.6, 0), (0.6, 1))}))
    scene.show(at("a", 620), seconds=1)
    assert scene.detector.counts.lines == {"gate": LineTotals(forward=1)}


def test_a_flash_is_no_object_unless_it_crosses_a_line():
    scene = Scene()
    scene.show(at("flash", 200), seconds=0.3)
    scene.show(at("fast", 450))
    scene.show(at("fast", 550))
    scene.show(seconds=4)
    assert scene.told("flash") == []
    assert scene.told("fast") == ["ObjectEntered", "LineCrossed gate Forward", "ObjectLeft"]


def test_entering_waits_a_moment_for_the_picture_and_no_longer():
    scene = Scene(stream(pictures=True))
    scene.show(at("a", 100), at("b", 300), seconds=1)
    assert not scene.told()
    scene.pictures["a"] = 1
    scene.show(at("a", 100), at("b", 300))
    assert (scene.told("a"), scene.told("b")) == (["ObjectEntered"], [])
    scene.show(at("a", 100), at("b", 300), seconds=1)
    assert scene.told("b") == ["ObjectEntered"]


def test_one_who_is_hidden_or_gets_a_new_track_is_still_one_visit():
    scene = Scene()
    scene.walk("a", 100, 200)
    scene.show(seconds=2)
    scene.walk("a", 200, 300)
    scene.walk("b", 320, 700)
    scene.show(seconds=4)
    assert scene.told() == scene.told("a")
    assert scene.told() == ["ObjectEntered", "LineCrossed gate Forward", "ObjectLeft"]
    assert [total for total, _ in itertools.groupby(c.total for c in scene.counts)] == [0, 1, 0]


def test_a_track_that_has_left_and_is_handed_back_enters_under_another_id():
    """An agent that dials in again after a slow link may not have heard that it ended."""
    scene = Scene(stream(lines={}))
    for _ in range(2):
        scene.walk("a", 100, 200)
        scene.show(seconds=5)
    assert scene.told() == 2 * VISIT
    assert scene.told("a") == VISIT


def test_the_count_does_not_follow_a_flicker():
    scene = Scene()
    for _ in range(10):
        scene.show(at("a", 100), at("b", 300), seconds=1)
        scene.show(at("a", 100), seconds=1)
    assert {counts.total for counts in scene.counts[10:]} == {2}


def car(name, x=200):
    return at(name, x, label="car", still=True, zoned=True)


def test_a_parked_car_is_one_event_though_it_vanishes_or_traffic_takes_its_track():
    scene = Scene(stream(ZONES, lines={}))
    scene.show(car("a"), seconds=10)
    scene.show(seconds=30)
    scene.show(car("b"), seconds=10)
    scene.walk("b", 200, 300, label="car", zoned=True)
    scene.walk("b", 300, 390, car("c"), label="car", zoned=True)
    scene.show(car("c"), car("twin", 205), seconds=60)
    assert scene.told() == ["ObjectEntered", "ZoneEntered west"]
    assert {counts.zones["west"].total for counts in scene.counts[10:]} == {1}

    scene.walk("c", 200, 390, label="car", zoned=True)
    scene.show(seconds=10)
    assert scene.told()[2:] == ["ZoneLeft west", "ObjectLeft"]


def test_a_person_who_is_found_standing_does_not_hide_the_next_in_that_place():
    scene = Scene(stream(lines={}))
    for name in "ab":
        scene.show(at(name, 200, still=True), seconds=10)
        scene.show(seconds=5)
    assert scene.told("a") == scene.told("b") == VISIT


def test_a_parked_car_stays_while_the_tracker_has_even_a_faint_one_in_its_place():
    scene = Scene(stream(lines={}))
    scene.show(at("a", 200, label="car", still=True), seconds=10)
    scene.walk("a", 200, 390, label="car")
    scene.faint = {"b": (0.17, 0.4, 0.23, 0.5)}
    scene.show(seconds=120)
    assert scene.told() == ["ObjectEntered"]
    scene.faint = {}
    scene.show(seconds=11)
    assert scene.told() == VISIT


@pytest.mark.parametrize("seed", range(16))
def test_whatever_the_tracks_do_each_object_enters_once_and_leaves_once(seed):
    chance, scene, names = random.Random(seed), Scene(stream(ZONES)), itertools.count()
    places = {}
    for _ in range(120):
        places = {name: x for name, x in places.items() if name in scene.last_seen}
        if chance.random() < 0.4:
            places[f"t{next(names)}"] = chance.choice([350, 380, 480])
        for name in places:
            places[name] += chance.choice([0, 0, 0, 0, -45, 45])
        shown = [name for name in places if chance.random() < 0.75]
        objects = (at(name, places[name], still=seed % 2, zoned=True) for name in shown)
        scene.show(*objects, seconds=chance.choice([0.1, 0.3, 0.6, 2, 4]))
        if chance.random() < 0.1:
            state = DetectorState.model_validate_json(scene.detector.state.to_json())
            scene.detector.restore(state, [name for name, *_ in scene.happenings])
    scene.show(seconds=50)

    assert not scene.detector.visits and scene.detector.counts.total == 0
    for name in {name for name, *_ in scene.happenings}:
        told = scene.told(name)
        assert [each for each in told if each.startswith("Object")] == [told[0], told[-1]] == VISIT
        for zone in ZONES:
            stays = "".join(each[4] for each in told if each.endswith(zone))
            assert re.fullmatch("(EL)*", stays)
    (totals,) = (scene.detector.counts.lines[name] for name in GATE)
    assert totals.forward == scene.told().count("LineCrossed gate Forward")
    assert len(scene.happenings) > 10
