"""What a test needs from outside the checkout. If absent: a skip, but a failure under CI=true."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("FRESHFRAME_TEST_DATA", ROOT.parent / "shared" / "data"))
FRESHFRAME = [sys.executable, "-m", "freshframe"]


def missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def data(relative):
    path = DATA / relative
    if not path.exists():
        missing(f"needs the test data file {relative} (set FRESHFRAME_TEST_DATA)")
    return path


def program(name):
    return shutil.which(name) or missing(f"needs the program {name}")


def module(name):
    if importlib.util.find_spec(name) is None:
        missing(f"needs the Python package {name}")
