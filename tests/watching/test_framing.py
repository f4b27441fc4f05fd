"""Regions, and the messages that carry them."""

import contextlib
import math

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.camera import Frame, file_frames
from freshframe_inference.imaging.geometry import WHOLE, Region, area, shared_area
from freshframe_inference.imaging.pictures import crop
from freshframe_inference.link.observation import Motion, Observation
from freshframe_inference.protocol import BadInput
from freshframe_inference.watching.framing import Framing
from tests.camera.footage import write_clip

spans = st.tuples(st.floats(0, 0.95), st.floats(0.01, 1)).map(lambda s: (s[0], min(sum(s), 1)))
boxes = st.tuples(spans, spans).map(lambda s: (s[0][0], s[1][0], s[0][1], s[1][1]))
framings = st.builds(
    Framing,
    st.sampled_from([(320, 240), (1920, 1080), (1080, 1920), (3840, 2160), (33, 17)]),
    st.sampled_from([160, 640, 3840]),
    st.sampled_from([None, (640, 640), (320, 192)]),
)
SAMPLE = Observation(
    7,
    1.5,
    (960, 1080),
    (1920, 1080),
    1280,
    changed=True,
    motions={3: Motion(0.25, -0.5, 2)},
    regions=((Region((0, 0.25, 0.5, 1), 640), b"jpeg"),),
    moving=np.eye(3, 5, dtype=np.uint8),
    picture=b"whole",
)


@given(framings, st.lists(boxes, min_size=1, max_size=6))
def test_a_plan_covers_what_was_asked_and_never_enlarges_the_source(framing, wanted):
    regions = framing.plan(framing.around(box, framing.wanted_for(box)) for box in wanted)
    for box in wanted:
        assert sum(shared_area(box, region.box) for region in regions) >= 0.999 * area(box)
    for region in regions:
        (left, top, right, bottom), (width, height) = region.box, framing.size(region)
        assert 0 <= left < right <= 1 and 0 <= top < bottom <= 1
        assert width <= (right - left) * framing.frame[0] + 1
        assert max(width, height) <= (max(framing.fixed_size or [832]) + 1)
        assert math.isfinite(framing.cost(region))


def test_near_objects_share_a_call_and_a_fixed_size_model_gets_as_few_as_can_be():
    people = [(x, 0.5, x + 0.015, 0.57) for x in (0.1, 0.12, 0.72)]

    def calls(framing):
        return len(framing.plan(framing.around(box, framing.wanted_for(box)) for box in people))

    assert calls(Framing((1920, 1080), 1920)) == 2
    assert calls(Framing((1920, 1080), 1920, (640, 640))) == 1


def test_a_lone_object_is_shown_larger_than_it_needs_up_to_the_plans_resolution():
    person = (0.5, 0.5, 0.53, 0.65)

    def resolution(framing):
        [region] = framing.plan([framing.around(person, framing.wanted_for(person))])
        return framing.resolution(region.wanted)

    free = Framing((1920, 1080), 1920)
    assert 2 <= resolution(free) / free.wanted_for(person) <= 3
    assert resolution(Framing((1920, 1080), 640)) == 640


@pytest.mark.parametrize("degrees", [0, 90, 180, -90])
def test_a_part_of_a_turned_frame_is_that_part_of_the_upright_one(tmp_path, degrees):
    stored = np.kron(np.random.default_rng(0).integers(0, 255, (4, 8, 1)), np.ones((24, 24, 3)))
    clip = write_clip(tmp_path / "a.mp4", [stored.astype(np.uint8)], rotation=degrees)
    (frame,), box = file_frames(clip), (0.25, 0.5, 0.75, 0.75)
    whole = frame.part(WHOLE, frame.display_size)
    expected = crop(whole, box)
    assert np.abs(frame.part(box, expected.shape[1::-1]).astype(int) - expected).mean() < 1
    assert np.corrcoef(frame.luma(frame.display_size).ravel(), whole[..., 1].ravel())[0, 1] > 0.99


def test_a_part_of_a_frame_with_wide_pixels_has_its_true_shape():
    picture = av.VideoFrame.from_ndarray(np.zeros((100, 100, 3), np.uint8), "bgr24")
    frame = Frame(0, 0, picture, pixel_aspect=2)
    assert Framing(frame.display_size, 640).size(Region((0, 0, 0.5, 1), 640)) == (100, 100)


def test_an_observation_survives_the_link_and_one_with_no_look_is_small():
    back = Observation.unpack(SAMPLE.pack())
    assert back.pack() == SAMPLE.pack()
    assert (back.motions, back.regions, back.picture) == (SAMPLE.motions, SAMPLE.regions, b"whole")
    assert (back.moving == SAMPLE.moving).all()
    assert len(Observation(7, 1.5, (8, 8), (8, 8), 640).pack()) < 48


@given(st.integers(1, len(SAMPLE.pack()) - 1), st.binary(min_size=1, max_size=8))
def test_a_damaged_observation_is_refused_or_sound(at, junk):
    data = SAMPLE.pack()
    with pytest.raises(BadInput):
        Observation.unpack(data[:at])
    with contextlib.suppress(BadInput):
        read = Observation.unpack(data[:at] + junk + data[at + len(junk) :])
        assert all(area(region.box) > 0 for region, _ in read.regions)
        assert all(math.isfinite(motion.dx + motion.dy) for motion in read.motions.values())
