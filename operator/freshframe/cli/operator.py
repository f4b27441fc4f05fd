"""Run the Kubernetes operator. The Helm chart starts it with these options."""

import argparse
import gc
import json
import logging
from pathlib import Path

import uvloop
from pydantic import ValidationError

from freshframe.cli import history_flags, web_flags
from freshframe.control.tokens import Keyring
from freshframe.kube.client.api import Json
from freshframe.kube.handlers import operate
from freshframe.kube.objects.children import Image, Installation
from freshframe.kube.operator import Options
from freshframe.resources.manifests import explain
from freshframe.resources.pool import EdgePoolSpec
from freshframe.resources.units import parse_millis
from freshframe_inference.process import logs
from freshframe_inference.protocol import BadInput

_LEAST_SECRET_LENGTH = 16
_OBJECTS_PER_COLLECTION = 50_000
"""A page of pods is that many. At Python's 700, collecting takes a quarter of all CPU."""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--image", required=True, help="the inference image, for workers and agents")
    add("--image-pull-policy", choices=("Always", "IfNotPresent", "Never"), default="IfNotPresent")
    add("--key-file", type=Path, required=True, help="the key from which streams' tokens derive")
    add("--token-file", type=Path, required=True, help="the token of the dashboard and its API")
    add("--namespace", default="freshframe", help="where the Lease is (default: %(default)s)")
    add("--kubeconfig", help="to run outside the cluster, on a machine that can reach its pods")
    add("--headroom", default="100m", help="CPU left free on every node (default: %(default)s)")
    add("--default-pool", metavar="JSON", help="install the EdgePool 'default' with this spec")
    add("--catalogue", action="store_true", help="install the built-in InferenceModels")
    add("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    add("--port", type=_port, default=8080, help="for the dashboard (default: %(default)s)")
    add("--pod-name", help="this pod, which is labelled while it leads")
    add("--preferred", action="store_true", help="take the lead from an operator that is not")
    add("--model-dir", type=Path, help="keep the cluster's model files here, and serve them")
    add("--model-store", metavar="URL", help="where workers reach the leader's model files")
    add("--liveness-host", help="the address of /healthz (default: that of --host)")
    add("--liveness-port", type=_port, default=8081, help="for /healthz (default: %(default)s)")
    web_flags.configure_framing(parser)
    history_flags.configure(parser, "a temporary one")


def run(args: argparse.Namespace) -> None:
    try:
        headroom_millis = parse_millis(args.headroom)
    except ValueError as error:
        raise BadInput("BadOption", f"--headroom: {error}") from None
    options = Options(
        kubeconfig=args.kubeconfig,
        namespace=args.namespace,
        installation=Installation(
            Image(args.image, args.image_pull_policy),
            Keyring(_secret(args.key_file)),
            args.model_store,
        ),
        headroom_millis=headroom_millis,
        default_pool=None if args.default_pool is None else _pool_spec(args.default_pool),
        catalogue=args.catalogue,
        host=args.host,
        port=args.port,
        liveness_host=args.liveness_host or args.host,
        liveness_port=args.liveness_port,
        preferred=args.preferred,
        pod_name=args.pod_name,
        model_dir=args.model_dir,
        history=history_flags.settings(args),
        frame_ancestors=web_flags.frame_ancestors(args),
        token=_secret(args.token_file).decode("latin-1"),
    )
    logs.configure()
    logging.getLogger("aiohttp.access").setLevel(logging.WARNING)  # a line for each probe
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    uvloop.run(operate(options))  # most of a large pool's CPU goes to small requests


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 2**16):
        raise argparse.ArgumentTypeError("must be from 1 to 65535")
    return int(text)


def _secret(file: Path) -> bytes:
    try:
        secret = file.read_bytes().strip()
    except OSError as error:
        raise BadInput("BadOption", f"{file}: {error.strerror}") from None
    if len(secret) < _LEAST_SECRET_LENGTH:
        raise BadInput("BadOption", f"{file}: must hold at least {_LEAST_SECRET_LENGTH} characters")
    return secret


def _pool_spec(text: str) -> Json:
    """Checked here, but passed on as given, so that we come to own no other field."""
    try:
        EdgePoolSpec.model_validate_json(text, by_name=False)
    except ValidationError as error:
        raise BadInput("BadOption", f"--default-pool: {'; '.join(explain(error))}") from None
    spec: Json = json.loads(text)
    return spec
