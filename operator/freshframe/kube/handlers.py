"""The kopf handlers. Events feed the operator's loop, which start-up and clean-up own.

A plan is for a whole pool, so no handler acts on one resource. None of them marks one either:
`on.event` adds no finalizer and no annotation, and what returns None writes no status.
"""

import itertools
import logging
from datetime import UTC, datetime, timedelta
from typing import Any

import kopf

from freshframe.kube.objects.pods import http_url
from freshframe.kube.operator import Options, connect
from freshframe.kube.reading.snapshot import KINDS

_LOGIN_LIFETIME = timedelta(minutes=10)


@kopf.on.startup()
async def start(memo: kopf.Memo, settings: kopf.OperatorSettings, **_: Any) -> None:
    settings.posting.enabled = False
    settings.scanning.disabled = True  # it would need the right to watch namespaces and CRDs
    settings.networking.connect_timeout = 10
    settings.networking.request_timeout = 60
    settings.networking.error_backoffs = itertools.repeat(3)  # outlast any outage
    settings.watching.server_timeout = 60  # nothing else shows that a connection has died
    settings.watching.client_timeout = 70
    settings.watching.chunk_size = 500
    settings.persistence.diffbase_storage = _NoDiffs()
    logging.getLogger("kopf.objects").setLevel(logging.WARNING)  # a line for each event
    memo.operator.start()


@kopf.on.cleanup()
async def stop(memo: kopf.Memo, **_: Any) -> None:
    await memo.operator.stop()


def is_news(event: kopf.RawEvent, memo: kopf.Memo, **_: Any) -> bool:
    """Nearly every event is the echo of a status that we wrote."""
    return event["type"] == "DELETED" or not memo.operator.cache.knows(event["object"])


for kind in KINDS:

    @kopf.on.event(kind.api_version, kind.plural, param=kind, when=is_news)
    async def feed(event: kopf.RawEvent, memo: kopf.Memo, param: Any = None, **_: Any) -> None:
        memo.operator.cache.feed(param, event["object"], deleted=event["type"] == "DELETED")


@kopf.on.probe(id="passes")
async def check_passes(memo: kopf.Memo, **_: Any) -> None:
    if seconds := memo.operator.stalled_seconds:
        # Any other exception would leave kopf's endpoint hanging.
        raise kopf.PermanentError(f"no pass has ended for {seconds:.0f} s")


@kopf.on.login()
async def login(memo: kopf.Memo, **_: Any) -> kopf.ConnectionInfo:
    """With an expiry, so that kopf asks again before a rotated token is refused."""
    configuration = memo.operator.configuration
    header = await configuration.get_api_key_with_prefix("BearerToken", alias="authorization")
    return kopf.ConnectionInfo(
        server=configuration.host,
        ca_path=configuration.ssl_ca_cert,
        insecure=not configuration.verify_ssl,
        token=header.split()[-1] if header else None,
        certificate_path=configuration.cert_file,
        private_key_path=configuration.key_file,
        proxy_url=configuration.proxy,
        expiration=datetime.now(UTC) + _LOGIN_LIFETIME,
    )


class _NoDiffs(kopf.DiffBaseStorage):
    """No handler asks what has changed, for which kopf would copy a resource at every event."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


async def operate(options: Options) -> None:
    """Until a signal. Raises if any part ends, so that the pod is restarted."""
    async with connect(options) as operator:
        await kopf.operator(
            memo=kopf.Memo(operator=operator),
            standalone=True,  # peering is no lock, so a Lease chooses the leader
            identity=operator.identity,  # type: ignore[arg-type]  # or kopf needs a user's name
            clusterwide=True,
            liveness_endpoint=f"{http_url(options.liveness_host, options.liveness_port)}/healthz",
            stop_flag=operator.ended,
        )
