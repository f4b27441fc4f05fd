import itertools
import json
import os
import random
import re
import subprocess
import sys

import pytest

from freshframe_inference.link.messages import Tracks
from freshframe_inference.protocol.events import LineTotals
from freshframe_inference.watching.events.visits import SavedVisits
from testbed import release
from tests.events.scenes import GATE, ZONES, Stage, at, stream

VISIT = ["ObjectEntered", "ObjectLeft"]


def test_a_walk_through_two_zones_and_a_line():
    stage = Stage(stream(ZONES, dwell_seconds={"east": 5, "west": 60}))
    stage.walk(100, 700)
    stage.show(at(700), seconds=20)
    assert stage.visits.counts.zones["east"].classes == {"person": 1}
    stage.show(seconds=6)
    assert stage.told() == [
        "ObjectEntered",
        "ZoneEntered west",
        "ZoneEntered east",
        "ZoneLeft west",
        "LineCrossed gate Forward",
        "Dwelled east",
        "ZoneLeft east",
        "ObjectLeft",
    ]
    dwelled, *stayed = (details["seconds"] for *_, details in stage.changes[-3:])
    assert dwelled == 5 and stayed == pytest.approx([23, 26], abs=1.5)
    assert stage.visits.counts.total == 0


def test_lines_count_each_way_and_not_round_their_ends_or_by_trembling():
    stage = Stage()
    stage.walk(400, 500)
    for x in [494, 494, 494, 506, 506, 506] * 3:
        stage.show(at(x))
    stage.walk(500, 600)
    stage.walk(600, 400)
    stage.walk(400, 600, y=900)
    assert stage.told("t-1")[1:3] == ["LineCrossed gate Forward", "LineCrossed gate Backward"]
    assert stage.told("t-2") == ["ObjectEntered"]
    assert stage.visits.counts.lines == {"gate": LineTotals(forward=1, backward=1)}


def test_one_who_brushes_a_zone_is_not_in_it_and_one_who_steps_out_has_not_left():
    stage = Stage(stream(ZONES, lines={}))
    stage.walk(300, 410)
    stage.walk(410, 300)
    assert stage.told() == ["ObjectEntered", "ZoneEntered west"]


def test_a_line_that_is_moved_keeps_its_totals_and_crosses_nobody():
    stage = Stage()
    stage.walk(400, 600)
    stage.configure(stream(lines={"gate": ((0.55, 0), (0.55, 1))[::-1]}))
    stage.show(at(600), seconds=1)
    assert stage.visits.counts.lines == {"gate": LineTotals(forward=1)}


def test_entering_waits_a_moment_for_the_picture_and_no_longer():
    stage = Stage(stream(pictures=True))
    for x in range(100, 300, 10):
        if x == 200:
            assert not stage.told()
            stage.pictures["t-1"] = 1
        stage.show(at(x), at(x, y=800))
        if x == 200:
            assert (stage.told("t-1"), stage.told("t-2")) == (["ObjectEntered"], [])
    assert stage.told("t-2") == ["ObjectEntered"]


def test_one_who_is_hidden_is_still_one_visit_and_crosses_the_line_meanwhile():
    stage = Stage()
    stage.walk(300, 420)
    stage.show(seconds=2)
    stage.walk(620, 700)
    stage.show(seconds=6)
    assert stage.told() == ["ObjectEntered", "LineCrossed gate Forward", "ObjectLeft"]
    assert [total for total, _ in itertools.groupby(c.total for c in stage.counts)] == [0, 1, 0]


def test_a_track_that_has_left_and_is_handed_back_enters_under_another_id():
    """An agent that dials in again after a slow link may not have heard that it ended."""
    stage = Stage(stream(lines={}))
    stage.walk(100, 200)
    stale = Tracks(frame=0, tracks=[track.told((0, 0), 1) for track in stage.tracker.tracks])
    stage.show(seconds=6)
    stage.tracker.resume(stale, 7)
    stage.walk(200, 300)
    stage.show(seconds=6)
    assert stage.told("t-1") == stage.told("t-2") == VISIT


def test_the_count_does_not_follow_a_flicker():
    stage = Stage()
    stage.show(at(100), at(300), seconds=3)
    for _ in range(10):
        stage.show(at(100), at(300), seconds=1)
        stage.show(at(100), seconds=2.5)
    assert {counts.total for counts in stage.counts[30:]} == {2}


def test_a_parked_car_is_one_event_though_traffic_hides_it():
    stage, parked = Stage(stream(ZONES, lines={})), at(200, label="car")
    stage.show(parked, seconds=10)
    for x in range(40, 390, 10):
        stage.show(at(x, y=515, label="car"), *[parked] * (abs(x - 200) > 40))
    stage.show(parked, seconds=10)
    assert stage.told("t-1") == ["ObjectEntered", "ZoneEntered west"]
    assert stage.told("t-2")[-1] == "ObjectLeft"
    assert stage.visits.counts.zones["west"].total == 1


@pytest.mark.parametrize("seconds", [10, 40])
def test_one_who_has_stood_and_gone_does_not_hide_the_next_in_that_place(seconds):
    stage = Stage(stream(lines={}))
    for _ in range(3):
        stage.show(at(200), seconds=seconds)
        stage.show(seconds=5)
    assert stage.told() == 3 * VISIT


@pytest.mark.parametrize("seed", range(16))
def test_whatever_is_found_each_object_enters_once_and_leaves_once(seed):
    chance, stage, places = random.Random(seed), Stage(stream(ZONES)), []
    for _ in range(80):
        places = [x + chance.choice([0, 0, -25, 25]) for x in places if chance.random() < 0.9]
        if chance.random() < 0.3:
            places.append(chance.choice([350, 380, 480]))
        label = "car" if seed % 2 else "person"
        objects = [at(x, label=label) for x in places if chance.random() < 0.75]
        stage.show(*objects, seconds=chance.choice([0.1, 0.3, 0.6, 2, 4]))
        if chance.random() < 0.1:
            stage.visits.restore(SavedVisits.model_validate_json(stage.visits.saved.to_json()))
    stage.show(seconds=30)

    assert not stage.visits.open and stage.visits.counts.total == 0
    for name in {visit.id for visit, *_ in stage.changes}:
        told = stage.told(name)
        assert [each for each in told if each.startswith("Object")] == [told[0], told[-1]] == VISIT
        for zone in ZONES:
            stays = "".join(each[4] for each in told if each.endswith(zone))
            assert re.fullmatch("(EL)*", stays)
    (totals,) = (stage.visits.counts.lines[name] for name in GATE)
    assert totals.forward == stage.told().count("LineCrossed gate Forward")
    assert len(stage.changes) > 10


RENAMED_VISIT = """
from freshframe_inference.link import Tracks, TrackState
from tests.events.scenes import ZONES, Scene, at, stream
scene = Scene(stream(ZONES))
scene.walk("a", 400, 600, zoned=True)
scene.walk("b", 610, 700, zoned=True)
scene.show(at("b", 690, zoned=True), seconds=3)
track = TrackState(key=7, id="b", label="person", score=0.8, box=(0.66, 0.4, 0.72, 0.5), hits=9)
print(f"[{scene.detector.state.to_json()}, {Tracks(frame=1, tracks=[track]).to_json()}]")
"""


def test_a_visit_of_the_latest_release_goes_on_under_the_id_that_its_events_have():
    """There, a visit could outlive its first track and follow one with another id."""
    printed = subprocess.check_output(
        [sys.executable, "-c", RENAMED_VISIT],
        cwd=release.checkout(release.LATEST),
        env=os.environ | release.environment(release.LATEST),
    )
    state, tracks = json.loads(printed)
    saved, stage = SavedVisits.model_validate(state), Stage(stream(ZONES))
    assert {track: visit.id for track, visit in saved.visits.items()} == {"b": "a"}
    stage.frame = 59
    stage.visits.restore(saved)
    stage.tracker.inherit({"b": "a"}, ())
    stage.tracker.resume(Tracks.model_validate(tracks), 5.9)
    stage.walk(690, 440)
    stage.show(seconds=6)
    assert stage.told("a") == stage.told()
    assert stage.told() == ["LineCrossed gate Backward", "ZoneLeft east", "ObjectLeft"]
    assert stage.visits.counts.lines == {"gate": LineTotals(forward=1, backward=1)}
