import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.models import Findings, Selector, Verdict, masks
from freshframe_inference.protocol import Agreement, Interest, Task

A, B, C = (0.1, 0.1, 0.2, 0.4), (0.6, 0.1, 0.7, 0.4), (0.6, 0.6, 0.7, 1.0)
LEFT = ((0, 0), (0.5, 0), (0.5, 1), (0, 1))
TOP = ((0, 0), (1, 0), (1, 0.5), (0, 0.5))
BOTTOM = ((0, 0.5), (1, 0.5), (1, 1), (0, 1))
RIGHT, WRONG, NOTHING = Verdict(True, True), Verdict(False, True), Verdict(True, False)


def found(*rows, task=Task.DETECTION, grid=100):
    """Rows of (label, score, box). A mask fills its box."""
    labels = np.array([row[0] for row in rows], str)
    scores = np.float32([row[1] for row in rows])
    boxes = np.float32([row[2] for row in rows]).reshape(-1, 4)
    filled = np.zeros((len(rows), grid, grid), bool)
    for mask, (left, top, right, bottom) in zip(filled, np.rint(boxes * grid), strict=True):
        mask[int(top) : int(bottom), int(left) : int(right)] = True
    return Findings(task, labels, scores, boxes, None if task is Task.DETECTION else filled)


def people(*rows):
    return found(*(("person", *row) for row in rows))


def classes(*rows, grid=100):
    return found(*rows, task=Task.SEMANTIC_SEGMENTATION, grid=grid)


def selector(**interest):
    return Selector(Interest(**interest), Agreement())


def test_findings_check_their_shapes():
    one = found(("cat", 1, A))
    with pytest.raises(ValueError, match="scores"):
        Findings(one.task, one.labels, np.zeros(2), one.boxes)
    with pytest.raises(ValueError, match="masks"):
        Findings(Task.INSTANCE_SEGMENTATION, one.labels, one.scores, one.boxes)


def test_objects_are_of_the_wanted_classes_and_scores_in_source_pixels():
    findings = found(("car", 0.5, A), ("person", 0.3, B), ("dog", 0.9, C), ("car", 0.7, C))
    chosen = selector(classes=("person", "car"), class_min_scores={"car": 0.7})
    assert [o.to_json() for o in chosen.objects(findings, 200, 100)] == [
        '{"label":"person","score":0.3,"box":[120,10,140,40]}',
        '{"label":"car","score":0.7,"box":[120,60,140,100]}',
    ]
    assert chosen.objects(found(), 200, 100) == ()


@pytest.mark.parametrize(
    ("interest", "expected"),
    [
        ({}, 0.2),
        ({"class_min_scores": {"cat": 0.15}}, 0.05),
        ({"classes": ("dog",), "class_min_scores": {"cat": 0.15, "dog": 0.6}}, 0.5),
        ({"min_score": 0.05}, 0.01),
    ],
)
def test_min_score_reaches_the_margin_below_the_lowest_threshold(interest, expected):
    assert selector(**interest).min_score == pytest.approx(expected)


def test_an_object_lists_the_zones_that_it_stands_in():
    leaning_in = (0.6, 0.1, 0.7, 0.55)
    findings = people((1, A), (1, B), (1, leaning_in))
    objects = selector(zones={"left": LEFT, "top": TOP}).objects(findings, 100, 100)
    assert [o.zones for o in objects] == [("left", "top"), ("top",)]


def test_an_object_cut_off_by_the_frame_is_in_a_zone_that_reaches_the_edge():
    [only] = selector(zones={"near": BOTTOM}).objects(people((1, C)), 100, 100)
    assert only.zones == ("near",)


def test_an_ignored_area_outranks_a_zone():
    chosen = selector(zones={"top": TOP}, ignore=(LEFT,))
    assert [o.box for o in chosen.objects(people((1, A), (1, B)), 10, 10)] == [(6, 1, 7, 4)]


def test_regions_cut_the_pixels_of_a_semantic_class():
    findings = classes(("road", 1, (0, 0, 1, 1)), ("curb", 1, A))
    chosen = selector(zones={"top": TOP, "left": LEFT}, ignore=(LEFT,))
    [road] = chosen.objects(findings, 100, 100)
    assert road.zones == ("top",)
    assert road.box == (50, 0, 100, 50)
    assert masks.decode(road.mask).sum() == 50 * 50


def test_the_background_counts_only_when_asked_for():
    empty = classes(("background", 1, (0, 0, 1, 1)))
    assert selector().objects(empty, 9, 9) == ()
    assert selector().verdict(empty, empty) == NOTHING
    assert selector(classes=("background",)).verdict(empty, empty) == RIGHT


@pytest.mark.parametrize(
    ("served", "reference", "expected"),
    [
        pytest.param([], [], NOTHING, id="empty"),
        pytest.param([], [(0.9, A)], WRONG, id="missed"),
        pytest.param([(0.9, A)], [], WRONG, id="invented"),
        pytest.param([(0.9, B)], [(0.9, A)], WRONG, id="elsewhere"),
        pytest.param([(0.9, A)], [(0.9, A), (0.9, B)], RIGHT, id="F1 of 0.67"),
        pytest.param([(0.9, A)], [(0.9, A), (0.9, B), (0.9, C)], WRONG, id="F1 of 0.5"),
        pytest.param([(0.9, A)] * 3, [(0.9, A)], WRONG, id="one partner each"),
        pytest.param([(0.9, A)], [(0.9, A), (0.35, B), (0.35, C)], RIGHT, id="faint reference"),
        pytest.param([(0.9, A), (0.35, B), (0.35, C)], [(0.9, A)], RIGHT, id="faint extras"),
        pytest.param(
            [(0.9, A), (0.25, B), (0.25, C)], [(0.9, A), (0.9, B), (0.9, C)], RIGHT, id="just under"
        ),
        pytest.param([(0.15, A)], [(0.9, A)], WRONG, id="under the margin"),
        pytest.param([(0.25, A)], [(0.9, A), (0.9, B)], WRONG, id="forgiven is no hit"),
        pytest.param([], [(0.35, A)], NOTHING, id="all forgiven"),
        pytest.param(
            [(0.25, A), (0.9, (0.1, 0.1, 0.2, 0.38))], [(0.9, A)], RIGHT, id="faint duplicate"
        ),
    ],
)
def test_boxes_are_judged_by_f1(served, reference, expected):
    assert selector().verdict(people(*served), people(*reference)) == expected


def test_classes_are_compared_by_name():
    assert selector().verdict(found(("cat", 1, A)), found(("dog", 1, A))) == WRONG


@pytest.mark.parametrize(
    "interest",
    [
        {"classes": ("person",)},
        {"class_min_scores": {"car": 0.8}},
        {"zones": {"left": LEFT}},
        {"ignore": (BOTTOM,)},
    ],
)
def test_the_audit_counts_only_what_was_asked_for(interest):
    served = people((0.9, A))
    reference = found(("person", 0.9, A), ("car", 0.6, B), ("car", 0.6, C))
    assert selector().verdict(served, reference) == WRONG
    assert selector(**interest).verdict(served, reference) == RIGHT


def test_instances_are_matched_by_mask_across_grids():
    served = found(("cat", 1, A), task=Task.INSTANCE_SEGMENTATION, grid=40)
    reference = found(("cat", 1, A), task=Task.INSTANCE_SEGMENTATION)
    assert selector().verdict(served, reference) == RIGHT
    served.masks[0, 8:] = False
    assert selector().verdict(served, reference) == WRONG


@pytest.mark.parametrize(
    ("served", "expected"),
    [
        pytest.param([("road", 1, (0, 0, 1, 0.35))], RIGHT, id="IoU of 0.7"),
        pytest.param([("road", 1, (0, 0, 1, 0.25))], WRONG, id="IoU of 0.5"),
        pytest.param([("road", 1, (0, 0, 1, 0.5)), ("curb", 1, C)], WRONG, id="invented class"),
        pytest.param([("road", 1, (0, 0, 1, 0.5)), ("curb", 0.35, C)], RIGHT, id="faint class"),
        pytest.param(
            [("road", 1, (0, 0, 1, 0.5)), ("curb", 1, (0.9, 0.9, 0.925, 0.925))], RIGHT, id="speck"
        ),
        pytest.param([], WRONG, id="missed"),
    ],
)
def test_semantic_masks_are_judged_by_mean_iou(served, expected):
    reference = classes(("road", 1, (0, 0, 1, 0.5)))
    assert selector().verdict(classes(*served, grid=40), reference) == expected


rows = st.lists(
    st.tuples(st.sampled_from(["cat", "dog"]), st.floats(0, 1), st.sampled_from([A, B, C])),
    max_size=6,
    unique_by=lambda row: (row[0], row[2]),
)


@given(rows, rows, st.sampled_from(Task))
def test_agreement_is_reflexive_and_symmetric(one, other, task):
    one, other, judge = found(*one, task=task), found(*other, task=task), selector()
    assert judge.verdict(one, one) == (RIGHT if judge.objects(one, 9, 9) else NOTHING)
    assert judge.verdict(one, other) == judge.verdict(other, one)
