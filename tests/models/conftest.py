import argparse
import itertools
from functools import cache

import av
import pytest

from freshframe.resources.catalogue import find_model
from freshframe_inference.commands import export as command
from freshframe_inference.models import load_model
from testbed import needs


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("FRESHFRAME_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("FRESHFRAME_MODEL_PATH", raising=False)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "model.onnx"


@pytest.fixture
def export(file):
    def run(*arguments):
        parser = argparse.ArgumentParser()
        command.configure(parser)
        command.run(parser.parse_args(["-o", str(file), "--resolution=128", *map(str, arguments)]))
        return load_model(find_model(str(file.with_suffix(".yaml"))).config())

    return run


@cache
def frame_of(clip, number):
    with av.open(str(needs.data(f"clips/{clip}"))) as video:
        frame = next(itertools.islice(video.decode(video=0), number, None))
        return frame.to_ndarray(format="bgr24")


@pytest.fixture
def street():
    """Six people, a van and a car."""
    return frame_of("vtest.avi", 300)


@pytest.fixture
def portrait():
    """One large person."""
    return frame_of("one-by-one-person-detection.mp4", 100)
