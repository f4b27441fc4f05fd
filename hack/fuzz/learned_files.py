"""Fuzz the reading of what a local run's stream has learned. Needs atheris.

python hack/fuzz/learned_files.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import sys
import tempfile
from pathlib import Path

import atheris
from edits import FLAGS, edited

with atheris.instrument_imports(include=["freshframe", "freshframe_inference"]):
    from freshframe.control.planning.pool_plan import restored_decision
    from freshframe.control.reading import telemetry
    from freshframe.local.learned import LearnedFiles
    from freshframe.resources import VideoStream
    from freshframe.resources.catalogue import CATALOGUE

OPTION = {"model": "yolox-nano", "resolution": 416, "accuracy": 0.9, "evidence": 30}
OPTION |= {"errorRunSeconds": 0.5, "cpuSeconds": 0.02, "cpuVariation": 0.1, "bits": 90000}
PROFILE = {"referenceModel": "yolox-nano", "frameRate": 10, "options": [OPTION]}
PROFILE |= {"activity": {"share": 0.5, "driftRate": 0.2, "frameCpuSeconds": 0.001}}
PROFILE |= {"threading": {"cores": 2, "parallelism": 1.5, "speedup": 1.4}}
STATUS = {"profile": PROFILE, "memory": {"worker": "90Mi", "agent": "40Mi"}, "switchedOff": True}
GATE = {"metadata": {"name": "gate"}, "spec": {"source": {"url": "rtsp://cam"}}}
WORDS = ("null", "[]", "{}", "-1", "0", "1e999", "NaN", "9" * 400, '"\\ud800"', "[" * 2000, "Ei")

FOLDER = tempfile.TemporaryDirectory()
FILES, STREAM = LearnedFiles(Path(FOLDER.name)), VideoStream.model_validate(GATE)
FILES.note(VideoStream.model_validate(GATE | {"status": STATUS}), CATALOGUE)
(FILE,) = Path(FOLDER.name).iterdir()
SAMPLES = [FILE.read_text()]
assert FILES.restored(STREAM, CATALOGUE).status.profile


def check(data: bytes) -> None:
    """The controller can start from whatever is restored."""
    FILE.write_bytes(edited(SAMPLES, WORDS, data))
    stream = FILES.restored(STREAM, CATALOGUE)
    telemetry.restored(stream, 0)
    restored_decision(stream)


if __name__ == "__main__":
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
