"""The file of `--report` over a long run."""

import json
from pathlib import Path

from freshframe.control.view import PoolView, Slot, View
from freshframe.control.writing.status import with_pool_status, with_stream_status
from freshframe.local import report
from testbed import needs
from tests.control.states import planned, pool, serving


def written_bytes():
    if not (counters := Path("/proc/self/io")).exists():
        needs.missing("needs Linux's count of the bytes written")
    return int(dict(line.split(": ") for line in counters.read_text().splitlines())["wchar"])


def test_a_slot_writes_no_more_late_in_a_run_and_the_file_is_always_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MAX_SLOTS", 200)
    monkeypatch.setattr(report, "_WHOLE_BYTES", 4000)
    edge, gate = planned(pool(), serving())
    streams, resource = (with_stream_status(gate, edge, True),), with_pool_status(edge)
    views = [View(), View({}, {"default": PoolView(resource, edge.problem, edge.plan, 0)})]
    (path := tmp_path / "report.json").touch()
    run, sizes = report.RunReport(), []
    for index in range(450):
        run.add(Slot(index, resource, streams, {}))
        before = written_bytes()
        run.write_newest(path, views[index % 2])
        sizes.append(written_bytes() - before)
        if index % 7 == 0:
            found = json.loads(path.read_text())
            assert [slot["index"] for slot in found["slots"][-2:]] == [index - 1, index][
                not index :
            ]
            assert ("problem" in found) == bool(index % 2)
    assert max(sizes[300:400]) <= max(sizes[:20])
    assert len(json.loads(path.read_text())["slots"]) < 400
    run.write(path, View())
    assert len(json.loads(path.read_text())["slots"]) == 200
