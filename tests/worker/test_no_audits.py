"""A stream that asks for no audits pays for none."""

from testbed.live import until
from tests.worker.processes import STREAM, started


def test_no_probe_is_taken_until_audits_are_turned_on(tmp_path, timed):
    with started(tmp_path) as worker:
        worker.assign(STREAM.model_copy(update={"audits": False}))
        with worker.agent():
            first = until(lambda: (totals := worker.report().totals).results and totals)
            until(lambda: worker.report().totals.results >= first.results + 15)
            report = worker.report()
            assert report.totals.profiling_cpu_seconds == first.profiling_cpu_seconds
            if timed:
                assert report.totals.profiling_cpu_seconds < 0.002
            assert report.accuracy is None
            worker.assign(STREAM)
            until(lambda: worker.report().totals.audits)
