"""A process gives back what a burst of work took, but not in the midst of it."""

import platform
import subprocess
import sys

import pytest

from freshframe_inference.process.memory import Bursts

MIB = 2**20
BURST = """
import time
from freshframe_inference.process import memory

def held(test):
    while not test((memory.held_bytes() or 0) / 2**20):
        time.sleep(0.01)

memory._CHECK_SECONDS = 0.01
memory._LONGEST_BURST_SECONDS = 0.1
memory.keep_small()
blocks = [b"x" * 2**20 for _ in range(100)]
held(lambda mebibytes: mebibytes > 100)
del blocks[:-1]
held(lambda mebibytes: mebibytes < 30)
"""


def trims(checks):
    """At which of these (mebibytes, CPU seconds), two seconds apart."""
    bursts, found = Bursts(), []
    bursts.restart(10 * MIB)
    for number, (mebibytes, cpu_seconds) in enumerate(checks):
        if bursts.is_over(mebibytes * MIB, cpu_seconds, 2):
            bursts.restart(10 * MIB)
            found.append(number)
    return found


def test_it_trims_once_when_a_burst_ends():
    assert trims([(10, 0.01), (40, 0.2), (40, 0.15), (40, 0.01), (10, 0.001)]) == [3]


def test_steady_work_is_trimmed_once_a_minute_and_so_is_a_steady_heap():
    assert trims([(40, 0.2)] * 70) == [29, 59]
    assert trims([(11, 0.2), (11, 0.01)] * 35) == [29, 59]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_freed_memory_below_a_kept_block_goes_back_and_is_no_longer_counted():
    subprocess.run([sys.executable, "-c", BURST], check=True, timeout=60)
