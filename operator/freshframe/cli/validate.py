"""Check manifests, and print them as a JSON list with every default filled in.

All that may be a password is masked. Parts that can have no effect get a warning.
"""

import argparse
import json
import sys
from pathlib import Path

from freshframe.resources import checks
from freshframe.resources.manifests import load_manifests
from freshframe.resources.masking import masked
from freshframe_inference.protocol import BadInput


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "manifests", metavar="MANIFEST", nargs="+", type=Path, help="a file or folder"
    )


def run(args: argparse.Namespace) -> None:
    manifests = load_manifests(args.manifests)
    if not manifests.objects:
        names = ", ".join(map(str, args.manifests))
        raise BadInput("InvalidManifest", f"{names}: holds no FreshFrame resource")
    if refusals := [line for thing in manifests.objects for line in checks.refusals(thing)]:
        raise BadInput("InvalidManifest", "\n".join(refusals))
    for rule in manifests.rules:
        # Its streams may be in other files.
        if (fault := rule.fault(manifests.streams)) and fault.reason != "NoStreams":
            raise BadInput("InvalidManifest", f"AlertRule {rule.name}: {fault.message}")
    for stream in manifests.streams:
        for warning in checks.warnings(stream):
            print(f"Warning: {warning}", file=sys.stderr)
    print(json.dumps([masked(thing) for thing in manifests.objects], indent=2))
