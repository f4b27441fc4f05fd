"""Check manifests, and print them as a JSON list with every default filled in.

Secrets, and camera URLs that may hold a password, are masked.
"""

import argparse
import json
import re
from pathlib import Path
from typing import Any

from freshframe.resources import VideoStream
from freshframe.resources.manifests import Object, load_manifests
from freshframe_inference.protocol import BadInput, may_hold_password

_LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "manifests", metavar="MANIFEST", nargs="+", type=Path, help="a file or folder"
    )


def run(args: argparse.Namespace) -> None:
    objects = load_manifests(args.manifests).objects
    if not objects:
        names = ", ".join(map(str, args.manifests))
        raise BadInput("InvalidManifest", f"{names}: holds no FreshFrame resource")
    print(json.dumps([_normalised(thing) for thing in objects], indent=2))


def _normalised(thing: Object) -> dict[str, Any]:
    document = thing.to_dict()
    document.pop("status", None)
    # kubectl keeps a copy of the whole manifest there, passwords and all.
    document["metadata"].get("annotations", {}).pop(_LAST_APPLIED, None)
    if isinstance(thing, VideoStream):
        document["spec"]["source"]["url"] = _masked(thing.spec.source.url)
    return {"apiVersion": document.pop("apiVersion"), "kind": document.pop("kind"), **document}


def _masked(url: str) -> str:
    if not may_hold_password(url):
        return url
    scheme, separator, rest = url.partition("://")
    user, at, place = (rest if separator else url).rpartition("@")
    if "=" in user:  # that `@` may be inside a password in the query
        place = "***"
    start = scheme + separator if separator else ""
    return start + ("***@" if at else "") + re.sub(r"(?s)([?=]).*", r"\1***", place)
