"""Fuzz the import of Frigate's configuration. Needs atheris.

python hack/fuzz/frigate_files.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import sys
import tempfile
from pathlib import Path

import atheris
from edits import FLAGS, YAML_WORDS, edited

with atheris.instrument_imports(include=["freshframe", "freshframe_inference"]):
    from freshframe.importers.frigate import convert
    from freshframe.resources import AlertRule, VideoStream
    from freshframe.resources.documents import read_documents
    from freshframe_inference.protocol import BadInput

CANARY = "Zq9Zq9"
CAMERA = """cameras:
  a:
    ffmpeg: {inputs: [{path: "rtsp://u:{FRIGATE_PASSWORD}@cam/main", roles: [detect]}]}
"""
SAMPLES = [
    f"""version: 0.16-0
detect: {{enabled: true}}
model: {{labelmap: {{7: car}}}}
notifications: {{enabled: true}}
objects: {{track: [person, car], filters: {{car: {{threshold: 0.8, min_area: 9}}}}}}
{CAMERA}    review: {{alerts: {{labels: [car], required_zones: [z], cutoff_time: 9}}}}
    zones: {{z: {{coordinates: "0,0,1,0,1,1", objects: [car], loitering_time: 5}}}}
""",
    f"""mqtt: {{host: b, port: 1883, user: u, password: "{{FRIGATE_PASSWORD}}"}}
{CAMERA}    detect: {{width: 640, height: 360}}
    objects: {{mask: ["0,0,64,0,64,36"]}}
    record: {{events: {{objects: [person]}}}}
""",
    """go2rtc: {streams: {a: ["ffmpeg:rtsp://cam/a#video=copy"], b: a}}
cameras: {a: {ffmpeg: {inputs: [{path: "rtsp://127.0.0.1:8554/b"}]}}}
""",
]
FOLDER = tempfile.TemporaryDirectory()
FILE = Path(FOLDER.name, "config.yml")


def check(data: bytes) -> None:
    """It is refused, or else its rules fit its streams. Messages never show the password."""
    FILE.write_bytes(edited(SAMPLES, YAML_WORDS, data))
    try:
        configs = [each for _, each in read_documents(FILE, as_text=True) if isinstance(each, dict)]
        drafts = [convert(config, {"FRIGATE_PASSWORD": CANARY}) for config in configs]
    except BadInput:
        return
    for draft in drafts:
        documents = [*draft.public, *draft.private]
        streams = [VideoStream.model_validate(d) for d in documents if d["kind"] == "VideoStream"]
        for rule in (AlertRule.model_validate(d) for d in documents if d["kind"] == "AlertRule"):
            assert rule.fault(streams) is None
        assert CANARY not in f"{draft.notes} {draft.left_out}"


if __name__ == "__main__":
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
