"""The editor's route, on real files as people write them."""

import json
import random
import re

import pytest
import yaml
from fastapi import HTTPException

from freshframe.resources.files import ManifestFiles
from freshframe.resources.manifests import load_manifests
from freshframe.web import saving
from freshframe.web.schema import Geometry, GeometryChange

HEAD = "apiVersion: freshframe.dev/v1alpha1\nkind: VideoStream\nmetadata: {name: gate}\n"
TRIANGLE = [[0, 0], [50, 0], [50, 50]]
BLOCK = f"""# the yard, 庭 😀
{HEAD.replace("gate", "other")}spec: {{source: {{url: "demo://far"}}}}
---
{HEAD}spec:
  source:
    url: 'demo://near'   # moved in May
  zones:  # outside
    # by the wall
    - name: drive  # cars
      polygon:
        - [0, 0]   # top left
        - [50, 0]
        - [50, 50] # "the #1 corner"
      dwell: 30s

    - {{name: path, displayName: "no #comment", polygon: [[1, 1], [9, 1], [9, 9]]}}  # feet
  lines:
  - name: door
    points: [[10, 0],  # from
             [10, 90]]
    countSince: 2026-12-20T10:00:00Z
  ignore:   # none yet
  classes: [person]
# the end"""
AS_DATA = {
    "apiVersion": "freshframe.dev/v1alpha1",
    "kind": "VideoStream",
    "metadata": {"name": "gate"},
    "spec": {"source": {"url": "demo://near"}, "zones": [{"name": "a", "polygon": TRIANGLE}]},
}
SHARED = f"""kind: List
items:
  - apiVersion: freshframe.dev/v1alpha1
    kind: VideoStream
    metadata: {{name: first}}
    spec: &usual  # shared
      source: {{url: "demo://near"}}
      zones: &zones [{{name: a, polygon: {TRIANGLE}}}]
  - apiVersion: freshframe.dev/v1alpha1
    kind: VideoStream
    metadata: {{name: gate}}
"""
FILES = {
    "block": BLOCK.encode(),
    "windows": BLOCK.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": BLOCK.encode("utf-16"),
    "dumped": yaml.safe_dump(AS_DATA).encode(),
    "flow": yaml.safe_dump(AS_DATA, default_flow_style=True).encode(),
    "json": json.dumps(AS_DATA, indent="\t").encode(),
    "folded": f"{HEAD}spec:\n    source:\n        url: >-\n            demo://near\n\n".encode(),
    "alias": f"{SHARED}    spec: *usual  # as above\n".encode(),
    "merge": f"{SHARED}    spec:\n      <<: *usual\n".encode(),
    "aliased zones": f"{SHARED}    spec:\n      zones: *zones # too\n      source: {{url: 'demo://far'}}".encode(),
}


def streams_in(file):
    return {stream.name: stream for stream in load_manifests([file]).streams}


def shapes_in(file, name="gate"):
    return json.loads(saving.geometry_of(streams_in(file)[name].spec).to_json())


def save(file, wanted, base=None, name="gate"):
    change = GeometryChange(base=base or shapes_in(file, name), wanted=wanted)
    saving.save(file, f"default/{name}", change, ManifestFiles(load_manifests([file])))


def edit_at_random(shapes, chance):
    kind = chance.choice(list(shapes))
    listed, field = shapes[kind], "points" if kind == "lines" else "polygon"
    points = [[n, chance.randrange(101)] for n in range(2 if kind == "lines" else 3)]
    shape, action = listed and chance.choice(listed), chance.randrange(6)
    if not listed or action == 0:
        names = {"no", "y", "1", "1e3", "null", "gate-2", "a"} - {each["name"] for each in listed}
        listed += [{"name": name, field: points} for name in sorted(names)[: chance.randint(1, 2)]]
    elif action == 1:
        listed.remove(shape)
    elif action == 2:
        shape[field][-1] = [chance.randrange(60, 101), 7]
    elif action == 3 and kind != "lines":
        shape[field].append(points[0])
    elif shape.pop("displayName", None) is None:
        shape["displayName"] = chance.choice(["entrée", "玄関: 'a'", '"\u2028\x85\\', "on"])


@pytest.mark.parametrize("form", FILES)
def test_any_edit_is_read_back_and_no_comment_or_other_value_changes(form, tmp_path):
    def comments():
        encoding = "utf-16" if form == "utf-16" else "utf-8"
        return sorted(re.findall(r"# [^\r\n]*", file.read_bytes().decode(encoding)))

    def all_but_the_shapes():
        streams, empty = streams_in(file), dict.fromkeys(Geometry.model_fields, ())
        return streams | {"gate": streams["gate"].spec.model_copy(update=empty)}

    file = tmp_path / "site.yaml"
    for seed in range(6):
        file.write_bytes(FILES[form])
        chance, before = random.Random(seed), (comments(), all_but_the_shapes())
        for _ in range(4):
            wanted = shapes_in(file)
            for _ in range(chance.randint(1, 4)):
                edit_at_random(wanted, chance)
            save(file, wanted)
            assert (shapes_in(file), comments(), all_but_the_shapes()) == (wanted, *before)
        if form == "json":
            json.loads(file.read_text())
        if form == "windows":
            assert re.fullmatch(rb"\xef\xbb\xbf([^\n]*\r\n)*[^\n]*", file.read_bytes())


def test_only_what_changed_is_rewritten_through_a_symlink_and_in_the_same_mode(tmp_path):
    real, link = tmp_path / "real.yaml", tmp_path / "site.yaml"
    real.write_text(BLOCK)
    real.chmod(0o640)
    link.symlink_to(real)
    wanted = shapes_in(link)
    wanted["zones"][0]["polygon"][1] = [60, 5]
    wanted["zones"].append({"name": "no", "polygon": TRIANGLE})
    save(link, wanted)
    added = f'# feet\n    - name: "no"\n      polygon: {TRIANGLE}'
    assert real.read_text() == BLOCK.replace("- [50, 0]", "- [60, 5]").replace("# feet", added)
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o640)
    assert sorted(tmp_path.iterdir()) == [real, link]


@pytest.mark.parametrize(
    ("text", "name", "newer", "cause"),
    [
        (BLOCK, "gate", ("dwell: 30s", "dwell: 40s"), "edited meanwhile"),
        (BLOCK, "gate", ("name: gate", "name: gone"), "no longer defines"),
        (BLOCK, "gate", ("classes:", "clases:"), "clases: unknown field"),
        (FILES["merge"].decode(), "first", ("", ""), "an anchor"),
        (f"{HEAD}spec: {{source: {{url: a}}, mode: FrameByFrame}}", "gate", ("", ""), "tracked"),
    ],
    ids=["newer shapes", "removed", "typo", "shared", "impossible"],
)
def test_a_refusal_names_its_cause_and_changes_nothing(text, name, newer, cause, tmp_path):
    file = tmp_path / "site.yaml"
    file.write_text(text)
    files, base = ManifestFiles(load_manifests([file])), shapes_in(file, name)
    wanted = base | {"zones": [], "lines": [{"name": "new", "points": [[0, 0], [9, 9]]}]}
    file.write_text(text.replace(*newer))
    with pytest.raises(HTTPException, match=cause):
        saving.save(file, f"default/{name}", GeometryChange(base=base, wanted=wanted), files)
    assert file.read_text() == text.replace(*newer)
