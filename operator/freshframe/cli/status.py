"""Show pools, their nodes and their streams: a cluster's, or with --url a dashboard's."""

import argparse
import asyncio
import contextlib
import os
from collections.abc import Sequence
from typing import Any

import aiohttp
import yaml
from pydantic import ValidationError
from rich.console import Console

from freshframe.cli.glance import PoolRow, StreamRow, glance
from freshframe.resources.pool import EdgePoolSpec
from freshframe_inference.protocol import BadInput, Fault

LOCAL_RUN_URL = "http://127.0.0.1:8750"
TOKEN_VARIABLE = "FRESHFRAME_DASHBOARD_TOKEN"

_Rows = tuple[Sequence[Any], Sequence[Any]]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pool", nargs="?", help="the pool to show (default all)")
    parser.add_argument("-n", "--namespace", help="list only this namespace's streams")
    parser.add_argument("--kubeconfig", metavar="FILE", help="by default, as for kubectl")
    parser.add_argument("--context", help="by default, the current one")
    parser.add_argument(
        "--url",
        nargs="?",
        const=LOCAL_RUN_URL,
        help=f"a dashboard (default {LOCAL_RUN_URL}); its token is read from {TOKEN_VARIABLE}",
    )


def run(args: argparse.Namespace) -> None:
    if args.url and (args.kubeconfig or args.context):
        raise BadInput("BadFlag", "--url cannot go with --kubeconfig or --context")
    found_pools, found_streams = asyncio.run(
        _from_dashboard(args.url) if args.url else _from_cluster(args)
    )
    try:
        pools = [PoolRow.model_validate(row, extra="ignore") for row in found_pools]
        streams = [StreamRow.model_validate(row, extra="ignore") for row in found_streams]
    except (ValidationError, TypeError):
        raise Fault("BadAnswer", "the answer is not a list of pools and streams") from None
    pools = [pool for pool in pools if args.pool in (None, pool.name)]
    streams = [
        stream
        for stream in streams
        if args.pool in (None, stream.pool) and args.namespace in (None, stream.namespace)
    ]
    if args.pool and not pools and not streams:
        raise BadInput("NoSuchPool", f"there is no pool {args.pool}")
    Console(width=None if os.isatty(1) else 200, highlight=False).print(glance(pools, streams))


async def _from_dashboard(url: str) -> _Rows:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(10)) as session:

        async def read(what: str) -> Any:
            async with session.get(f"{url.rstrip('/')}/api/v1/{what}") as answer:
                if answer.status == 401:
                    raise Fault("Unauthorized", f"set {TOKEN_VARIABLE} to the dashboard's token")
                answer.raise_for_status()
                return await answer.json()

        try:
            return await read("pools"), await read("streams")
        except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError):
            raise BadInput("BadFlag", f"--url must be like {LOCAL_RUN_URL}") from None
        except (aiohttp.ClientError, TimeoutError, ValueError):
            raise Fault("Unreachable", f"no FreshFrame dashboard answers at {url}") from None


async def _from_cluster(args: argparse.Namespace) -> _Rows:
    """One who may read only a namespace sees its streams, and no pools."""
    # Imported here, since the client takes longer to load than a local run takes to answer.
    from kubernetes.aio import client, config

    from freshframe.kube.client.api import POOLS, STREAMS, Api, Refused

    configuration = client.Configuration()
    try:
        await config.load_kube_config(args.kubeconfig, args.context, configuration, False)
    except (config.ConfigException, yaml.YAMLError, TypeError, AttributeError) as error:
        cause = error if isinstance(error, config.ConfigException) else "it is malformed"
        message = f"the kubeconfig is of no use ({cause}); for a local run, give --url"
        raise BadInput("NoCluster", message) from None
    async with contextlib.aclosing(Api(configuration, proxied=True)) as api:
        pools = []
        try:
            streams = (await api.call("GET", STREAMS.path(args.namespace)))["items"]
        except Refused as refusal:
            if refusal.status == 404:
                raise Fault("NoCrds", "FreshFrame is not installed in this cluster") from None
            raise
        try:
            pools = (await api.call("GET", POOLS.path()))["items"]
        except Refused as refusal:
            if refusal.status != 403:
                raise
    return [_pool_row(pool) for pool in pools], [_stream_row(stream) for stream in streams]


def _pool_row(pool: dict[str, Any]) -> dict[str, Any]:
    floor_percent = pool.get("spec", {}).get(
        "minAccuracyPercent", EdgePoolSpec().min_accuracy_percent
    )
    return {**pool, **pool["metadata"], "minAccuracy": floor_percent / 100}


def _stream_row(stream: dict[str, Any]) -> dict[str, Any]:
    return {**stream, **stream["metadata"], "pool": stream["spec"].get("pool", "default")}
