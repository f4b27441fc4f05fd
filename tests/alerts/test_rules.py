"""What a rule matches and when, from its manifest to its alerts."""

import itertools
import random
from datetime import datetime

import pytest

from freshframe.cli.main import main
from freshframe.resources import AlertRule, VideoStream
from freshframe_inference.protocol import FoundObject, State
from freshframe_inference.protocol.alerts import Trigger
from freshframe_inference.watching.events.alerts import STILL_SECONDS, Moment, Rules, Sighting
from testbed.manifests import manifest, resource, stream

YARD = [{"name": "yard", "polygon": [[0, 0], [100, 0], [100, 100]]}]
BAD, GOOD = State(ok=False, reason="Bad", message="it is bad"), State(ok=True, reason="Good")


def camera(name="gate", labels=None, namespace=None, **spec):
    metadata = {"name": name, "labels": labels, "namespace": namespace}
    return VideoStream.model_validate(stream(name, "demo://near", **spec) | {"metadata": metadata})


def rule(**spec):
    return AlertRule.model_validate(resource("AlertRule", "night", **spec))


def play(
    seconds, scene, rules=None, states=lambda now: {}, moving=lambda now: False, start=0, **spec
):
    """Each alert as (its time, its state, its objects). `scene` gives (id, x, label, zones)."""
    numbers, known, told = itertools.count(), set(), []
    rules = rules or Rules(lambda: f"a{next(numbers)}")
    config = rule(**spec).config(camera(zones=YARD))
    for now in range(seconds):
        sightings = [
            Sighting(
                FoundObject(
                    id=name,
                    label=label,
                    score=1,
                    box=(x, 0, x + 20, 50),
                    stationary=not moving(now),
                ),
                zones,
                entered=name not in known,
            )
            for name, x, label, zones in scene(now)
        ]
        known |= {each.found.id for each in sightings}
        for each in rules.update(
            "gate", [config], sightings, states(now), Moment(now, start + now, "")
        ):
            told.append((now, each.state, [found.id for found in each.objects]))
    return told


def walkers(*visits, label="person", zones=("yard",)):
    return lambda now: [(f"w{a}", 15 * now, label, zones) for a, b in visits if a <= now < b]


def test_a_group_is_one_alert_which_ends_after_the_quiet_period():
    assert play(200, walkers((5, 20), (10, 30), (55, 60), (100, 110))) == [
        (5, "Started", ["w5"]),
        (89, "Ended", ["w5", "w10", "w55"]),
        (100, "Started", ["w100"]),
        (139, "Ended", ["w100"]),
    ]


def test_any_visits_give_one_alert_for_each_gap_longer_than_the_quiet_period():
    rng = random.Random(0)
    for _ in range(30):
        visits = [(a, a + rng.randrange(1, 15)) for a in rng.sample(range(200), 8)]
        busy = sorted({now for a, b in visits for now in range(a, b)})
        starts = [now for before, now in zip([-99, *busy], busy, strict=False) if now - before > 10]
        told = play(240, walkers(*visits), quietPeriod="10s")
        assert [now for now, state, _ in told if state == "Started"] == starts
        assert [state for _, state, _ in told] == ["Started", "Ended"] * len(starts)


def test_only_the_rules_classes_and_zones_count():
    wanted = {"classes": ["person"], "zones": ["yard"]}
    assert play(9, walkers((1, 5), label="cat"), **wanted) == []
    assert play(9, walkers((1, 5), zones=("street",)), **wanted) == []
    assert play(9, walkers((1, 5)), **wanted) == [(1, "Started", ["w1"])]


def test_a_parked_car_hides_no_visitor_and_alerts_again_only_when_it_drives_off():
    def scene(now):
        x = 15 * min(now, 5) + now % 3 + 15 * max(now - 400, 0)
        return [("car", x, "car", ())] * (now < 405) + walkers((200, 205))(now)

    told = play(500, scene)
    assert [(now, ids) for now, state, ids in told if state == "Started"] == [
        (0, ["car"]),
        (200, ["w200"]),
        (401, ["car"]),
    ]
    assert told[1][0] == 5 + STILL_SECONDS + 29


def test_someone_who_stands_for_a_while_is_still_one_visit():
    def scene(now):
        return [("w", 15 * (min(now, 5) + max(now - 45, 0)), "person", ())] * (now < 50)

    assert [now for now, *_ in play(60, scene, quietPeriod="2s")] == [0, 51]


def test_someone_near_the_camera_need_not_go_far_to_count_as_a_visit():
    def scene(now):
        return [("w", min(now, 2), "person", ())] * (now < 20)

    assert [now for now, *_ in play(30, scene, moving=lambda now: now < 3, quietPeriod="2s")] == [
        0,
        21,
    ]


def test_a_cameras_alert_lasts_through_doubt_and_ends_when_it_is_mended():
    def states(now):
        return {} if 10 < now < 100 else {Trigger.CAMERA_COVERED: BAD if 5 <= now < 110 else GOOD}

    told = play(120, walkers((0, 9)), states=states, triggers=["CameraCovered", "CameraDown"])
    assert told == [(5, "Started", []), (110, "Ended", [])]


def test_disarming_ends_an_alert_at_once():
    rules = Rules(lambda: "a")
    play(3, walkers((0, 9)), rules)
    (end,) = rules.update("gate", [], [], {}, Moment(3, 3, ""))
    assert (end.state, end.interrupted) == ("Ended", True)


NIGHTS = {
    "timeZone": "Europe/Berlin",
    "periods": [{"days": ["Sat"], "start": "22:00", "end": "06:00"}],
}


def test_out_of_hours_there_is_none_and_someone_who_is_still_there_raises_one_on_the_hour():
    ten = datetime.fromisoformat("2026-12-19T22:00+01:00").timestamp()
    told = play(200, walkers((5, 20), (90, 110)), start=ten - 100, schedule=NIGHTS)
    assert told == [(100, "Started", ["w90"]), (139, "Ended", ["w90"])]


@pytest.mark.parametrize(
    ("saturday", "start", "end", "first", "minutes"),
    [
        ("2026-12-19", "22:00", "06:00", "21:00", 8 * 60),
        ("2026-03-28", "22:00", "06:00", "21:00", 7 * 60),  # summer time begins
        ("2026-10-24", "22:00", "06:00", "20:00", 9 * 60),  # and ends
        ("2026-03-28", "22:00", "02:30", "21:00", 4 * 60),  # at a time that never is
        ("2026-10-24", "22:00", "02:30", "20:00", 5 * 60),  # at one that is twice
        ("2026-12-19", "08:00", "08:00", "07:00", 24 * 60),
        ("2026-12-19", "08:00", "24:00", "07:00", 16 * 60),
    ],
)
def test_a_period_follows_the_wall_clock_and_belongs_to_the_day_on_which_it_starts(
    saturday, start, end, first, minutes
):
    periods = [{"days": ["Sat"], "start": start, "end": end}]
    config = rule(schedule=NIGHTS | {"periods": periods}).config(camera())
    begins = round(datetime.fromisoformat(f"{saturday}T{first}Z").timestamp())
    on_duty = list(filter(config.is_on_duty, range(begins - 3 * 86400, begins + 3 * 86400, 60)))
    assert (on_duty[0], len(on_duty)) == (begins, minutes)


def test_a_rule_applies_to_the_streams_of_its_namespace_on_which_it_can_fire():
    night = rule(streamSelector={"site": "a"}, zones=["yard"], triggers=["Object", "CameraMoved"])
    at_a = {"site": "a", "more": "b"}
    assert night.triggers_on(camera(labels=at_a, zones=YARD)) == ("Object", "CameraMoved")
    assert night.triggers_on(camera(labels=at_a)) == ("CameraMoved",)
    assert night.config(camera(labels=at_a, viewChecks=["Covered"])) is None
    assert night.config(camera(zones=YARD)) is None
    assert night.config(camera(labels=at_a, namespace="shop", zones=YARD)) is None


def test_evidence_can_be_switched_off_by_the_rule_or_the_stream():
    assert rule().config(camera()).evidence == ("picture", "clip")
    assert rule(clip=False).config(camera()).evidence == ("picture",)
    assert rule(triggers=["CameraDown"], picture=False).config(camera()).evidence == ()
    assert rule().config(camera(eventPictures=False)).evidence == ()


@pytest.mark.parametrize(
    ("spec", "of_stream", "cause"),
    [
        ({"zones": ["yrad"]}, {"zones": YARD}, "has the zone yrad; they have yard"),
        ({"schedule": {"timeZone": "Europe/Berlim"}}, {}, "no time zone 'Europe/Berlim'"),
        ({"schedule": {"timeZone": "../../etc/passwd"}}, {}, "no time zone"),
        ({"schedule": {"timeZone": "Europe"}}, {}, "no time zone"),
        ({"classes": ["cat"]}, {"classes": ["person"]}, "'cat' in spec.classes"),
        ({}, {"mode": "FrameByFrame"}, "needs a stream that has mode Watch"),
        ({"triggers": ["CameraMoved"]}, {"viewChecks": []}, "spec.viewChecks"),
        ({"quietPeriod": "0s"}, {}, "quietPeriod: must be from 1s to 24h"),
        ({"schedule": {"periods": [{"start": 1320}]}}, {}, "start: must be text; put it in quotes"),
        ({"notify": [{"name": "a", "url": "tgram://hunter2"}]}, {}, "url: unknown field"),
    ],
)
def test_a_wrong_rule_gives_a_message_that_names_the_cause(
    spec, of_stream, cause, tmp_path, capsys
):
    site = stream("gate", "demo://near", **of_stream), resource("AlertRule", "night", **spec)
    assert main(["validate", str(manifest(tmp_path, *site))]) == 2
    told = "".join(capsys.readouterr())
    assert cause in told
    assert "hunter2" not in told
