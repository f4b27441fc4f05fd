"""The operator process. Every replica keeps the model store, and the Lease's holder plans.

kopf hosts it: signals, an orderly end, and liveness. Its handlers are not used, since they would
mark users' resources, and its indexes keep an object that was deleted during a gap in a watch.
"""

import asyncio
import contextlib
import gc
import itertools
import logging
import os
import socket
import time
from collections.abc import Coroutine
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NoReturn

import kopf
from aiohttp import web

from freshframe.control.loop import Controller
from freshframe.history import HistorySettings
from freshframe.kube.client.api import (
    MODELS,
    POOLS,
    STREAMS,
    Api,
    Json,
    Refused,
    load_configuration,
)
from freshframe.kube.client.lease import Lease
from freshframe.kube.model_store import MODEL_STORE_PORT, ModelStore
from freshframe.kube.objects.children import Installation
from freshframe.kube.objects.pods import http_url
from freshframe.kube.replicas import Replicas
from freshframe.kube.runtime import KubeRuntime
from freshframe.kube.writing.defaults import install_catalogue, install_default_pool
from freshframe.web import serve
from freshframe_inference.process.listening import listen
from freshframe_inference.protocol import Fault

log = logging.getLogger(__name__)

_CRD_WAIT_SECONDS = 60
_STALLED_SECONDS = 300
_COLLECT_SECONDS = 30
_LOGIN_LIFETIME = timedelta(minutes=10)
_SETTLE_SECONDS = 20
"""After an API outage, sound nodes can be marked not ready until their kubelets next report."""


@dataclass(frozen=True)
class Options:
    kubeconfig: str | None
    namespace: str
    installation: Installation
    headroom_millis: int
    default_pool: Json | None
    catalogue: bool
    host: str
    port: int
    liveness_host: str
    liveness_port: int
    pod_name: str | None
    model_dir: Path | None
    history: HistorySettings
    token: str = field(repr=False)


async def operate(options: Options) -> None:
    """Until a signal. Raises if any part ends, so that the pod is restarted."""
    configuration = await load_configuration(options.kubeconfig)
    async with contextlib.aclosing(Api(configuration)) as api:
        await _await_definitions(api)
        await _Operator(api, options).run(configuration)


class _Operator:
    def __init__(self, api: Api, options: Options) -> None:
        self._api = api
        self._options = options
        # The same after a container's restart, which then need not wait for the Lease to lapse.
        self._identity = f"{socket.gethostname()}-{os.getpid()}"
        self._lease = Lease(api, options.namespace, self._identity)
        self._replicas = Replicas(api, options.namespace, options.pod_name)
        self._planning_since: float | None = None
        self._has_led = False
        self._start_afresh()

    def _start_afresh(self) -> None:
        options = self._options
        self._runtime = KubeRuntime(
            self._api,
            options.installation,
            options.headroom_millis,
            lambda: self._controller.wake(),
        )
        self._controller = Controller(self._runtime, options.installation.keyring)

    async def run(self, configuration: Any) -> None:
        stop = asyncio.Event()
        working = asyncio.create_task(
            _until_one_ends(self._take_turns(), self._keep_models(), _collect_garbage())
        )
        working.add_done_callback(lambda _: stop.set())
        registry = _kopf_registry(configuration)
        kopf.on.probe(id="passes", registry=registry)(self._check_passes)

        @kopf.on.cleanup(registry=registry)
        async def step_down(**_: Any) -> None:
            working.cancel()
            await asyncio.wait([working])
            await self._lease.release()

        liveness = http_url(self._options.liveness_host, self._options.liveness_port)
        await kopf.operator(
            registry=registry,
            settings=_kopf_settings(),
            standalone=True,
            identity=self._identity,  # type: ignore[arg-type]  # or kopf would need a user's name
            clusterwide=True,
            liveness_endpoint=f"{liveness}/healthz",
            stop_flag=stop,
        )
        if working.done() and not working.cancelled():
            working.result()

    async def _take_turns(self) -> NoReturn:
        while True:
            log.info("waiting for the Lease")
            await self._lease.acquire()
            log.info("holding the Lease")
            await self._lead()
            # What the controller remembers is out of date. A new one reads the statuses.
            self._start_afresh()

    async def _lead(self) -> None:
        """Until another has held the Lease."""
        options = self._options
        await self._replicas.claim_label()
        if options.catalogue:
            await install_catalogue(self._api)
        if options.default_pool is not None:
            await install_default_pool(self._api, options.default_pool)
        listener = listen(options.host, options.port)
        self._has_led = True
        await _until_one_ends(
            serve(self._controller, sock=listener, token=options.token, history=options.history),
            self._runtime.publisher.send_events(),
            self._plan_while_leading(),
        )

    async def _plan_while_leading(self) -> None:
        delay_seconds = 0
        while True:
            await _until_one_ends(self._lease.keep(), self._plan(delay_seconds))
            self._planning_since = None
            log.warning("the Lease has lapsed; streams go on under their last assignment")
            if not await self._lease.regain():
                return
            log.info("holding the Lease again")
            delay_seconds = _SETTLE_SECONDS

    async def _plan(self, delay_seconds: float) -> None:
        await asyncio.sleep(delay_seconds)
        self._planning_since = time.monotonic()
        runtime = self._runtime
        await _until_one_ends(self._controller.run(), runtime.cache.run(), runtime.detector.run())

    async def _keep_models(self) -> None:
        options = self._options
        if options.model_dir is None:
            await asyncio.Event().wait()
            return
        keyring = options.installation.keyring
        store = ModelStore(
            options.model_dir, lambda: self._replicas.model_sources(self._controller.view, keyring)
        )

        async def readiness(_: web.Request) -> web.Response:
            """So a rolling upgrade ends a replica only once the next has its model files."""
            has_role = self._has_led or self._lease.rival is not None
            return web.Response(status=200 if has_role and store.copied.is_set() else 503)

        application = web.Application()
        application.add_routes(
            [web.get("/models/{digest}", store.answer), web.get("/readyz", readiness)]
        )
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.SockSite(runner, listen(options.host, MODEL_STORE_PORT)).start()
            await store.run()
        finally:
            await runner.cleanup()

    async def _check_passes(self, **_: Any) -> None:
        """Liveness. A failed pass counts, since a restart would not mend the API server."""
        if self._planning_since is None:
            return
        idle_seconds = time.monotonic() - max(self._planning_since, self._controller.tried_at)
        if idle_seconds > _STALLED_SECONDS:
            # Any other exception would leave kopf's endpoint hanging.
            raise kopf.PermanentError(f"no pass has ended for {idle_seconds:.0f} s")


async def _collect_garbage() -> NoReturn:
    """The collector's threshold suits a large pool. A small one takes many minutes to reach it."""
    while True:
        await asyncio.sleep(_COLLECT_SECONDS)
        gc.collect(1)


def _kopf_settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.scanning.disabled = True  # it would need the right to watch namespaces and CRDs
    settings.networking.connect_timeout = 10
    settings.networking.request_timeout = 60
    settings.networking.error_backoffs = itertools.repeat(3)  # outlast any outage
    return settings


def _kopf_registry(configuration: Any) -> kopf.OperatorRegistry:
    registry = kopf.OperatorRegistry()

    @kopf.on.login(registry=registry)
    async def login(**_: Any) -> kopf.ConnectionInfo:
        """With an expiry, so that kopf asks again before a rotated token is refused."""
        header = await configuration.get_api_key_with_prefix("BearerToken", alias="authorization")
        return kopf.ConnectionInfo(
            server=configuration.host,
            ca_path=configuration.ssl_ca_cert,
            insecure=not configuration.verify_ssl,
            token=header.split()[-1] if header else None,
            certificate_path=configuration.cert_file,
            private_key_path=configuration.key_file,
            expiration=datetime.now(UTC) + _LOGIN_LIFETIME,
        )

    return registry


async def _await_definitions(api: Api) -> None:
    """Helm creates them along with this pod."""
    deadline = time.monotonic() + _CRD_WAIT_SECONDS
    for kind in (STREAMS, POOLS, MODELS):
        while True:
            try:
                await api.call("GET", kind.path(), query={"limit": "1"})
                break
            except Fault as fault:
                if time.monotonic() < deadline:
                    await asyncio.sleep(1)
                elif isinstance(fault, Refused) and fault.status == 404:
                    raise Fault("NoCrds", f"the CRD of {kind.plural} is not installed") from None
                else:
                    raise


async def _until_one_ends(*jobs: Coroutine[Any, Any, object]) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for task in ended:
        task.result()
