"""Feed one camera to its worker. The stream's agent token comes from FRESHFRAME_TOKEN.

The camera's URL comes from FRESHFRAME_SOURCE_URL, where no process list shows its password.
Those of its substreams come from FRESHFRAME_SOURCE_SUBSTREAMS, one to a line.
"""

import argparse
import asyncio
import functools
import gc
import os
from collections.abc import Callable
from pathlib import Path

from freshframe_inference.agent.sender import Agent
from freshframe_inference.agent.transport import Dialer, WebSocket
from freshframe_inference.camera import Camera
from freshframe_inference.camera.substreams import SwitchingCamera
from freshframe_inference.process import logs, metrics
from freshframe_inference.process.lifetime import end_with_parent, stop_signal
from freshframe_inference.protocol import BadInput, address, may_hold_password


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--worker",
        metavar="URL",
        default=os.environ.get("FRESHFRAME_WORKER_URL"),
        help="the stream's Service, as http://host:port (or FRESHFRAME_WORKER_URL)",
    )
    parser.add_argument("--source", metavar="URL", help="a camera or device with no password")
    parser.add_argument(
        "--credentials",
        metavar="DIR",
        type=Path,
        default=os.environ.get("FRESHFRAME_CREDENTIALS_DIR"),
        help="a folder with the files username and password (or FRESHFRAME_CREDENTIALS_DIR)",
    )
    parser.add_argument("--metrics", metavar="HOST:PORT", help="serve Prometheus metrics there")


def run(args: argparse.Namespace) -> None:
    end_with_parent()
    if args.source and may_hold_password(args.source):
        raise BadInput("BadSource", "--source would show a password: set FRESHFRAME_SOURCE_URL")
    source = args.source or _required("FRESHFRAME_SOURCE_URL")
    token = _required("FRESHFRAME_TOKEN")
    worker_url = _worker_url(args.worker)
    root = os.environ.get("FRESHFRAME_FILE_ROOT")
    substreams = _substream_urls()
    logs.configure()
    make = functools.partial(SwitchingCamera, substream_urls=substreams) if substreams else Camera
    camera = functools.partial(
        make,
        source,
        credentials_dir=args.credentials,
        file_root=Path(root) if root else None,
        allow_devices=not root,
    )
    feed = _Feed(camera, functools.partial(WebSocket.open, worker_url, token))
    if args.metrics:
        _serve_metrics(args.metrics, feed)
    gc.freeze()
    asyncio.run(_run_until_stopped(feed))


class _Feed:
    """A suspension ends the camera and the agent, with all that they hold, and new ones follow."""

    def __init__(self, make_camera: Callable[[], Camera], dialer: Dialer) -> None:
        self._make_camera, self._dialer = make_camera, dialer
        self._was_answered = False
        self._renew()

    async def run(self) -> None:
        while True:
            with self.camera:
                async with asyncio.TaskGroup() as tasks:
                    sending = tasks.create_task(self._agent.run())
                    await self._agent.uplink.suspended.wait()
                    sending.cancel()
            self._was_answered = True
            self._renew()
            await self._agent.uplink.until_resumed()

    def sample(self) -> metrics.AgentSample:
        agent = self._agent
        return metrics.AgentSample(
            frames_sent=agent.frames_sent,
            bytes_sent=agent.bytes_sent,
            linked=agent.uplink.connection is not None,
            has_linked=agent.uplink.has_linked or self._was_answered,
        )

    def _renew(self) -> None:
        self.camera = self._make_camera()
        self._agent = Agent(self.camera, self._dialer)


def _required(variable: str) -> str:
    if not (value := os.environ.get(variable, "").strip()):
        raise BadInput("MissingSetting", f"{variable} is not set")
    return value


def _substream_urls() -> list[str]:
    lines = os.environ.get(address.SUBSTREAMS_VARIABLE, "").split("\n")
    try:
        return [address.normalise_substream(line) for line in lines if line.strip()]
    except ValueError as error:
        raise BadInput("InvalidURL", f"each of {address.SUBSTREAMS_VARIABLE} {error}") from None


def _worker_url(given: str | None) -> Callable[[], str]:
    if file := os.environ.get("FRESHFRAME_WORKER_URL_FILE"):
        return Path(file).read_text
    if not given or not given.startswith(("http://", "https://")):
        raise BadInput("MissingSetting", "--worker must be the stream's address, http://host:port")
    return lambda: given


def _serve_metrics(where: str, feed: _Feed) -> None:
    host, _, port = where.rpartition(":")
    if not port.isdigit() or int(port) > 65535:
        raise BadInput("BadAddress", f"--metrics must be HOST:PORT, not {where}")
    metrics.serve_agent(
        host.strip("[]") or "127.0.0.1", int(port), lambda: feed.camera, feed.sample
    )


async def _run_until_stopped(feed: _Feed) -> None:
    async with asyncio.TaskGroup() as tasks:
        feeding = tasks.create_task(feed.run())
        await stop_signal().wait()
        feeding.cancel()
