"""Label files as they come with models, and their fit to the model's classes."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freshframe_inference.models.labels import COCO_80, COCO_91
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.labels import labels_from_flag, parse_labels
from tests.models import layouts
from tests.models.graphs import constant, load, named, table

NAMES = ("person", "traffic light", "no")
FILES = [
    "person\ntraffic light\nno\n",
    "# my classes\r\n person \r\n\r\ntraffic light\r\nno",
    "person, traffic light, no\n",
    "0  person\n1  traffic light\n2  no\n",
    "0: person\n2: 'no'\n1: traffic light\n",
    "0\tperson\n1\ttraffic light\n2\tno\n",
    'id,name\n0,person\n1,"traffic light"\n2,no\n',
    '"id","name"\n"0","person"\n"1","traffic light"\n"2","no"\n',
    "person 0\ntraffic light 1\nno 2\n",
    "path: ../data\ntrain: images\nnames:\n  0: person  # walkers\n  1: traffic light\n  2: no\n",
    "nc: 3\nnames: ['person', 'traffic light', no]\nroboflow:\n  version: 2\n",
    "names:\n- person\n- traffic light\n- no\n",
    json.dumps(NAMES, indent=1),
    json.dumps({"model_type": "detr", "id2label": dict(enumerate(NAMES))}, indent=1),
    repr(dict(enumerate(NAMES))),
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", FILES)
def test_each_kind_of_file_gives_the_same_names(text, encoding):
    assert parse_labels(text.encode(encoding)) == NAMES


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1 cat\n3 dog", ("background", "cat", "class2", "dog")),
        ('item {\n name: "/m/01"\n id: 1\n display_name: "cat"\n}', ("background", "cat")),
        ("0 cat", ("cat",)),
        ("30 km/h\n50 km/h\nstop", ("30 km/h", "50 km/h", "stop")),
        ("1 euro\n2 euro", ("1 euro", "2 euro")),
        ("lane 1\nlane 2", ("lane 1", "lane 2")),
        ("0\n1\n2", ("0", "1", "2")),
        ("car, parked\ncar, moving", ("car, parked", "car, moving")),
    ],
)
def test_a_number_is_an_id_only_where_it_must_be(text, labels):
    assert parse_labels(text.encode()) == labels


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\n\n", "no names"),
        (b"0 cat\n1 dog\n1 cow", "id 1 stands twice"),
        (b"0 cat\n1 dog\ncow", "'cow' has no id"),
        (b"0 cat\n999999999 dog", "is over"),
        (b"train: images\nnc: 3", "no list of names"),
        (b"names: [cat, [dog]]", "no plain list"),
        (b"names: [cat", "valid YAML"),
        (b"names: " + b"[" * 1000, "valid YAML"),
        (b"<!DOCTYPE html>", "web page"),
        ("café".encode("latin-1"), "not UTF-8"),
        (b"cat\n" * 100_000, "over 256 KiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_names_the_cause(tmp_path, content, words):
    (tmp_path / "labels").write_bytes(content)
    with pytest.raises(BadInput, match=words):
        labels_from_flag(str(tmp_path / "labels"))


def test_a_list_too_long_for_a_path_is_still_a_list():
    assert labels_from_flag(",".join(COCO_80)) == COCO_80


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.sampled_from(COCO_80), min_size=2, unique=True), st.randoms())
def test_ids_put_names_in_their_places_in_any_order(names, random):
    lines = [f"{number} {name}" for number, name in enumerate(names)]
    random.shuffle(lines)
    assert parse_labels("\n".join(lines).encode()) == tuple(names)


@pytest.mark.parametrize(
    "labels", [("background", *COCO_80), (*COCO_80, "__background__"), COCO_91, COCO_91[1:]]
)
def test_a_background_and_unused_ids_do_not_shift_the_classes(file, labels):
    assert (
        load(constant(file, table(336, 85, {}), shape=(1, 3, 128, 128)), labels=labels).labels
        == COCO_80
    )


@pytest.mark.parametrize("labels", [COCO_80, COCO_91[1:], (*COCO_91, "no object")])
def test_a_model_with_cocos_ids_gets_them_from_any_list(file, labels):
    named(file, layouts.detr(layouts.Scene.seeded(0)), shape=(1, 3, 128, 128))
    assert load(file, labels=labels).labels == COCO_91


def test_a_list_of_boxes_has_as_many_classes_as_its_metadata_names(file):
    constant(file, table(300, 6, {}), metadata={"names": "['a', 'b']"})
    assert load(file, labels=("background", "cat", "dog")).labels == ("cat", "dog")
    with pytest.raises(BadInput, match=r"3 labels, .* 2 classes"):
        load(file, labels=("cow", "cat", "dog"))


def test_the_family_says_whether_class_0_is_the_background(file):
    assert load(constant(file, table(300, 6, {})), labels=("background", "cat")).labels == ("cat",)
    outputs = np.zeros((0, 4), "f"), np.zeros(0, int), np.zeros(0, "f"), np.zeros((0, 1, 64, 64))
    assert load(constant(file, *outputs), labels=("cat",)).labels == ("background", "cat")
