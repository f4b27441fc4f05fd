"""Waiting on a condition, never on the clock."""

import time

import httpx

from testbed.live import PATIENCE_SECONDS


def eventually(check, seconds=PATIENCE_SECONDS, interval=0.25):
    """The first true value of `check`, which may also fail by an assertion or a missing field."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if value := check():
                return value
            failure = AssertionError(f"the check gave {value!r}")
        except (AssertionError, LookupError, httpx.TransportError) as error:
            failure = error
        if time.monotonic() > deadline:
            raise AssertionError(f"not so after {seconds} s: {failure!r}") from failure
        time.sleep(interval)
