"""The part of `make score` that every change must pass."""

import pytest

from benchmarks.watching import score
from testbed import needs

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "share"), [("busy", "ample"), ("shake", "ample"), ("pedestrians", "little")]
)
def test_a_scene_scores_as_the_table_says(name, share, tmp_path):
    data = needs.data("clips/vtest.avi").parents[1]
    assert not [*score.shortfalls(score.measure(data, tmp_path, [name], share, score.TAKES), share)]
