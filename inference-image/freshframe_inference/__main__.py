"""`python -m freshframe_inference`: the entry point of the inference image."""

import argparse
import importlib
import os
import sys

from freshframe_inference.process import memory
from freshframe_inference.protocol import BadInput, Fault

COMMANDS = ("worker", "agent", "probe", "infer", "export", "withdraw")


def main(arguments: list[str]) -> int:
    # BLAS would start a spinning thread for each core of the host, whatever our share is.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments[:1] == ["fork-server"]:
        arguments = importlib.import_module("freshframe_inference.commands.fork_server").serve()
    if not arguments or arguments[0] not in COMMANDS:
        print(f"expected one of the commands {', '.join(COMMANDS)}", file=sys.stderr)
        return 2
    name = arguments[0]
    if name in ("worker", "agent"):
        memory.keep_small()
    try:
        module = importlib.import_module(f"freshframe_inference.commands.{name}")
        parser = argparse.ArgumentParser(f"freshframe {name}", description=module.__doc__)
        module.configure(parser)
        module.run(parser.parse_args(arguments[1:]))
    except KeyboardInterrupt:
        return 1
    except (Fault, OSError) as fault:
        sys.stderr.write(f"freshframe {name}: {fault}\n")
        return 2 if isinstance(fault, BadInput) else 1
    return 0


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
