"""How `discover` and `import-frigate` hand over: manifests printed, passwords only in a file."""

import argparse
import os
import sys
from collections.abc import Iterable
from pathlib import Path

import yaml

from freshframe.importers.draft import Document, Draft
from freshframe_inference.protocol import BadInput


def add_secrets_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--secrets",
        type=Path,
        metavar="FILE",
        help="write the Secrets to this new file, which only you can read; they are never printed",
    )


def hand_over(draft: Draft, secrets: Path | None) -> None:
    notes = list(draft.notes)
    if draft.private:
        names = ", ".join(f"{d['kind']} {d['metadata']['name']}" for d in draft.private)
        if secrets:
            _write_privately(secrets, _as_yaml(draft.private))
            notes.append(f"{secrets} holds {names}")
        elif draft.public:
            notes.append(f"no password is printed: give --secrets FILE to write {names}")
        else:
            message = "the camera's URL holds a password, which is never printed: give --secrets"
            raise BadInput("MissingSetting", message)
    print(_as_yaml(sorted(draft.public, key=lambda each: each["kind"] != "VideoStream")), end="")
    report("Notes", notes)
    report("Left out", draft.left_out)


def report(heading: str, lines: Iterable[str]) -> None:
    if shown := ["".join(c if c.isprintable() else "?" for c in line) for line in lines]:
        print(f"{heading}:", *dict.fromkeys(shown), sep="\n  ", file=sys.stderr)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_list(self, data: Iterable[object]) -> yaml.SequenceNode:
        """A polygon stands on one line."""
        plain = not any(isinstance(item, dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=plain)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        """Kubernetes reads more words as numbers and truth values than PyYAML does."""
        doubtful = data.lower() in ("y", "n") or data[:1] in tuple("0123456789+-.")
        return self.represent_scalar("tag:yaml.org,2002:str", data, '"' if doubtful else None)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)


def _as_yaml(documents: list[Document]) -> str:
    # Each starts with its marker, so that the outputs of several runs can be joined.
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, explicit_start=True, width=100)


def _write_privately(path: Path, text: str) -> None:
    try:
        if path.is_file() and path.read_bytes() == text.encode():
            return
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(text)
    except FileExistsError:
        message = f"{path} exists and may hold other passwords: remove it, or name another file"
        raise BadInput("BadArgument", message) from None
    except OSError as error:
        raise BadInput("BadArgument", f"cannot write {path}: {error.strerror}") from None
