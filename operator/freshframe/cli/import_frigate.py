"""Turn a Frigate configuration into manifests, and list all that was left out.

{FRIGATE_...} variables are taken from the environment, and from the file's environment_vars.
"""

import argparse
import os
from pathlib import Path

from freshframe.cli.drafts import add_secrets_flag, hand_over, report
from freshframe.importers.frigate import convert
from freshframe.resources.documents import read_documents
from freshframe_inference.protocol import BadInput


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", type=Path, help="Frigate's config.yml")
    parser.add_argument(
        "--restream",
        metavar="HOST",
        help="where Frigate runs: read its go2rtc streams from there, not from the cameras",
    )
    add_secrets_flag(parser)


def run(args: argparse.Namespace) -> None:
    documents = [document for _, document in read_documents(args.config, as_text=True)]
    if len(documents) != 1 or not isinstance(documents[0], dict) or "cameras" not in documents[0]:
        message = f"{args.config}: a Frigate configuration is one YAML document with `cameras`"
        raise BadInput("InvalidConfig", message)
    draft = convert(documents[0], os.environ, args.restream)
    if not draft.stream_names:
        report("Left out", draft.left_out)
        raise BadInput("InvalidConfig", f"{args.config}: no camera could be imported")
    hand_over(draft, args.secrets)
