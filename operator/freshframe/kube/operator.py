"""The operator process: kopf watches, and while the Lease is held the controller plans."""

import asyncio
import contextlib
import logging
import os
import socket
import time
from collections.abc import Coroutine
from dataclasses import dataclass, field
from typing import Any, NoReturn

import kopf

from freshframe.control.loop import Controller
from freshframe.control.tokens import Keyring
from freshframe.kube.api import MODELS, POOLS, STREAMS, Api, Json, Refused, load_configuration
from freshframe.kube.children import Image
from freshframe.kube.defaults import install_catalogue, install_default_pool
from freshframe.kube.lease import Lease
from freshframe.kube.runtime import KubeRuntime
from freshframe.kube.watches import kopf_registry, kopf_settings
from freshframe.web import serve
from freshframe_inference.protocol import Fault

log = logging.getLogger(__name__)

_CRD_WAIT_SECONDS = 60
_STALLED_SECONDS = 300
_SETTLE_SECONDS = 20
"""After an API outage, sound nodes can be marked not ready until their kubelets next report."""


@dataclass(frozen=True)
class Options:
    kubeconfig: str | None
    namespace: str
    image: Image
    keyring: Keyring
    headroom_millis: int
    default_pool: Json | None
    catalogue: bool
    host: str
    port: int
    liveness_port: int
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
        self._runtime = KubeRuntime(api, options.keyring, options.image, options.headroom_millis)
        self._controller = Controller(self._runtime, options.keyring)
        # The same after a container's restart, which then need not wait for the Lease to lapse.
        self._identity = f"{socket.gethostname()}-{os.getpid()}"
        self._lease = Lease(api, options.namespace, self._identity)
        self._planning_since: float | None = None

    async def run(self, configuration: Any) -> None:
        stop = asyncio.Event()
        leading = asyncio.create_task(self._lead())
        leading.add_done_callback(lambda _: stop.set())
        registry = kopf_registry(configuration, self._controller.wake)
        kopf.on.probe(id="passes", registry=registry)(self._check_passes)

        @kopf.on.cleanup(registry=registry)
        async def step_down(**_: Any) -> None:
            leading.cancel()
            await asyncio.wait([leading])
            await self._lease.release()

        await kopf.operator(
            registry=registry,
            settings=kopf_settings(),
            standalone=True,
            identity=self._identity,  # type: ignore[arg-type]  # or kopf would need a user's name
            clusterwide=True,
            liveness_endpoint=f"http://{self._options.host}:{self._options.liveness_port}/healthz",
            stop_flag=stop,
        )
        if leading.done() and not leading.cancelled():
            leading.result()

    async def _lead(self) -> None:
        options = self._options
        log.info("waiting for the Lease")
        await self._lease.acquire()
        log.info("holding the Lease")
        if options.catalogue:
            await install_catalogue(self._api)
        if options.default_pool is not None:
            await install_default_pool(self._api, options.default_pool)
        await _until_one_ends(
            serve(self._controller, host=options.host, port=options.port, token=options.token),
            self._runtime.publisher.send_events(),
            self._plan_while_leading(),
        )

    async def _plan_while_leading(self) -> NoReturn:
        delay_seconds = 0
        while True:
            await _until_one_ends(self._lease.keep(), self._plan(delay_seconds))
            self._planning_since = None
            log.warning("the Lease has lapsed; streams go on under their last assignment")
            await self._lease.acquire()
            if self._lease.rival:
                # What the controller remembers is out of date. A new one reads the statuses.
                raise Fault("LeaseLost", f"{self._lease.rival} has planned in the meantime")
            log.info("holding the Lease again")
            delay_seconds = _SETTLE_SECONDS

    async def _plan(self, delay_seconds: float) -> None:
        await asyncio.sleep(delay_seconds)
        self._planning_since = time.monotonic()
        await self._controller.run()

    async def _check_passes(self, **_: Any) -> None:
        """Liveness. A failed pass counts, since a restart would not mend the API server."""
        if self._planning_since is None:
            return
        idle_seconds = time.monotonic() - max(self._planning_since, self._controller.tried_at)
        if idle_seconds > _STALLED_SECONDS:
            # Any other exception would leave kopf's endpoint hanging.
            raise kopf.PermanentError(f"no pass has ended for {idle_seconds:.0f} s")


async def _await_definitions(api: Api) -> None:
    """Helm creates them along with this pod, and kopf looks for them only once."""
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
