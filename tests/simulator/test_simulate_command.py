"""`freshframe simulate`, as a user runs it."""

import csv
import json
from dataclasses import replace

import pytest

from freshframe.cli.main import main
from freshframe.simulator.workloads import live_problem

PNG = b"\x89PNG"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def report(tmp_path):
    problem = live_problem(0, streams=3)
    nodes = [replace(node, compute=0.1) for node in problem.nodes]
    path = tmp_path / "report.json"
    path.write_text(json.dumps({"slots": [], "problem": replace(problem, nodes=nodes).to_json()}))
    return str(path)


def test_a_run_prints_a_table_and_writes_rows_and_a_plot(tmp_path, capsys):
    table, plot = tmp_path / "run.csv", tmp_path / "run.png"
    arguments = ["--slots", "3", "--cameras", "6", "--csv", str(table), "--plot", str(plot)]
    assert main(["simulate", *arguments]) == 0
    ages = {row["solver"]: float(row["aopi_seconds"]) for row in rows(table) if row["slot"] == "2"}
    assert len(rows(table)) == 15
    assert sorted(ages, key=ages.get)[:2] == ["min", "lbcd"]
    assert "jcab" in capsys.readouterr().out
    assert plot.read_bytes().startswith(PNG)


def test_saved_profiles_are_replayed_frame_by_frame(report, tmp_path):
    table = tmp_path / "run.csv"
    arguments = ["--slots", "2", "--score", "frames", "--solver", "lbcd", "--csv", str(table)]
    assert main(["simulate", "--profiles", report, *arguments]) == 0
    assert [0.02 < float(row["aopi_seconds"]) < 2 for row in rows(table)] == [True, True]


def test_sizing_finds_the_fewest_nodes_that_are_enough(report, tmp_path, capsys):
    table = tmp_path / "sizes.csv"
    arguments = ["--cameras", "9", "--size-for", "0.2", "--csv", str(table)]
    assert main(["simulate", "--profiles", report, *arguments]) == 0
    needed = int(capsys.readouterr().out.split()[-1])
    ages = {int(row["nodes"]): float(row["mean_aopi_seconds"]) for row in rows(table)}
    assert ages[needed] <= 0.2 < ages[needed - 1]


def size(tmp_path, capsys, agent_millis, *flags):
    """What is printed for 60 copies of a camera that holds 40 MiB, once it has settled."""
    problem = live_problem(0, streams=1)
    entry = {"name": "gate", "usedCpuMillis": 10, "agentCpuMillis": agent_millis}
    entry |= {"memoryBytes": 30 * 2**20, "agentMemoryBytes": 10 * 2**20, "usedBandwidthBps": 1000}
    slots = [{"streams": [entry | {"usedCpuMillis": 900}]}, {"streams": [entry]}]
    problem = replace(
        problem,
        streams=(replace(problem.streams[0], name="default/gate"),),
        nodes=(replace(problem.nodes[0], speed=1, bandwidth=1e9),),
    )
    (path := tmp_path / "run.json").write_text(
        json.dumps({"slots": slots, "problem": problem.to_json()})
    )
    main(["simulate", f"--profiles={path}", "--cameras=60", "--size-for=100", *flags])
    return "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("agent_millis", "flags", "first", "nodes"),
    [
        (20, ["--node-cpu=16", "--node-memory=64Gi"], "pods", 2),
        (20, ["--node-cpu=16", "--node-memory=64Gi", "--node-pods=250"], "pods", 1),
        (20, ["--node-cpu=16", "--node-memory=2Gi"], "memory", 6),
        (20, ["--node-cpu=2", "--node-memory=64Gi"], "CPU", 3),
        (200, ["--node-cpu=2", "--node-memory=64Gi"], "CPU", 8),
    ],
)
def test_sizing_counts_agents_memory_and_pods(tmp_path, capsys, agent_millis, flags, first, nodes):
    text = size(tmp_path, capsys, agent_millis, *flags)
    assert f"First to run out: {first}." in text
    assert text.endswith(f": {nodes}\n")
    assert f"CPU used: {60 * (agent_millis + 10)}m" in text
    assert "2580Mi on one machine" in text and "did not measure" not in text


def test_sizing_names_what_no_node_has_enough_of(tmp_path, capsys):
    assert "one has too little memory" in size(tmp_path, capsys, 20, "--node-memory=300Mi")
    assert "its slots are not a run's" in size(tmp_path, capsys, "many")


def test_sizing_says_when_no_number_of_nodes_will_do(report, capsys):
    assert main(["simulate", "--profiles", report, "--size-for", "0.001"]) == 1
    assert "no number of nodes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--size-for", "1"], "--profiles"),
        (["--node-memory", "1Gi"], "--size-for"),
        (["--profiles", "r.json", "--nodes", "2"], "--nodes"),
        (["--profiles", "absent.json"], "absent.json"),
        (["--ghent", "absent"], "absent"),
        (["--plot", "run.doc"], ".png"),
        (["--csv", "absent/run.csv"], "absent"),
    ],
)
def test_bad_options_are_refused_before_any_work(arguments, named, capsys):
    assert main(["simulate", *arguments]) == 2
    assert named in capsys.readouterr().err


@pytest.mark.parametrize("arguments", [["--slots", "0"], ["--v", "nan"], ["--cameras", "10001"]])
def test_impossible_numbers_are_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", *arguments])


@pytest.mark.slow
def test_one_command_redraws_every_figure(tmp_path):
    assert main(["simulate", "--figures", str(tmp_path), "--slots", "2"]) == 0
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [PNG] * 9
    settings = {row["setting"] for row in rows(tmp_path / "sweeps.csv")}
    assert settings == {"min_accuracy", "v", "bandwidth", "compute", "cameras"}
