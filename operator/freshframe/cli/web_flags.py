"""The flags that say where a local run's dashboard listens, and who may use it."""

import argparse
import ipaddress
import os
import re
from pathlib import Path

from freshframe.cli.status import TOKEN_VARIABLE
from freshframe.web import Access
from freshframe_inference.protocol import BadInput

_TOKEN = re.compile(r"[!-~]{16,1024}")
_SITE = re.compile(r"https?://(\*\.)?[a-z0-9-]+(\.[a-z0-9-]+)*(:([0-9]{1,5}|\*))?", re.I | re.A)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the dashboard, from other machines").add_argument
    add(
        "--host",
        metavar="ADDRESS",
        help="the address to listen on, such as 0.0.0.0; off loopback it needs a token",
    )
    add(
        "--token-file",
        metavar="FILE",
        type=Path,
        help=f"the token that every request must bear (with --host, default {TOKEN_VARIABLE})",
    )
    configure_framing(parser)


def configure_framing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--frame-ancestor",
        metavar="SITE",
        action="append",
        default=[],
        help="a site that may show the page in a frame, such as http://home:8123; repeatable",
    )


def access(args: argparse.Namespace) -> Access:
    host = "127.0.0.1" if args.host in (None, "localhost") else args.host.strip("[]")
    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        raise BadInput("BadFlag", "--host must be an IP address, such as 0.0.0.0") from None
    token = _token(args)
    if token is None and not is_loopback:
        raise BadInput(
            "TokenNeeded",
            f"--host {host} needs a token: give --token-file, or set {TOKEN_VARIABLE}. "
            "`openssl rand -hex 16` makes one",
        )
    return Access(host, token, frame_ancestors(args))


def frame_ancestors(args: argparse.Namespace) -> tuple[str, ...]:
    sites = tuple(site.removesuffix("/") for site in args.frame_ancestor)
    if not all(map(_SITE.fullmatch, sites)):
        raise BadInput("BadFlag", "--frame-ancestor must be like http://home:8123, with no path")
    return sites


def _token(args: argparse.Namespace) -> str | None:
    """Without --host, the variable may be meant for `status` and a cluster."""
    source, token = TOKEN_VARIABLE, os.environ.pop(TOKEN_VARIABLE, None)  # no worker inherits it
    if args.token_file:
        source = f"--token-file {args.token_file}"
        try:
            with args.token_file.open(encoding="utf-8-sig", errors="replace") as file:
                token = file.read(4096)
        except OSError as error:
            raise BadInput("BadFlag", f"{source}: {error.strerror}") from None
    elif args.host is None or not token:
        return None
    if not _TOKEN.fullmatch(token := str(token).strip()):
        raise BadInput("BadFlag", f"{source} must hold 16 to 1024 ASCII characters, with no space")
    return token
