"""Covered and turned cameras. The faults and the changes of light are painted on real footage."""

import functools
import itertools

import cv2
import numpy as np
import pytest

from freshframe_inference.replay.playback import Recording
from freshframe_inference.watching import view
from freshframe_inference.watching.view import CLEAR, COVERED, MOVED, ViewCheck
from testbed import needs

STEP_SECONDS, BEGINS = 1.5, 30
DARK = "dark-sheds-1080p.mp4"
CLIPS = """aboda-video4.avi car-detection.mp4 cdnet-fall-trees.mp4 cdnet-highway.mp4
cdnet-pedestrians.mp4 cdnet-shake.mp4 cdnet-traffic-shake.mp4 one-by-one-person-detection.mp4
otc_cars-cyclist.mp4 pets2001-clouds.mp4 vtest.avi""".split()  # noqa: SIM905
HEIGHT, WIDTH = view.SAMPLE_SIZE[::-1]
Y, X = np.mgrid[-1 : 1 : HEIGHT * 1j, -1 : 1 : WIDTH * 1j]
pytestmark = pytest.mark.slow


@functools.cache
def samples(name):
    frames = Recording(name if "://" in name else str(needs.data(f"clips/{name}")))
    taken = []
    for frame in itertools.takewhile(lambda frame: frame.captured_at < 140, frames):
        if frame.captured_at >= STEP_SECONDS * len(taken):
            taken.append(frame.luma(view.SAMPLE_SIZE).astype(np.float32))
    return taken


def states(name, change, seconds=150, check=None):
    """By the seconds since `change` began. The clip loops, under a camera's noise and its clock."""
    check, rng, told = check or ViewCheck(), np.random.default_rng(0), {}
    for step in range(round(seconds / STEP_SECONDS)):
        picture, since = samples(name)[step % len(samples(name))], step * STEP_SECONDS - BEGINS
        picture = change(picture, since) if since >= 0 else picture
        grey = np.clip(picture + rng.normal(0, 3, picture.shape), 0, 255).astype(np.uint8)
        cv2.putText(grey, f"2026-12-20 10:{step}", (4, 18), 0, 0.4, 255)
        cv2.putText(grey, "Camera 01", (200, HEIGHT - 12), 0, 0.4, 255)
        check.see(grey, step * STEP_SECONDS)
        told[since] = check.state
    return told


def lorry(picture, since):
    side = 120 + 60 * np.sign(np.sin(9 * X) * np.sin(5 * Y))
    return np.where((X < 0.4) & (Y > -0.8) & (since < 60), side, picture)


def infrared(picture, since):
    """A flash, and then leaves are light and the edges of the picture are dark."""
    tones = np.interp(picture, [0, 70, 130, 255], [20, 170, 110, 230])
    return picture * 0 + 250 if since < 2 else tones * (1 - 0.4 * (X**2 + Y**2))


def headlights(picture, since):
    """At night. They sweep over the whole picture, and then stay on a part of it."""
    width = 3 if 40 < since < 48 else 0.5
    glare = 500 * np.exp(-((X - 0.2) ** 2 + (Y - 0.3) ** 2) / width**2) * (since > 30)
    return picture * max(1 - since / 30, 0.3) + glare


HARMLESS = {
    "nothing": lambda picture, _: picture,
    "dusk": lambda picture, since: picture * 0.5 ** (since / 10),
    "quick dusk, and dawn": lambda picture, since: (
        picture * np.clip(abs(since - 50) / 30 - 0.66, 0, 1)
    ),
    "infrared": infrared,
    "headlights": headlights,
    "lorry": lorry,
}
FAULTS = {
    "black": (lambda picture: picture * 0 + 8, {COVERED}),
    "paper": (lambda picture: 150 + 25 * X + 10 * Y, {COVERED}),
    "spray": (lambda picture: cv2.GaussianBlur(picture, (0, 0), 40), {COVERED}),
    "panned": (lambda picture: np.roll(picture, WIDTH // 4, 1), {MOVED}),
    "tilted": (lambda picture: np.roll(picture, HEIGHT // 3, 0), {MOVED}),
    "to the ground": (
        lambda picture: cv2.resize(picture[-60:, 100:160], view.SAMPLE_SIZE),
        {MOVED, COVERED},
    ),
}


@pytest.mark.parametrize("name", [*CLIPS, DARK])
def test_no_clip_and_no_change_of_light_is_a_fault(name):
    told = {kind: set(states(name, change).values()) for kind, change in HARMLESS.items()}
    if name == DARK:  # there it hides all that is lit, and so does blind the camera
        assert MOVED in told.pop("lorry")
    assert {kind: each for kind, each in told.items() if each - {None, CLEAR}} == {}


@pytest.mark.parametrize("name", CLIPS)
def test_a_fault_is_told_within_30_seconds_and_ends_when_it_is_mended(name):
    wrong = {}
    for kind, (fault, expected) in FAULTS.items():
        told = states(
            name, lambda picture, since, f=fault: f(picture) if since < 45 else picture, 90
        )
        during = {state for since, state in told.items() if 21 <= since < 45}
        after = {state for since, state in told.items() if since >= 48}
        if not (during <= expected and after == {CLEAR}):
            wrong[kind] = [state and state.reason for state in (*during, *after)]
    assert wrong == {}


def test_a_view_that_stays_turned_becomes_the_right_one(monkeypatch):
    monkeypatch.setattr(view, "ACCEPT_SECONDS", 60)
    told = states("cdnet-highway.mp4", lambda picture, _: picture[::-1])
    assert (told[45], told[90]) == (MOVED, CLEAR)
