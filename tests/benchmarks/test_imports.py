"""Tests may import benchmarks, and both may import the testbed, never the other way."""

import ast

import pytest

from testbed.needs import ROOT


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("folder", "above"), [("benchmarks", {"tests"}), ("testbed", {"tests", "benchmarks"})]
)
def test_imports_point_one_way(folder, above):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    assert [path for path in paths if above.intersection(imported_packages(path))] == []
