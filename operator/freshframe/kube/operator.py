"""The operator's work. Every replica keeps the model store, and the Lease's holder plans."""

import asyncio
import contextlib
import gc
import logging
import os
import socket
import time
from collections.abc import AsyncIterator, Coroutine
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from aiohttp import web

from freshframe.control.loop import Controller
from freshframe.history import HistorySettings
from freshframe.kube.client.api import (
    Api,
    Json,
    load_configuration,
)
from freshframe.kube.client.lease import Lease
from freshframe.kube.model_store import MODEL_STORE_PORT, ModelStore
from freshframe.kube.objects.children import Installation
from freshframe.kube.reading.snapshot import KINDS, Cache
from freshframe.kube.replicas import Replicas
from freshframe.kube.runtime import KubeRuntime
from freshframe.kube.writing.defaults import install_catalogue, install_default_pool
from freshframe.resources import API_VERSION, GROUP
from freshframe.web import serve
from freshframe_inference.process.listening import listen
from freshframe_inference.protocol import Fault

log = logging.getLogger(__name__)

_CRD_WAIT_SECONDS = 60
_STALLED_SECONDS = 300
_COLLECT_SECONDS, _YOUNG_COLLECTIONS = 30, 5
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
    preferred: bool = False
    frame_ancestors: tuple[str, ...] = ()


@contextlib.asynccontextmanager
async def connect(options: Options) -> AsyncIterator["Operator"]:
    """Leaving it raises whatever has ended the operator's work."""
    configuration = await load_configuration(options.kubeconfig)
    async with contextlib.aclosing(Api(configuration)) as api:
        await _await_definitions(api)
        operator = Operator(api, configuration, options)
        yield operator
        if (work := operator.work) and work.done() and not work.cancelled():
            work.result()


class Operator:
    def __init__(self, api: Api, configuration: Any, options: Options) -> None:
        self.configuration = configuration
        self.work: asyncio.Task[None] | None = None
        self.ended = asyncio.Event()
        self._api = api
        self._options = options
        # The same after a container's restart, which then need not wait for the Lease to lapse.
        self.identity = f"{socket.gethostname()}-{os.getpid()}"
        self._lease = Lease(api, options.namespace, self.identity, preferred=options.preferred)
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

    @property
    def cache(self) -> Cache:
        return self._runtime.cache

    @property
    def stalled_seconds(self) -> float:
        """0 while passes end. A failed one counts: a restart would not mend the API server."""
        if self._planning_since is None:
            return 0
        idle_seconds = time.monotonic() - max(self._planning_since, self._controller.tried_at)
        return idle_seconds if idle_seconds > _STALLED_SECONDS else 0

    def start(self) -> None:
        self.work = asyncio.create_task(
            _until_one_ends(self._take_turns(), self._keep_models(), _collect_garbage())
        )
        self.work.add_done_callback(lambda _: self.ended.set())

    async def stop(self) -> None:
        if self.work:
            self.work.cancel()
            await asyncio.wait([self.work])
        await self._lease.release()

    async def _take_turns(self) -> NoReturn:
        while True:
            log.info("waiting for the Lease")
            await self._lease.acquire()
            log.info("holding the Lease")
            await self._lead()
            if self._lease.wanted:
                log.info("giving the Lease to the operator that has the history's volume")
                await self._lease.give_way()
            # What the controller remembers is out of date. A new one reads the statuses.
            self._start_afresh()

    async def _lead(self) -> None:
        """Until another has held the Lease, or asks for it."""
        options = self._options
        await self._replicas.claim_label()
        if options.catalogue:
            await install_catalogue(self._api)
        if options.default_pool is not None:
            await install_default_pool(self._api, options.default_pool)
        listener = listen(options.host, options.port)
        self._has_led = True
        await _until_one_ends(
            serve(
                self._controller,
                sock=listener,
                token=options.token,
                frame_ancestors=options.frame_ancestors,
                history=options.history,
            ),
            self._runtime.publisher.send_events(),
            self._plan_while_leading(),
        )

    async def _plan_while_leading(self) -> None:
        delay_seconds = 0
        while True:
            await _until_one_ends(self._lease.keep(), self._plan(delay_seconds))
            self._planning_since = None
            if self._lease.wanted:
                return
            log.warning("the Lease has lapsed; streams go on under their last assignment")
            if not await self._lease.regain():
                return
            log.info("holding the Lease again")
            delay_seconds = _SETTLE_SECONDS

    async def _plan(self, delay_seconds: float) -> None:
        await asyncio.sleep(delay_seconds)
        self._planning_since = time.monotonic()
        cache, detector = self._runtime.cache, self._runtime.detector
        await _until_one_ends(
            self._controller.run(), cache.run(), cache.keep_checking(), detector.run()
        )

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


async def _collect_garbage() -> NoReturn:
    """The collector's threshold suits a large pool. A small one would never reach it.

    What outlives one collection, as a watch's connection does, is freed only by a full one.
    """
    while True:
        for generation in (*[1] * _YOUNG_COLLECTIONS, 2):
            await asyncio.sleep(_COLLECT_SECONDS)
            gc.collect(generation)


async def _await_definitions(api: Api) -> None:
    """Helm creates them along with this pod, and kopf looks for them only once."""
    deadline = time.monotonic() + _CRD_WAIT_SECONDS
    while True:
        try:
            missing = {kind.plural for kind in KINDS}
            if any(group["name"] == GROUP for group in (await api.call("GET", "/apis"))["groups"]):
                served = await api.call("GET", f"/apis/{API_VERSION}")
                missing -= {resource["name"] for resource in served["resources"]}
            if not missing:
                return
            raise Fault("NoCrds", f"the CRD of {min(missing)} is not installed")
        except Fault:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(1)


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
