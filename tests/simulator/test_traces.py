"""The loaders, on files in the raw formats."""

import numpy as np
import pytest

from freshframe.simulator.traces import load_bitbrains, load_ghent, node_factors
from freshframe_inference.protocol import BadInput
from testbed import needs

HEADER = "Timestamp [ms];\tCPU cores;\tCPU capacity;\tCPU usage [MHZ];\tCPU usage [%];\tMemory\n"


def test_ghent_rates_are_weighted_by_time_and_repeat(tmp_path):
    rows = ((100, 500), (300, 1500), (0, 2000), (1600, 4000))
    (tmp_path / "bus.log").write_text("".join(f"1 1 51.0 3.7 {b} {ms}\n" for b, ms in rows))
    (trace,) = load_ghent(tmp_path)
    assert trace.factors(8, slot_seconds=2) == pytest.approx([0.8, 0, 1.6, 1.6] * 2)


def test_bitbrains_gives_the_free_cpu_and_closes_gaps(tmp_path):
    rows = ((0, 25), (300, 104), (90_000, 80))
    lines = (f"{at};\t2;\t5000;\t1;\t{percent};\t1.6E7\n" for at, percent in rows)
    (tmp_path / "7.csv").write_text(HEADER + "".join(lines))
    (trace,) = load_bitbrains(tmp_path / "7.csv")
    assert trace.factors(3, slot_seconds=300) == pytest.approx([2.25, 0.15, 0.6])


@pytest.mark.parametrize(
    "text", ["", "1 2 3\n", "1 1 1 1 nan 5\n", "1 1 1 1 -4 5\n", "1 1 1 1 0 0\n"]
)
def test_a_broken_trace_is_refused_by_name(tmp_path, text):
    (tmp_path / "bad.log").write_text(text)
    with pytest.raises(BadInput, match=r"bad\.log"):
        load_ghent(tmp_path / "bad.log")


def test_a_folder_without_traces_is_refused(tmp_path):
    with pytest.raises(BadInput, match=r"\*\.csv"):
        load_bitbrains(tmp_path)


def test_the_published_traces_load():
    ghent = load_ghent(needs.data("traces/ghent"))
    assert 8 * ghent[0].amounts.sum() / ghent[0].seconds.sum() == pytest.approx(30e6, rel=0.05)
    for traces in (ghent, load_bitbrains(needs.data("traces/bitbrains"))):
        factors = node_factors(traces, nodes=3, slots=288, slot_seconds=300)
        assert factors.mean(axis=0) == pytest.approx(np.ones(3))
        assert factors.min() > 0
        assert (factors.std(axis=0) > 0.05).all()
