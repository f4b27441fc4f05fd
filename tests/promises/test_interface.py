"""Programs that were written against a release keep working."""

import functools
import json
import os
import re
import subprocess
import sys

import pytest
import yaml

from testbed import needs, release

INTERFACE = needs.ROOT / "tests/promises/interface.py"
LOWER_BOUNDS = ("minimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "maxLength", "maxItems", "maxProperties")


@pytest.fixture(scope="module", params=release.ALL)
def commit(request):
    return request.param


@functools.cache
def interface_of(commit):
    """None is this checkout."""
    environment = os.environ | (release.environment(commit) if commit else {})
    found = json.loads(subprocess.check_output([sys.executable, "-P", INTERFACE], env=environment))
    assert found["from"].startswith(str(release.checkout(commit) if commit else needs.ROOT))
    return found


@pytest.fixture
def interfaces(commit):
    return interface_of(commit), interface_of(None)


def test_every_exported_name_takes_the_calls_that_it_took(interfaces):
    def takes_old_calls(old, new):
        placed, now_placed = ([name for name, by_place, _ in p if by_place] for p in (old, new))
        required, now_required = ({name for name, _, needed in p if needed} for p in (old, new))
        names, now_names = ({name for name, _, _ in p} for p in (old, new))
        return (
            now_placed[: len(placed)] == placed and now_required <= required and names <= now_names
        )

    old, new = (each["python"] for each in interfaces)
    assert len(old) > 200
    assert old.keys() - new.keys() == set()
    assert [
        name for name, took in old.items() if took and not takes_old_calls(took, new[name])
    ] == []


def test_every_command_takes_the_flags_that_it_took(interfaces):
    old, new = (each["flags"] for each in interfaces)
    assert len(old) > 60
    assert old.keys() - new.keys() == set()
    for flag, now in new.items():
        if was := old.get(flag):
            assert was["required"] or not now["required"], flag
            assert not now["choices"] or set(was["choices"] or [None]) <= set(now["choices"]), flag
        elif f"{flag.split()[0]} --help" in old:
            assert not now["required"], flag


def losses(old, new, written, path=""):
    """What a schema no longer takes, if users write it, or no longer gives, if they read it."""
    if old.get("type") != new.get("type"):
        yield f"{path}: type"
    if "enum" in new and not set(old.get("enum", [None])) <= set(new["enum"]):
        yield f"{path}: enum"
    required, now_required = (set(schema.get("required", ())) for schema in (old, new))
    if now_required - required if written else required - now_required:
        yield f"{path}: required"
    if written:
        yield from (f"{path}: {k}" for k in ("default", "pattern") if old.get(k) != new.get(k))
        yield from (f"{path}: {k}" for k in LOWER_BOUNDS if k in new and new[k] > old.get(k, -1))
        yield from (f"{path}: {k}" for k in UPPER_BOUNDS if k in new and new[k] < old.get(k, 1e99))
    for name, field in old.get("properties", {}).items():
        if name in new.get("properties", {}):
            yield from losses(field, new["properties"][name], written, f"{path}.{name}")
        else:
            yield f"{path}.{name}: gone"
    for key in ("items", "additionalProperties"):
        if isinstance(old.get(key), dict):
            yield from losses(old[key], new.get(key, {}), written, f"{path}[]")


def inlined(schema, document):
    if isinstance(schema, list):
        return [inlined(each, document) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return inlined(
            document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document
        )
    if "anyOf" in schema:
        return inlined(schema["anyOf"][0], document)
    return {key: inlined(value, document) for key, value in schema.items()}


@pytest.mark.parametrize("server", ["operator", "worker"])
def test_every_route_takes_and_gives_what_it_did_results_and_reports_among_them(interfaces, server):
    def routes(document):
        found = inlined(document["paths"], document)
        return {
            (path, verb): route for path, verbs in found.items() for verb, route in verbs.items()
        }

    def query(route):
        given = route.get("parameters", ())
        required = [each["name"] for each in given if each.get("required")]
        return {
            "properties": {each["name"]: each["schema"] for each in given},
            "required": required,
        }

    def answer(route):
        content = route["responses"].get("200", {}).get("content", {})
        return content.get("application/json", {}).get("schema", {})

    old, new = (routes(each["routes"][server]) for each in interfaces)
    assert old.keys() - new.keys() == set()
    assert any("objects" in answer(route).get("properties", ()) for route in old.values())
    for name, route in old.items():
        assert list(losses(query(route), query(new[name]), written=True)) == [], name
        assert list(losses(answer(route), answer(new[name]), written=False)) == [], name


@pytest.mark.parametrize("plural", ["videostreams", "edgepools", "inferencemodels"])
def test_every_resource_keeps_its_fields_defaults_and_columns(plural, commit):
    old, new = (
        yaml.safe_load((root / f"crds/{plural}.yaml").read_text())["spec"]
        for root in (release.checkout(commit), needs.ROOT)
    )
    assert (old["names"], old["scope"]) == (new["names"], new["scope"])
    [was], [now] = old["versions"], new["versions"]
    assert was["name"] == now["name"]
    assert all(
        column in now["additionalPrinterColumns"] for column in was["additionalPrinterColumns"]
    )
    schemas = (version["schema"]["openAPIV3Schema"] for version in (was, now))
    assert list(losses(*schemas, written=True)) == []


def test_the_chart_takes_the_values_that_it_took(commit):
    old, new = (
        json.loads((root / "helm/freshframe/values.schema.json").read_text())
        for root in (release.checkout(commit), needs.ROOT)
    )
    assert list(losses(old, new, written=True)) == []


def test_every_metric_is_still_named(commit):
    def metrics(root):
        return set(re.findall(r"`(freshframe_\w+)", (root / "docs/metrics.md").read_text()))

    assert len(metrics(release.checkout(commit))) > 10
    assert metrics(release.checkout(commit)) <= metrics(needs.ROOT)


def test_a_narrower_schema_is_noticed():
    old = {"properties": {"a": {"type": "integer", "maximum": 9}, "b": {"enum": [1, 2]}, "c": {}}}
    new = {
        "properties": {"a": {"type": "integer", "maximum": 8}, "b": {"enum": [1]}},
        "required": "a",
    }
    assert list(losses(old, new, written=True)) == [
        ": required",
        ".a: maximum",
        ".b: enum",
        ".c: gone",
    ]
