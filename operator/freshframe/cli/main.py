"""Finds the command, and turns what goes wrong into one message and an exit status."""

import argparse
import importlib
import importlib.metadata
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from freshframe_inference.protocol import BadInput, Fault, may_hold_password

COMMANDS = {
    "demo": "run the whole loop on the built-in scenes",
    "run": "run the whole loop on this machine",
    "analyze": "play video files through the whole loop, faster than they were recorded",
    "validate": "check manifests and print them normalised",
    "discover": "ask ONVIF cameras for their streams, and print manifests",
    "import-frigate": "turn a Frigate configuration into manifests",
    "probe": "open a camera and print what it sends",
    "infer": "run one frame through one model",
    "plan": "plan one slot",
    "simulate": "plan many slots over capacity traces",
    "status": "show a pool at a glance",
    "events": "list events, or follow them",
    "counts": "sum line crossings by hour or day",
    "export": "export a torch model to ONNX",
    "operator": "run the Kubernetes operator",
    "store": "add a model file to a cluster that has no internet",
    "worker": "run one stream's inference worker",
    "agent": "feed one camera to its worker",
}
INFERENCE_COMMANDS = {"probe", "export", "worker", "agent"}


def become_inference_command(arguments: Sequence[str]) -> NoReturn:
    """Replace this process with a command of the inference side, which we may not import."""
    os.execv(sys.executable, [sys.executable, "-P", "-m", "freshframe_inference", *arguments])


def _without_password(arguments: Sequence[str]) -> list[str]:
    """Move a camera's URL to the environment, where no process list shows its password."""
    secret = [word for word in arguments if "://" in word and may_hold_password(word)]
    if len(secret) != 1:
        return list(arguments)
    os.environ["FRESHFRAME_SOURCE_URL"] = secret[0]
    return [word for word in arguments if word != secret[0]]


def _top_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="freshframe", description="Fresh, correct results from more cameras than one box fits."
    )
    parser.add_argument("--version", action="version", version=_version())
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _parse(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> argparse.Namespace:
    """Like `parse_args`, but it does not repeat a stray word, which may be a password."""
    parsed, stray = parser.parse_known_args(arguments)
    if stray:
        flags = [word.partition("=")[0] for word in stray if word.startswith("--")]
        parser.error(f"unrecognized arguments: {' '.join(flags) or f'{len(stray)} too many'}")
    return parsed


def _version() -> str:
    return importlib.metadata.version("freshframe")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Only its module is imported, which keeps every start quick."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if not arguments or arguments[0] not in COMMANDS:
        _top_parser().parse_args(arguments)
    name = arguments[0]
    if name in INFERENCE_COMMANDS:
        become_inference_command(_without_password(arguments) if name == "probe" else arguments)
    try:
        command = importlib.import_module(f"freshframe.cli.{name.replace('-', '_')}")
        parser = argparse.ArgumentParser(prog=f"freshframe {name}", description=command.__doc__)
        command.configure(parser)
        command.run(_parse(parser, arguments[1:]))
    except (Fault, OSError) as error:
        print(f"freshframe {name}: {error}", file=sys.stderr)
        return 2 if isinstance(error, BadInput) else 1
    except KeyboardInterrupt:
        return 1
    return 0


def kubectl_plugin() -> int:
    """`kubectl freshframe`, for which `status` is the default command."""
    arguments = sys.argv[1:]
    is_named = arguments[:1] in (["status"], ["events"], ["counts"])
    return main(arguments if is_named else ["status", *arguments])
