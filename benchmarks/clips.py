"""What keeping a clip's lead-in costs an agent, beside the decoding that it does anyway.

    python -m benchmarks.clips CLIP

The clip is made into 70 s of a camera's H.264, at 1280x720 and 15 fps. Both costs are timed frame
by frame in one pass. An agent does more than decode, so its share is lower than this.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

from freshframe_inference.camera import Frame
from freshframe_inference.camera.clips.tape import Tape
from freshframe_inference.camera.file import VideoFile

FPS, SECONDS = 15, 70
CAMERAS = ((2, "2M"), (60, "2M"), (60, "6M"))
"""The seconds between keyframes, and the bits a second."""


def encode(clip: Path, path: Path, keyframe_seconds: int, rate: str) -> None:
    options = f"-t {SECONDS} -an -vf scale=1280:720,fps={FPS} -preset superfast -threads 1 -bf 0"
    options += (
        f" -g {keyframe_seconds * FPS} -sc_threshold 0 -b:v {rate} -maxrate {rate} -bufsize {rate}"
    )
    command = ["ffmpeg", "-v", "error", "-y", "-stream_loop", "-1", "-i", clip]
    subprocess.run([*command, *options.split(), path], check=True)


def measure(path: Path) -> str:
    tape, keeping, counting, most_bytes, began = Tape(), 0.0, 0.0, 0, time.thread_time()
    for number, capture in enumerate(VideoFile(path).read()):
        capture = capture._replace(captured_at=number / FPS)
        frame, before = Frame(number, capture.captured_at, capture.picture), time.thread_time()
        tape.add(capture, frame)
        keeping += (after := time.thread_time()) - before
        held = sum(each.size_bytes or len(each.packets[0][1]) for each in tape.held())
        most_bytes, counting = max(most_bytes, held), counting + time.thread_time() - after
    decoding = time.thread_time() - began - keeping - counting
    return (
        f"{keeping / decoding:.1%} of the CPU of decoding, and at most {most_bytes / 2**20:.1f} MiB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path)
    clip = parser.parse_args().clip
    with tempfile.TemporaryDirectory() as folder:
        for keyframe_seconds, rate in CAMERAS:
            encode(clip, path := Path(folder) / "camera.mp4", keyframe_seconds, rate)
            print(f"{rate}bit/s, keyframes {keyframe_seconds} s apart: {measure(path)}", flush=True)


if __name__ == "__main__":
    main()
