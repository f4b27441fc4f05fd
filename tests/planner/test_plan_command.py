"""`freshframe plan`, as a user runs it."""

import json
import subprocess

import pytest

from freshframe.cli.main import main
from freshframe.planner.problem import MAX_NODES, MAX_OPTIONS, MAX_STREAMS
from testbed.needs import FRESHFRAME, ROOT

EXAMPLE = ROOT / "examples" / "problem.json"
PROBLEM = json.loads(EXAMPLE.read_text())
GATE = PROBLEM["streams"][0]


def plan(tmp_path, capsys, content):
    path = tmp_path / "problem.json"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return main(["plan", str(path)]), *capsys.readouterr()


def with_option(**fields):
    return PROBLEM | {"streams": [GATE | {"options": [GATE["options"][0] | fields]}]}


def test_the_example_is_planned_from_standard_input():
    done = subprocess.run(
        [*FRESHFRAME, "plan", "-"], input=EXAMPLE.read_bytes(), capture_output=True, check=True
    )
    answer = json.loads(done.stdout)
    streams = answer["streams"]
    assert [placed["name"] for placed in streams] == ["gate", "yard", "door"]
    assert {"node", "model", "resolution", "policy", "bandwidth", "compute"} < set(streams[0])
    mean = sum(10 * placed["aopi"] - 3 * placed["accuracy"] for placed in streams) / 3
    assert answer["lowerBound"] <= answer["objective"] == pytest.approx(mean)
    assert answer["solveSeconds"] > 0


def test_a_runs_report_is_a_problem_too(tmp_path, capsys):
    status, out, _ = plan(tmp_path, capsys, {"slots": [], "problem": PROBLEM})
    assert (status, len(json.loads(out)["streams"])) == (0, 3)


def test_no_nodes_is_an_answer_and_not_an_error(tmp_path, capsys):
    status, out, _ = plan(tmp_path, capsys, PROBLEM | {"nodes": []})
    assert (status, {waiting["reason"] for waiting in json.loads(out)["unplaced"]}) == (
        0,
        {"NoNodes"},
    )


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("{", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ([], "problem"),
        ({"slots": []}, "no problem"),
        (with_option(accuracy=float("nan")), "streams[0].options[0].accuracy"),
        (with_option(accuracy=1.2), "accuracy"),
        (with_option(work=0), "work"),
        (with_option(bits=float("inf")), "bits"),
        (with_option(bist=1), "bist"),
        (PROBLEM | {"queue": -1}, "queue"),
        (PROBLEM | {"streams": [GATE, GATE]}, "'gate'"),
        (PROBLEM | {"streams": [GATE | {"policies": ["LIFO"]}]}, "policies"),
        (PROBLEM | {"streams": [GATE] * (MAX_STREAMS + 1)}, str(MAX_STREAMS)),
        (PROBLEM | {"nodes": PROBLEM["nodes"] * MAX_NODES}, str(MAX_NODES)),
        (PROBLEM | {"streams": [GATE | {"options": GATE["options"] * 99}]}, str(MAX_OPTIONS)),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_input_is_refused_in_one_line_that_names_the_cause(tmp_path, capsys, content, named):
    status, out, error = plan(tmp_path, capsys, content)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert named in error


def test_a_missing_file_is_bad_input(tmp_path, capsys):
    assert main(["plan", str(tmp_path / "absent.json")]) == 2
    assert "absent.json" in capsys.readouterr().err
