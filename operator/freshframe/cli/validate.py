"""Check manifests, and print them as a JSON list with every default filled in.

Secrets, and camera URLs that may hold a password, are masked.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from freshframe.resources import VideoStream
from freshframe.resources.manifests import Object, load_manifests
from freshframe_inference.protocol import BadInput, address

_LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "manifests", metavar="MANIFEST", nargs="+", type=Path, help="a file or folder"
    )


def run(args: argparse.Namespace) -> None:
    manifests = load_manifests(args.manifests)
    if not manifests.objects:
        names = ", ".join(map(str, args.manifests))
        raise BadInput("InvalidManifest", f"{names}: holds no FreshFrame resource")
    for stream in manifests.streams:
        source = stream.spec.source
        urls = {f"substreams[{n}].url": each.url for n, each in enumerate(source.substreams)}
        for field, url in {"url": source.url, **urls}.items():
            try:
                address.check(url)
            except BadInput as error:
                message = f"VideoStream {stream.name}: spec.source.{field}: {error}"
                raise BadInput("InvalidManifest", message) from None
    for rule in manifests.rules:
        # Its streams may be in other files.
        if (fault := rule.fault(manifests.streams)) and fault.reason != "NoStreams":
            raise BadInput("InvalidManifest", f"AlertRule {rule.name}: {fault.message}")
    print(json.dumps([_normalised(thing) for thing in manifests.objects], indent=2))


def _normalised(thing: Object) -> dict[str, Any]:
    document = thing.to_dict()
    document.pop("status", None)
    # kubectl keeps a copy of the whole manifest there, passwords and all.
    document["metadata"].get("annotations", {}).pop(_LAST_APPLIED, None)
    if isinstance(thing, VideoStream):
        source = document["spec"]["source"]
        for each in (source, *source.get("substreams", ())):
            each["url"] = address.mask(each["url"])
    return {"apiVersion": document.pop("apiVersion"), "kind": document.pop("kind"), **document}
