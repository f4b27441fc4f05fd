import random
import tempfile
import tracemalloc
from collections import deque

import av
import numpy as np
import pytest

from freshframe_inference.agent.best_pictures import BestPictures
from freshframe_inference.camera import Frame
from freshframe_inference.link import object_pictures
from freshframe_inference.link.messages import Tracks, TrackState
from freshframe_inference.link.object_pictures import Picture, PictureStore
from freshframe_inference.models import decode_image

SMALL, LARGE, CUT_OFF = (0.5, 0.5, 0.52, 0.55), (0.4, 0.3, 0.5, 0.8), (0, 0, 0.2, 1)


def look(best, box, level=1.0):
    """The object is white, in a black frame of 1920x1080."""
    pixels = np.zeros((1080, 1920, 3), np.uint8)
    left, top, right, bottom = np.multiply(box, (1920, 1080) * 2).round().astype(int)
    pixels[top:bottom, left:right] = 255
    best.looked(Frame(7, 0, av.VideoFrame.from_ndarray(pixels, "bgr24")))
    state = TrackState(key=1, id="a", label="person", score=0.8, box=box)
    return list(best.take(Tracks(frame=7, tracks=(state,)), level))


def test_a_small_object_is_cut_from_the_sources_own_pixels():
    (picture,) = look(BestPictures(), SMALL)
    white = decode_image(Picture.unpack(picture.pack()).jpeg)[..., 0] > 127
    assert white.shape == (160, 160)
    assert (white[80].sum(), white[:, 80].sum()) == (38, 54)


def test_only_a_better_picture_is_sent_and_only_if_the_bandwidth_allows():
    best = BestPictures()
    assert not look(best, SMALL, level=0)
    assert look(best, SMALL, level=0.1)
    assert not look(best, SMALL) and not look(best, LARGE, level=0.1)
    (better,) = look(best, LARGE)
    assert better.revision == 2 and decode_image(better.jpeg).shape[:2] == (480, 480)
    assert not look(best, CUT_OFF)
    wanted = deque(["a", "unknown"])
    assert not list(best.recall(wanted, 0.1))
    assert [*best.recall(wanted, 1), *best.recall(wanted, 1)] == [better, ("unknown", 0, b"")]


def test_the_store_drops_the_oldest(monkeypatch):
    monkeypatch.setattr(object_pictures, "MAX_BYTES", 25)
    store = PictureStore()
    for name, revision in (("a", 1), ("b", 1), ("b", 3), ("b", 2), ("c", 1)):
        store.put(Picture(name, revision, bytes(10)))
    assert [store.revision(name) for name in "abc"] == [0, 3, 1]


@pytest.mark.parametrize("folder", [".", "missing"])
def test_the_store_gives_back_what_was_put_or_nothing(monkeypatch, tmp_path, caplog, folder):
    monkeypatch.setattr(object_pictures, "MAX_BYTES", 1000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / folder))
    chance, store, newest = random.Random(1), PictureStore(), {}
    for revision in range(1, 500):
        name = str(chance.randrange(30))
        newest[name] = Picture(name, revision, chance.randbytes(chance.randint(1, 200)))
        store.put(newest[name])
        assert all(store.get(name) in (None, picture) for name, picture in newest.items())
        assert all(store.get(p.id) == p for p in newest.values() if p.revision > revision - 4)
    assert not list(tmp_path.iterdir())
    assert caplog.text.count("keeping pictures in memory") == (folder == "missing")
    store.clear()
    assert not any(map(store.get, newest))


def test_kept_pictures_take_no_memory():
    store = PictureStore()
    tracemalloc.start()
    for number in range(400):
        store.put(Picture(str(number), 1, bytes([number % 256]) * 20_000))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 400 * 1000
    assert store.get("1").jpeg == b"\1" * 20_000
