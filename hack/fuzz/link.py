"""Fuzz the reading of what an agent and its worker send each other. Needs atheris.

python hack/fuzz/link.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import contextlib
import math
import sys

import atheris
import numpy as np
from pydantic import ValidationError

with atheris.instrument_imports(include=["freshframe_inference"]):
    from freshframe_inference.imaging.geometry import Region
    from freshframe_inference.link import evidence, messages
    from freshframe_inference.link.observation import Motion, Observation
    from freshframe_inference.protocol import BadInput, SourceInfo, State

_TRACK = messages.TrackState(key=1, id="a", label="person", score=0.5, box=(0.1, 0.1, 0.2, 0.3))
_INFO = SourceInfo(codec="h264", width=640, height=360, fps=10)
_WATCH = messages.WatchTerms(fixed_size=(320, 320), zones=(((0, 0), (1, 0), (1, 1)),))
MESSAGES = [
    messages.Heartbeat(clock=1, source=State(ok=True, reason="Connected"), info=_INFO),
    messages.Tracks(frame=3, tracks=(_TRACK,)),
    messages.Terms(boot_id="b", resolution=320, bandwidth_bps=1e6, on_demand=True, watch=_WATCH),
    messages.Demand(after_seconds=0.1),
    messages.Journal(of_alerts=True, worker="w", series="s"),
    messages.JournalKept(of_alerts=True, sequence=1),
    messages.EvidenceRequest(alert="a", kind="clip", is_new=True, of_objects=True),
    messages.Echo(agent_clock=1, worker_clock=2),
]
SAMPLES = [
    b"",
    messages.Upload(False, 1, 2.0, 320, 640, 360, b"jpeg").pack(),
    messages.Journal(of_alerts=True, events=("{}",)).pack(),
    evidence.Part("a", "clip", 2, 8, b"mp4").pack(),
    Observation(
        *(1, 2.0, (640, 360), (640, 360), 320),
        motions={1: Motion(0.1, 0.2, 1)},
        regions=((Region((0, 0, 0.5, 0.5), 1), b"jpeg"),),
        moving=np.ones((3, 5), np.uint8),
        picture=b"jpeg",
    ).pack(),
    *(message.to_json().encode() for message in MESSAGES),
]


def check(data: bytes) -> None:
    """The input is a change to a valid message: which, where, how many bytes go, and what comes."""
    which, at, cut = data[:3].ljust(3, b"\0")
    sample = SAMPLES[which % len(SAMPLES)]
    message = sample[:at] + data[3:] + sample[at + cut :]
    with contextlib.suppress(BadInput):
        upload = messages.Upload.unpack(message)
        assert messages.Upload.unpack(upload.pack()) == upload
    with contextlib.suppress(BadInput):
        part = evidence.Part.unpack(message)
        assert part.offset + len(part.data) <= part.total
        assert evidence.Part.unpack(part.pack()) == part
    with contextlib.suppress(BadInput, ValidationError):
        journal = messages.Journal.unpack(message)
        assert messages.Journal.unpack(journal.pack()) == journal
    with contextlib.suppress(BadInput):
        check_observation(Observation.unpack(message), len(message))
    for reader in (messages.TO_WORKER, messages.TO_AGENT):
        try:
            said = reader.validate_json(message)
        except ValidationError:
            continue
        # Each side passes on what it has read: tracks to the next worker, states to the operator.
        assert reader.validate_json(said.to_json()) == said


def check_observation(seen: Observation, length: int) -> None:
    numbers = [number for motion in seen.motions.values() for number in motion]
    numbers += [number for region, _ in seen.regions for number in (*region.box, region.wanted)]
    assert all(map(math.isfinite, [seen.captured_at, *numbers]))
    packed = seen.pack()
    assert len(packed) <= length
    assert Observation.unpack(packed).pack() == packed


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
