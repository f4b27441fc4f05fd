import cv2
import numpy as np
import pycocotools.mask
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from freshframe_inference.models import masks
from freshframe_inference.models.arrays import Size


def long_runs():
    mask = np.zeros((1080, 1920), bool)
    mask[100:900, 700:1500] = mask[5, 1900] = True
    return mask


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=70), elements=st.booleans()))
@example(np.ones((3, 5), bool))
@example(np.zeros((3, 5), bool))
@example(long_runs())
@example(np.random.default_rng(0).random((200, 300)) < 0.05)
def test_the_encoding_is_that_of_pycocotools(mask):
    ours = masks.encode(mask)
    theirs = pycocotools.mask.encode(np.asfortranarray(mask, np.uint8))
    assert (list(ours.size), ours.counts) == (theirs["size"], theirs["counts"].decode())
    np.testing.assert_array_equal(masks.decode(ours), mask)


def test_overlapping_polygons_leave_no_hole():
    whole = ((0, 0), (1, 0), (1, 1), (0, 1))
    assert masks.fill([whole, whole], Size(7, 5)).all()


corners = st.tuples(st.floats(0, 1, width=16), st.floats(0, 1, width=16))


@given(st.lists(corners, min_size=3, max_size=7))
def test_a_polygon_covers_the_cells_whose_centres_opencv_finds_inside(polygon):
    for (row, column), covered in np.ndenumerate(masks.fill([polygon], Size(9, 7))):
        centre = (column + 0.5) / 9, (row + 0.5) / 7
        distance = cv2.pointPolygonTest(np.float32(polygon), centre, True)
        assert abs(distance) < 1e-6 or covered == (distance > 0)
