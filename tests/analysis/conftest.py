import itertools
import json
import logging
from pathlib import Path
from typing import NamedTuple

import pytest

from freshframe.cli.main import main
from freshframe_inference.replay.playback import Recording
from tests.camera.footage import write_clip


class Outcome(NamedTuple):
    status: int
    printed: str
    errors: str
    results: list[dict]
    events: list[dict]
    slots: list[dict]

    def frames(self, stream=None):
        return [result["frame"] for result in self.results if stream in (None, result["stream"])]

    def row(self, stream):
        """The words of its line in the summary."""
        return next(row for row in map(str.split, self.printed.splitlines()) if row[0] == stream)

    def entries(self, stream):
        return [each for slot in self.slots for each in slot["streams"] if each["name"] == stream]


@pytest.fixture(scope="session")
def images():
    """Six seconds of a drawn street, at 640x360 and 10 fps. People and cars cross its middle."""
    frames = itertools.islice(Recording("demo://near"), 60)
    return [frame.picture.to_ndarray().copy() for frame in frames]


@pytest.fixture(scope="session")
def street(images, tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("clips") / "street.mp4", images, fps=10)


@pytest.fixture(scope="session")
def short(images, tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("clips") / "short.mp4", images[:20], fps=10)


@pytest.fixture
def analyze(tmp_path, monkeypatch, capsys, caplog):
    """Runs the command in `tmp_path`. `model` goes with files; a manifest needs None."""

    def lines(name):
        return [*map(json.loads, Path(name).read_text().splitlines())]

    def run(*arguments, model="demo-small"):
        outputs = {"--results": "results.jsonl", "--events": "events.jsonl", "--report": "report"}
        for name in outputs.values():
            Path(name).write_text("")
        flags = [*itertools.chain(*outputs.items()), *(("--model", model) if model else ())]
        status = main(["analyze", *map(str, [*flags, *arguments])])
        results, events, reports = map(lines, outputs.values())
        slots = reports[0]["slots"] if reports else []
        return Outcome(status, *capsys.readouterr(), results, events, slots)

    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.NOTSET, "freshframe_inference")  # to undo the command's level later
    return run
