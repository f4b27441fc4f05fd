"""The filter and the assignment, on seeded random tracks."""

import random

import numpy as np
import pytest

from freshframe_inference.imaging.geometry import iou, moved
from freshframe_inference.link.observation import Motion
from freshframe_inference.watching.association import associate
from freshframe_inference.watching.detections import Detection
from freshframe_inference.watching.kalman import BoxFilter
from freshframe_inference.watching.track import Track

BOX = (0.4, 0.4, 0.45, 0.55)


@pytest.mark.parametrize("seed", range(10))
def test_the_filter_finds_a_steady_velocity_from_noisy_boxes_at_uneven_times(seed):
    chance = random.Random(seed)
    velocity, seconds = np.array([chance.uniform(-0.1, 0.1) for _ in "xy"]), 0
    estimate = BoxFilter.start(BOX, aspect=16 / 9)
    for _ in range(30):
        seconds += (step := chance.uniform(0.05, 0.6))
        truth = moved(BOX, *velocity * seconds)
        seen = tuple(edge + chance.gauss(0, 0.002) for edge in truth)
        estimate = estimate.predicted(step).corrected(seen)
        assert all(a.variance * a.rate_variance >= a.covariance**2 for a in estimate[:4])
    assert estimate.velocity == pytest.approx(velocity, abs=0.02)
    assert iou(estimate.box, truth) > 0.75


def test_one_box_of_half_an_object_hardly_shrinks_it():
    estimate = BoxFilter.start(BOX, aspect=1)
    for _ in range(5):
        estimate = estimate.predicted(0.2).corrected(BOX)
    assert iou(estimate.predicted(0.2).corrected((*BOX[:3], 0.46)).box, BOX) > 0.85


def matched(known, found):
    tracks = [Track(key, str(key), each, 1, now=0) for key, each in enumerate(known)]
    matches = associate({track: track.hypotheses(Motion(0, 0), 0.3) for track in tracks}, found)
    return {track.key: found.index(match.detection) for track, match in matches.items()}


@pytest.mark.parametrize("seed", range(10))
def test_a_row_of_objects_that_all_step_on_keeps_its_order(seed):
    order = random.Random(seed).sample(range(5), 5)
    known = [Detection("car", 0.9, moved(BOX, 0.06 * i, 0)) for i in range(5)]
    found = [Detection("car", 0.9, moved(BOX, 0.06 * i + 0.025, 0)) for i in order]
    assert matched(known, found) == {key: order.index(key) for key in range(5)}


def test_nothing_is_matched_beyond_the_gate():
    assert not matched([Detection("car", 0.9, BOX)], [Detection("car", 0.9, (0.8, 0.8, 1, 1))])


def test_class_and_then_colour_decide_between_two_that_are_as_near():
    red, blue = np.float32([[[0, 0, 200]]]), np.float32([[[40, 0, 160]]])
    left, right = moved(BOX, -0.01, 0), moved(BOX, 0.012, 0)
    known = [Detection("car", 0.9, BOX, appearance=red)]
    for nearer in Detection("dog", 0.9, left, False, red), Detection("car", 0.9, left, False, blue):
        assert matched(known, [nearer, Detection("car", 0.9, right, False, red)]) == {0: 1}
