import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.models.arrays import Size
from freshframe_inference.models.feeding import Feed, Painter, Placement
from tests.models.graphs import echo, load, picture

sizes = st.builds(Size, st.integers(1, 300), st.integers(1, 300))
fits = st.sampled_from(["Pad", "Letterbox", "Stretch"])


@pytest.mark.parametrize(
    ("feed", "expected"),
    [
        (Feed("BGR", "None", "Pad"), [0, 51, 255]),
        (Feed("RGB", "Unit", "Pad"), [1, 0.2, 0]),
        (Feed("RGB", "ImageNet", "Pad"), [2.2489, -1.1429, -1.8044]),
        (Feed("BGR", "ImageNet", "Pad"), [-1.8044, -1.1429, 2.2489]),
        (Feed("RGB", "Unit", "Pad", (0.5, 0.5, 0.5), (0.5, 0.5, 0.25)), [1, -0.6, -2]),
        (Feed("BGR", "None", "Pad", mean=(100, 110, 120)), [-100, -59, 135]),
    ],
)
def test_pixels_are_ordered_and_scaled(feed, expected):
    planes = np.empty((3, 2, 2), np.float32)
    placement = Placement(Size(2, 2), Size(2, 2))
    Painter(feed, planes.dtype).paint(picture(2, 2, bgr=(0, 51, 255)), placement, planes)
    np.testing.assert_allclose(planes[:, 0, 0], expected, atol=1e-4)


@given(sizes, sizes, fits, st.booleans())
def test_the_frame_lies_where_its_placement_says_and_the_rest_is_grey(image, canvas, fit, free):
    placement = Placement.unscaled(image, 32, fit) if free else Placement.scaled(image, canvas, fit)
    planes = np.full((3, *placement.canvas[::-1]), np.nan, np.float32)
    Painter(Feed("BGR", "None", fit), planes.dtype).paint(picture(*image), placement, planes)
    rows, columns = np.nonzero(planes[0] == 0)
    box = np.float32([[columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]])
    assert placement.fractions(box).tolist() == [[0, 0, 1, 1]]
    assert len(rows) == placement.frame.width * placement.frame.height
    assert np.isin(planes, (0, 114)).all()


def test_a_free_size_is_padded_to_the_stride_and_not_to_a_square():
    assert Placement.unscaled(Size(416, 234), 32, "Pad").canvas == (416, 256)


def test_settings_outrank_metadata_which_outranks_the_family(file):
    echo(file, metadata={"scaling": "Unit", "color_order": "BGR", "fit": "nonsense"})
    assert load(file, scaling="None").feed == Feed("BGR", "None", "Stretch")
