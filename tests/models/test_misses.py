import itertools

import numpy as np
import pytest

from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Selector
from freshframe_inference.protocol import Agreement, Interest
from freshframe_inference.watching.detections import Detection
from freshframe_inference.worker.profiling.misses import Misses


class Street:
    """Each second, things are found at a new place in the upper half."""

    def __init__(self, *classes, **interest):
        self.misses = Misses(classes, Selector(Interest(classes=classes, **interest), Agreement()))
        self._seconds = itertools.count()

    def show(self, seconds, *labels, score=0.8, moving=1, travels=True, fps=5):
        """Returns each reason that was given meanwhile."""
        look = Observation(0, 0, (64, 64), (64, 64), 64, moving=np.full((8, 8), moving, np.uint8))
        reasons = set()
        for second in itertools.islice(self._seconds, seconds):
            left = second % 30 * 0.03 * travels
            found = [Detection(label, score, (left, 0.1, left + 0.1, 0.3)) for label in labels]
            for frame in range(fps):
                self.misses.observe(second + frame / fps, look, found)
                reasons.add(self.reason)
        return reasons - {None}

    @property
    def reason(self):
        return self.misses.state and self.misses.state.reason


def test_phones_that_drive_by_are_named_with_the_alias_that_mends_it():
    street = Street("car")
    assert not street.show(2, "cell phone", fps=60)
    street.show(1, "toilet")
    street.show(6, "cell phone")
    assert (street.misses.state.ok, street.reason) == (False, "ClassesMissed")
    assert 'classAliases: {"cell phone": "car"}' in street.misses.state.message


def test_cars_that_are_found_now_and_then_change_neither_verdict_nor_message():
    street, states = Street("car"), set()
    street.show(10, "cell phone")
    for _ in range(100):
        street.show(1, "car")
        states.add(street.misses.state)
        street.show(2, "cell phone")
    assert [state.reason for state in states] == ["ClassesMissed"]


def test_it_comes_and_goes_however_long_the_past_was():
    street = Street("car")
    for _ in range(2):
        street.show(1000, "car")
        assert street.reason is None
        street.show(60, "cell phone")
        assert street.reason == "ClassesMissed"


@pytest.mark.parametrize("other", ["car", "forklift"])
def test_other_traffic_is_no_mistake_once_people_have_been_found(other):
    street = Street("person")
    assert not street.show(20, other) | street.show(10, "person") | street.show(1000, other)


def test_other_traffic_alone_is_a_hint_that_one_lucky_frame_does_not_end():
    street = Street("car", "truck")
    assert street.show(40, "boat") == {"NothingWantedYet"}
    assert '"boat"' in street.misses.state.message
    street.show(1, "car", fps=1)
    assert street.reason is None
    assert street.show(40, "boat") == {"NothingWantedYet"}


def test_what_people_carry_is_not_missed():
    assert not Street("person").show(100, "suitcase", "person")
    assert "ClassesMissed" not in Street("car").show(100, "suitcase", "person")


@pytest.mark.parametrize("how", [{"moving": 0}, {"travels": False}, {"score": 0.4}])
def test_what_is_still_or_stays_in_its_place_or_is_faint_does_not_count(how):
    assert not Street("person").show(100, "tv", **how)


def test_nothing_is_missed_outside_the_zones_or_with_no_classes():
    lower_half = ((0, 0.5), (1, 0.5), (1, 1), (0, 1))
    assert not Street("car", zones={"drive": lower_half}).show(100, "cell phone")
    assert not Street().show(100, "cell phone")
