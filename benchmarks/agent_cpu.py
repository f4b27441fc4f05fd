"""The CPU of a real `freshframe agent` against bare decoding: 1080p H.264 at 25 fps, sending 5.

    python -m benchmarks.agent_cpu CLIP

CLIP is scaled to 1080p, encoded as a camera would, and served by GStreamer's RTSP server. The agent
and a process that only decodes read it at the same time. A stand-in worker asks for the frames.
"""

import argparse
import asyncio
import itertools
import os
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import av
import psutil
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

from freshframe_inference.link import messages
from testbed.rtsp_server import RtspServer, recording

CAMERA_FPS, SENT_FPS, KEYFRAME_INTERVAL, CAMERA_BPS = 25, 5, 50, 4_000_000
WARM_UP_SECONDS = 5
BARE_DECODER = """
import av, sys
with av.open(sys.argv[1], options={"rtsp_transport": "tcp"}) as container:
    container.streams.video[0].codec_context.thread_count = 1
    for picture in container.decode(video=0):
        pass
"""


def write_camera_clip(source: Path, path: Path, seconds: float) -> None:
    """Encode one group of pictures, and repeat it."""
    with av.open(source) as footage, av.open(path, "w") as output:
        stream = output.add_stream("libx264", CAMERA_FPS, {"preset": "veryfast", "bf": "0"})
        stream.width, stream.height, stream.bit_rate = 1920, 1080, CAMERA_BPS
        stream.codec_context.thread_count = 1
        packets = []
        for index, picture in zip(range(KEYFRAME_INTERVAL), footage.decode(video=0), strict=False):
            picture = picture.reformat(1920, 1080, "yuv420p", dst_colorspace="itu709")
            picture.pts, picture.time_base, picture.pict_type = index, Fraction(1, CAMERA_FPS), 0
            stream.codec_context.colorspace = picture.colorspace
            packets += stream.encode(picture)
        packets += stream.encode()
        for index in range(round(seconds * CAMERA_FPS)):
            original = packets[index % len(packets)]
            packet = av.Packet(bytes(original))
            packet.stream, packet.time_base = stream, Fraction(1, CAMERA_FPS)
            packet.pts = packet.dts = index
            packet.is_keyframe = original.is_keyframe
            output.mux(packet)


class StandInWorker:
    def __init__(self, resolution: int) -> None:
        self.frames = 0
        self.newest_number = 0
        self._resolution = resolution

    async def serve(self, agent: ServerConnection) -> None:
        terms = messages.Terms(
            boot_id="benchmark", resolution=self._resolution, bandwidth_bps=1e9, on_demand=True
        )
        await agent.send(terms.to_json())
        await agent.send(messages.Demand(after_seconds=0).to_json())
        turns = itertools.count(time.monotonic(), 1 / SENT_FPS)
        try:
            async for message in agent:
                now = time.monotonic()
                if isinstance(message, bytes):
                    self.frames += 1
                    self.newest_number = messages.Upload.unpack(message).number
                    turn = next(turn for turn in turns if turn > now)
                    await agent.send(messages.Demand(after_seconds=turn - now).to_json())
                else:
                    clock = messages.Heartbeat.model_validate_json(message).clock
                    await agent.send(messages.Echo(agent_clock=clock, worker_clock=now).to_json())
        except ConnectionClosed:
            return


async def measure(camera_url: str, resolution: int, seconds: float) -> None:
    worker = StandInWorker(resolution)
    async with serve(worker.serve, "127.0.0.1", 0) as server:
        environment = {
            "FRESHFRAME_SOURCE_URL": camera_url,
            "FRESHFRAME_TOKEN": "benchmark",
            "FRESHFRAME_WORKER_URL": f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}",
        }
        bare = psutil.Popen([sys.executable, "-c", BARE_DECODER, camera_url])
        agent = psutil.Popen(
            [sys.executable, "-m", "freshframe", "agent"],
            env=os.environ | environment,
            stderr=subprocess.DEVNULL,
        )

        def counters() -> list[float]:
            cpu_seconds = [sum(process.cpu_times()[:2]) for process in (agent, bare)]
            return [*cpu_seconds, worker.frames, worker.newest_number]

        try:
            await asyncio.sleep(WARM_UP_SECONDS)
            before = counters()
            await asyncio.sleep(seconds)
            after, resident_bytes = counters(), agent.memory_info().rss
            if not before[2] or bare.poll() is not None:
                sys.exit("the agent or the bare decoder was not running throughout")
        finally:
            for process in (agent, bare):
                process.kill()
                process.wait()
    agent_cpu, bare_cpu, sent, decoded = (
        (b - a) / seconds for a, b in zip(before, after, strict=True)
    )
    print(
        f"{resolution} pixels: decoded {decoded:.1f} fps, sent {sent:.1f} fps;"
        f" agent {1000 * agent_cpu:.0f}m, bare decoding {1000 * bare_cpu:.0f}m,"
        f" ratio {agent_cpu / bare_cpu:.2f}; agent's memory {resident_bytes / 2**20:.0f} MiB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="footage from a fixed camera")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--resolutions", type=int, nargs="+", default=[256, 416, 640])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        clip = Path(folder, "camera.mp4")
        write_camera_clip(args.clip, clip, seconds=args.seconds + 2 * WARM_UP_SECONDS)
        with RtspServer({"/main": recording(clip)}) as camera:
            for resolution in args.resolutions:
                asyncio.run(measure(camera.url("/main"), resolution, args.seconds))


if __name__ == "__main__":
    main()
