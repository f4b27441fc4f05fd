"""Ask ONVIF cameras for their streams, and print a VideoStream for each.

Give one camera's address, or the network interface on which to look for all of them.
"""

import argparse
import asyncio
import getpass
import re
import sys
from dataclasses import replace
from pathlib import Path

from freshframe.cli.drafts import add_secrets_flag, hand_over, report
from freshframe.importers.draft import Draft
from freshframe.importers.onvif import ws_discovery
from freshframe.importers.onvif.camera import CameraDescription, ask
from freshframe.importers.onvif.views import add_camera
from freshframe.resources.stream import STREAM_NAME_PATTERN, STREAM_NAME_RULE
from freshframe_inference.protocol import BadInput, Fault, address
from freshframe_inference.protocol.address import Address, Login


def configure(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("address", nargs="?", metavar="ADDRESS", help="HOST, HOST:PORT or a URL")
    where.add_argument(
        "--interface", help="find cameras by WS-Discovery here, and try the login on each"
    )
    login = parser.add_mutually_exclusive_group()
    login.add_argument("--username", help="the password is asked for, or read from standard input")
    login.add_argument(
        "--credentials",
        type=Path,
        metavar="DIR",
        help="a folder with the files `username` and `password`",
    )
    parser.add_argument("--name", help="the stream's name (default: from the camera's address)")
    parser.add_argument(
        "--stream-port",
        type=int,
        metavar="PORT",
        help="the port that leads to its video, where a router forwards another than it names",
    )
    add_secrets_flag(parser)


def run(args: argparse.Namespace) -> None:
    if args.name and not re.fullmatch(STREAM_NAME_PATTERN, args.name):
        raise BadInput("BadArgument", STREAM_NAME_RULE)
    if args.stream_port is not None and not 0 < args.stream_port < 2**16:
        raise BadInput("BadArgument", "--stream-port must be from 1 to 65535")
    if args.address is not None:
        cameras = [_camera_at(args.address)]
    elif not (cameras := ws_discovery.find_devices(args.interface)):
        advice = "switch on ONVIF discovery in their settings, or give an address"
        raise Fault("NoCameras", f"no camera answered on {args.interface}: {advice}")
    login = _login(args)
    cameras = [replace(camera, login=login or camera.login) for camera in cameras]
    draft = Draft()
    answers = asyncio.run(_ask_all(cameras, args.stream_port))
    for camera, answer in zip(cameras, answers, strict=True):
        if isinstance(answer, CameraDescription):
            place = camera.host if answer.is_forwarded else camera.endpoint[0]
            add_camera(draft, args.name or f"camera-{place}", camera, answer)
        elif args.interface:
            draft.left_out.append(str(answer))
        else:
            raise answer
    if not draft.stream_names:
        report("Left out", draft.left_out)
        raise Fault("NoStreams", "no camera gave a stream")
    hand_over(draft, args.secrets)


async def _ask_all(
    cameras: list[Address], stream_port: int | None
) -> list[CameraDescription | Fault]:
    async def answer(camera: Address) -> CameraDescription | Fault:
        try:
            return await ask(camera, stream_port)
        except Fault as fault:
            return fault

    return await asyncio.gather(*map(answer, cameras))


def _camera_at(text: str) -> Address:
    scheme, rest = address.split_scheme(text)
    if scheme not in ("", "http", "https"):
        message = "give the camera's ONVIF address, such as 192.168.1.64:80, not a stream's URL"
        raise BadInput("InvalidURL", message)
    return Address.parse(f"{scheme or 'http'}://{rest}")


def _login(args: argparse.Namespace) -> Login | None:
    if args.credentials:
        return Login(*(_read(args.credentials / key) for key in ("username", "password")))
    if not args.username:
        return None
    try:
        password = getpass.getpass() if sys.stdin.isatty() else input()
    except EOFError:
        raise BadInput("MissingSetting", "no password came on standard input") from None
    return Login(args.username, password.rstrip("\r"))


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError):
        raise BadInput("SecretMissing", f"{path} is absent, or holds no text") from None
