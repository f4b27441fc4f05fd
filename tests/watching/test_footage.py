"""Real clips through the real watcher, model and tracker, on a virtual clock."""

import itertools
from collections import Counter

import av
import pytest
from benchmarks.watching.replay import Replay
from freshframe_inference.watching.events.detector import Detector

from benchmarks.events import LINES, PARKED_CARS, labelled_crossings
from benchmarks.watching.scenes import read_labels
from freshframe_inference.camera import Frame
from freshframe_inference.imaging.geometry import iou
from freshframe_inference.models import load_model
from freshframe_inference.protocol import Interest, ModelConfig
from testbed import needs
from tests.events.scenes import stream

pytestmark = pytest.mark.slow


def play(clip, fps, classes, units=5, start=0, **events):
    """Each event as (object, type, details), and the count of all objects at each result."""
    model = load_model(ModelConfig(name="nano", path=str(needs.data("models/yolox_nano.onnx"))))
    config = stream(**events).model_copy(update={"interest": Interest(classes=classes)})
    replay, told, totals = Replay(model, config, units), [], []
    detector = Detector(
        lambda: {t.id: None if t.lost else t.box for t in replay.watching.tracker.tracks},
        lambda _: 0,
    )
    detector.configure(config)
    with av.open(str(needs.data(f"clips/{clip}"))) as container:
        pictures = itertools.islice(container.decode(video=0), start, None)
        frames = (Frame(n, 0, picture) for n, picture in enumerate(pictures))
        for result in replay.play(frames, fps):
            for visit, change in detector.update(result, replay.left, result.frame / fps):
                told.append((visit.found.model_copy(update={"id": visit.id}), *change))
            replay.left.clear()
            totals.append(detector.counts.total)
    return told, totals


def test_crossings_and_the_count_on_vtest_agree_with_its_labels():
    labels = read_labels(needs.data("truth/vtest.gt.txt"))
    lines = {name: [(x / 100, y / 100) for x, y in points] for name, points in LINES.items()}
    told, totals = play("vtest.avi", 10, ("person",), lines=lines)
    crossed = Counter(kind for _, kind, _ in told)["LineCrossed"]
    assert crossed == pytest.approx(labelled_crossings(labels).total(), rel=0.1)
    changes = [len([*itertools.groupby(counts)]) for counts in (totals, map(len, labels))]
    assert changes[0] <= 2 * changes[1]
    assert sum(totals) / len(totals) == pytest.approx(sum(map(len, labels)) / len(labels), rel=0.15)


@pytest.mark.parametrize(("units", "start"), [(5, 0), (5, 1), (3, 0), (8, 5)])
def test_each_of_six_visits_enters_once_and_leaves_once(units, start):
    """The share and the first frame shift the looks, and so where each person is first seen."""
    told, _ = play("one-by-one-person-detection.mp4", 10, ("person",), units, start, lines={})
    assert [kind for _, kind, _ in told] == 6 * ["ObjectEntered", "ObjectLeft"]


def test_parked_cars_behind_traffic_and_under_trees_are_one_event_each():
    told, _ = play("cdnet-fall-trees.mp4", 30, ("car", "truck"), lines={})
    for place in PARKED_CARS:
        names = {found.id for found, *_ in told if iou(found.box, place) >= 0.5}
        assert [kind for found, kind, _ in told if found.id in names] == ["ObjectEntered"]
