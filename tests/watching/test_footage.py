"""Real footage and a real model, under the real controller on a virtual clock."""

import itertools

import av
import cv2
import numpy as np
import pytest

from benchmarks.watching import score
from benchmarks.watching.scenes import read_labels
from freshframe_inference.camera import Frame
from freshframe_inference.imaging.geometry import iou
from freshframe_inference.replay.playback import Recording
from freshframe_inference.watching.events.visits import Visits
from testbed import needs

pytestmark = pytest.mark.slow
VISIT = ["ObjectEntered", "ObjectLeft"]
PARKED_CARS = (
    (27, 363, 140, 424),
    (247, 368, 334, 419),
    (382, 359, 465, 407),
    (511, 358, 587, 410),
)
MIDDLE = [{"name": "middle", "points": [[50, 0], [50, 100]]}]


def analyze(frames, millis=1000, **spec):
    reel = score.analyze(frames, needs.data("models/yolox_nano.onnx"), millis, **spec)
    reel.told = [event.type.value for event in reel.events if not event.interrupted]
    return reel


def clip(name, start=0, end=None):
    return itertools.islice(Recording(str(needs.data(f"clips/{name}"))), start, end)


def still(name, number):
    return next(clip(name, number)).picture.to_ndarray(format="bgr24")


def filmed(pictures, fps=10, noise_levels=1.5):
    random = np.random.default_rng(0)
    for number, picture in enumerate(pictures):
        noise = noise_levels * random.standard_normal((*picture.shape[:2], 1), np.float32)
        noisy = (picture + noise).clip(0, 255).astype(np.uint8)
        yield Frame(number, number / fps, av.VideoFrame.from_ndarray(noisy, "bgr24"))


@pytest.fixture(scope="module")
def empty_yard():
    sampled = itertools.islice(clip("vtest.avi"), 0, 400, 40)
    return np.median([f.picture.to_ndarray(format="bgr24") for f in sampled], 0).astype(np.uint8)


@pytest.mark.parametrize(("millis", "start"), [(1000, 0), (1000, 1), (30, 0), (60, 5)])
def test_each_of_six_visits_enters_once_and_leaves_once(millis, start):
    """The share and the first frame shift the looks, and so where each person is first seen."""
    reel = analyze(clip("one-by-one-person-detection.mp4", start), millis, classes=["person"])
    assert [event.type for event in reel.events] == 6 * VISIT


@pytest.mark.parametrize(("millis", "start"), [(1000, 0), (100, 7)])
def test_parked_cars_behind_traffic_and_under_trees_are_one_event_each(millis, start):
    reel = analyze(clip("cdnet-fall-trees.mp4", start), millis, classes=["car", "truck"])
    events = [event for event in reel.events if not event.interrupted]
    for place in PARKED_CARS:
        still = (each.object for each in events if each.object.stationary)
        names = {found.id for found in still if iou(found.box, place) >= 0.5}
        assert [each.type for each in events if each.object.id in names] == ["ObjectEntered"]


def test_the_count_on_vtest_is_as_steady_as_its_labels(monkeypatch):
    totals, update = [], Visits.update

    def counted(visits, *arguments):
        totals.append(visits.counts.total)
        return update(visits, *arguments)

    monkeypatch.setattr(Visits, "update", counted)
    analyze(clip("vtest.avi"), classes=["person"])
    labelled = [*map(len, read_labels(needs.data("truth/vtest.gt.txt")))]
    changes = [len([*itertools.groupby(counts)]) for counts in (totals, labelled)]
    assert changes[0] <= 2 * changes[1]
    assert np.mean(totals) == pytest.approx(np.mean(labelled), rel=0.15)


@pytest.mark.parametrize(("fps", "seconds"), [(10, 1.2), (5, 1.2), (25, 0.8)])
def test_each_fast_car_enters_and_crosses_once(empty_yard, fps, seconds):
    car = cv2.resize(still("cdnet-fall-trees.mp4", 979)[370:474, 408:692], (170, 62))
    body = cv2.ellipse(np.zeros((62, 170), np.uint8), (85, 34), (92, 32), 0, 0, 360, 1, -1) > 0

    def picture(t):
        road = np.pad(empty_yard[150:510, :640], ((0, 0), (170, 170), (0, 0)))
        if t > 6 and (left := round(810 * ((t - 6) % 5.07) / seconds)) < 810:
            road[110:172, left : left + 170][body] = car[body]
        return road[:, 170:-170]

    frames = filmed((picture(n / fps) for n in range(26 * fps)), fps)
    reel = analyze(frames, classes=["car", "truck"], lines=MIDDLE)
    assert (reel.told.count("ObjectEntered"), reel.told.count("LineCrossed")) == (4, 4)


@pytest.mark.parametrize(("speed", "gain", "glare"), [(250, 3, 120), (-90, 2, 60), (500, 5, 200)])
def test_headlights_over_parked_cars_give_no_event(speed, gain, glare):
    dark = 0.55 * still("cdnet-fall-trees.mp4", 1300)[240:, 150:660].mean(2, keepdims=True)
    columns = np.arange(510)[:, None]

    def picture(t):
        centre = (speed * (t - 12)) % 1500 - 400
        beam = np.exp(-(((columns - centre) / 110) ** 2)) * (t > 12)
        return (dark * (1 + gain * beam) + glare * beam).astype(np.float32).repeat(3, 2)

    reel = analyze(filmed(picture(n / 10) for n in range(450)), classes=["car"])
    events = [(each.type, each.frame < 120) for each in reel.events if not each.interrupted]
    assert set(events) == {("ObjectEntered", True)}


@pytest.mark.parametrize("size", [(768, 432), (640, 480)])
def test_a_reboot_into_another_size_gives_no_event(size):
    room = still("one-by-one-person-detection.mp4", 300)
    pictures = 60 * [cv2.resize(room, (512, 288))] + 80 * [cv2.resize(room, size)]
    reel = analyze(filmed(pictures), classes=["person"], lines=MIDDLE)
    assert reel.told == ["ObjectEntered"]


def test_an_empty_infrared_yard_with_a_clock_rests(empty_yard):
    def picture(number):
        grey = (0.6 * empty_yard.mean(2, keepdims=True)).astype(np.uint8).repeat(3, 2)
        return cv2.putText(grey, f"03:14:{number // 25:02}", (20, 40), 0, 1, (255,) * 3, 2)

    reel = analyze(filmed(map(picture, range(1500)), 25, noise_levels=6), classes=["person"])
    later = [result for result in reel.results if result.frame >= 500]
    assert not reel.events
    assert len(later) < 1000 / 2
    assert sum(bool(result.regions) for result in later) <= 40 / 2
