"""What counts against a share: helper threads' CPU, or a device's time alone."""

import threading
import time

import numpy as np
import pytest

from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.models import load_model
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.host import Host
from testbed.live import until
from tests.worker.processes import STREAM, started


def burn(seconds):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


async def test_the_cpu_of_helper_threads_belongs_to_the_job_and_is_no_overhead(timed):
    def job():
        helper = threading.Thread(target=burn, args=[0.08])
        helper.start()
        burn(0.1)
        helper.join()

    shares = Shares(Host())
    if shares.host.cores == 1:
        pytest.skip("needs Linux and two cores")
    shares.meter(on_device=False, threads=2)
    began = time.process_time() - shares.serving.compute_seconds
    shares.end_start_up()
    await shares.serving.run(job)
    computed, overhead = shares.serving.compute_seconds, shares.overhead_cpu_seconds
    assert computed > 0.17 and shares.serving.parallelism > 1.5
    assert computed + overhead < time.process_time() - began + 0.01, "some is counted twice"
    if timed:  # and no thread of an earlier test is at work
        assert computed == pytest.approx(0.18, abs=0.03)
        assert shares.serving.parallelism == pytest.approx(1.8, abs=0.3)
        assert overhead < 0.03


async def test_on_a_device_only_the_models_runs_count():
    model, shares = load_model(CATALOGUE["demo-small"].config()), Shares(Host())
    shares.meter(on_device=True, threads=1)
    shares.end_start_up()
    burn(0.02)
    await shares.serving.run(burn, 0.02)
    assert (shares.live_wait_seconds(), shares.device_seconds) == (0, 0)
    assert shares.cpu_seconds > 0.04

    started_at = time.perf_counter()
    await shares.serving.run(model.infer, np.zeros((192, 192, 3), np.uint8), 0.5)
    assert 0 < shares.serving.compute_seconds < time.perf_counter() - started_at
    assert shares.device_seconds == shares.serving.compute_seconds


def test_a_worker_takes_up_threads_and_lets_them_go_while_it_serves(tmp_path):
    def threading_of(worker):
        return (profile := worker.report().profile) and profile.threading

    if Host().cores == 1:
        pytest.skip("needs Linux and two cores")
    stream = STREAM.model_copy(update={"models": STREAM.models[:1], "resolutions": (192,)})
    with started(tmp_path) as worker, worker.agent():
        worker.assign(stream, threads=2)
        until(lambda: (known := threading_of(worker)) and known.speedup)
        worker.assign(stream, threads=1)
        until(lambda: threading_of(worker).speedup is None)
        results = worker.report().totals.results
        until(lambda: worker.report().totals.results > results)
        assert threading_of(worker).parallelism == 1
