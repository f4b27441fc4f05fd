"""A stand-in controller with made-up streams, and stand-in workers, for the real web server."""

import asyncio
import base64
import contextlib
import json
import socket
from dataclasses import dataclass, field, replace

from aiohttp import web

from freshframe import planner
from freshframe.control.tokens import Keyring
from freshframe.control.view import PoolView, StreamView, View
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.files import ManifestFiles
from freshframe.resources.manifests import load_manifests
from freshframe.web import serve
from freshframe_inference.protocol import Report, Role, State, Totals
from freshframe_inference.protocol.alerts import AlertPage
from freshframe_inference.protocol.events import EventPage
from tests.sinks.samples import result
from tests.web.browser import jpeg

KEYRING = Keyring(b"test")
PASSWORD = "hunter2"
LOADED = State(ok=True, reason="Loaded")
OPTIONS = [(160, 0.3, 0.002), (256, 0.9, 0.004), (640, 0.95, 0.2)]
"""Resolution, accuracy and CPU seconds."""


def condition(kind, status="True", reason="Fine", message=""):
    when = {"lastTransitionTime": "2026-12-20T10:00:00Z"}
    return {"type": kind, "status": status, "reason": reason, "message": message, **when}


def resource(key="default/gate", *conditions, uid="1"):
    namespace, name = key.split("/")
    assignment = {"node": "a", "model": "tiny", "resolution": 256, "policy": "OnDemand"}
    assignment |= {"cpu": "100m", "bandwidth": "1M", "predictedAopiSeconds": 0.1}
    measured = {"uploadFps": 9, "fps": 9, "cpuMillis": 80, "bandwidthBps": 800_000}
    measured["agentCpuMillis"] = 40
    kinds = ("Ready", "SourceConnected", "Scheduled", "SinksDelivering")
    by_type = {c["type"]: c for c in (*map(condition, kinds), *conditions)}
    return VideoStream.model_validate(
        {
            "metadata": {"namespace": namespace, "name": name, "uid": uid},
            "spec": {
                "source": {"url": f"rtsp://ann:{PASSWORD}@127.0.0.1/main"},
                "sinks": [{"name": "out", "webhook": {"url": f"http://127.0.0.1/{PASSWORD}"}}],
            },
            "status": {
                "conditions": list(by_type.values()),
                "assignment": assignment,
                "measured": measured | {"accuracy": 0.9, "aopiSeconds": 0.12},
            },
        }
    )


def report(age_seconds=0.1, boot_id="a", **totals):
    return Report(boot_id=boot_id, models=LOADED, age_seconds=age_seconds, totals=Totals(**totals))


def pool(key="default/gate", **stream_fields):
    options = tuple(
        planner.Option(model="tiny", resolution=side, accuracy=p, bits=100 * side, work=work)
        for side, p, work in OPTIONS
    )
    stream_fields.setdefault("policies", tuple(planner.Policy))
    problem = planner.Problem(
        nodes=(planner.Node(name="a", bandwidth=1e6, compute=0.1),),
        streams=(planner.Stream(name=key, options=options, frame_rate=15, **stream_fields),),
        queue=1,
    )
    node = {"name": "a", "streams": 1, "cpuMillis": 100, "cpuCapacityMillis": 400}
    node |= {"bandwidthBps": 10**6, "bandwidthCapacityBps": 4 * 10**6}
    status = {"queue": 1, "longTermAccuracy": 0.83, "predictedAopiSeconds": 0.1, "streams": 1}
    status |= {"boundGapPercent": 1.5, "nodes": [node], "conditions": [condition("AccuracyMet")]}
    edge_pool = EdgePool.model_validate({"metadata": {"name": "default"}, "status": status})
    return PoolView(edge_pool, problem, planner.solve(problem), solve_seconds=0.01)


def files(folder, more_spec=""):
    """Those of a local run, with the one stream default/gate."""
    (file := folder / "site.yaml").write_text(
        "apiVersion: freshframe.dev/v1alpha1\nkind: VideoStream\nmetadata: {name: gate}\n"
        f"spec:\n  source: {{url: 'demo://near'}}\n{more_spec}"
    )
    return ManifestFiles(load_manifests([file]), [file], lambda paths, _: load_manifests(paths))


@dataclass
class Controller:
    view: View = field(default_factory=View)
    keyring: Keyring = KEYRING
    on_slot: list = field(default_factory=list)

    def show(self, *streams: StreamView):
        self.view = View({s.resource.key: s for s in streams}, {"default": pool()})


async def eventually(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def served(controller, token=None, port=0, history=None, **more):
    listener = socket.create_server(("127.0.0.1", port))
    task = asyncio.create_task(
        serve(controller, sock=listener, token=token, history=history, **more)
    )
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


class Worker:
    """Answers only the read token of its stream, and keeps the paths that it was asked for."""

    def __init__(self, stream):
        self.resource, self.latest, self.jpeg = stream, None, jpeg(160, 90)
        self.requests, self.readers = [], []
        self.events, self.pictures, self.listeners = [], {}, []
        self.alerts, self.evidence = [], {}

    async def start(self):
        self._runner = web.ServerRunner(web.Server(self._answer, handler_cancellation=True))
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.view = StreamView(
            self.resource, f"http://127.0.0.1:{self._runner.addresses[0][1]}", report()
        )

    async def stop(self):
        self.hang_up()
        await self._runner.cleanup()

    def hang_up(self):
        for reader in self.readers + self.listeners:
            reader.put_nowait(None)

    def tell(self, *events):
        """Holds these events, and gives the view in which its report names the last."""
        self.events += events
        for listener in self.listeners:
            listener.put_nowait(events[-1])
        told = self.view.report.model_copy(update={"last_event": self.events[-1].id})
        self.view = replace(self.view, report=told)
        return self.view

    def alert(self, alert, **evidence):
        """The same for an alert, with its picture or clip."""
        self.alerts.append(alert)
        self.evidence |= {(alert.id, kind): data for kind, data in evidence.items()}
        told = self.view.report.model_copy(update={"alerts": str(len(self.alerts))})
        self.view = replace(self.view, report=told)
        return self.view

    def publish(self, frame, *objects, **fields):
        self.latest = result(frame, *objects)
        self.latest = self.latest.model_copy(update={"stream": self.resource.name, **fields})
        for reader in self.readers:
            reader.put_nowait(self.latest)

    async def _answer(self, request):
        self.requests.append(request.path_qs)
        if request.headers["Authorization"] != f"Bearer {KEYRING.token(self.resource, Role.READ)}":
            return web.Response(status=401)
        if request.path == "/v1/results":
            return await self._events(request)
        if request.path == "/v1/events":
            return await self._announce(request)
        if request.path == "/v1/events/page":
            return self._page(request.query.get("after"), int(request.query["limit"]))
        if request.path == "/v1/alerts/page":
            keys, after = [alert.key for alert in self.alerts], request.query.get("after")
            rest, limit = (
                self.alerts[keys.index(after) + 1 if after else 0 :],
                int(request.query["limit"]),
            )
            page = AlertPage(alerts=rest[:limit], more=len(rest) > limit, evidence=[*self.evidence])
            return web.json_response(text=page.to_json())
        if request.path.startswith("/v1/alerts/"):
            return web.Response(body=self.evidence[tuple(request.path.split("/")[3:])])
        if request.path.startswith("/v1/objects/"):
            held = self.pictures.get(request.path.split("/")[3], 404)
            return web.Response(status=held) if isinstance(held, int) else web.Response(body=held)
        if self.latest is None:
            return web.Response(status=404)
        if request.path == "/v1/snapshot":
            return web.Response(body=self.jpeg, headers={"X-Frame": str(self.latest.frame)})
        return web.json_response(text=self.latest.to_json())

    def _page(self, after, limit):
        ids = [event.id for event in self.events]
        rest = self.events[ids.index(after) + 1 if after in ids else 0 :]
        page = EventPage(events=rest[:limit], more=len(rest) > limit)
        return web.json_response(text=page.to_json())

    async def _announce(self, request):
        answer, queue = web.StreamResponse(), asyncio.Queue()
        await answer.prepare(request)
        self.listeners.append(queue)
        try:
            while event := await queue.get():
                await answer.write(f"id: {event.id}\ndata: {event.to_json()}\n\n".encode())
        finally:
            self.listeners.remove(queue)
        return answer

    async def _events(self, request):
        answer, queue = web.StreamResponse(), asyncio.Queue()
        await answer.prepare(request)
        self.readers.append(queue)
        try:
            sent = self.latest or await queue.get()
            while sent:
                data = json.loads(sent.to_json())
                if "picture" in request.query:
                    data = {"result": data, "jpeg": base64.b64encode(self.jpeg).decode()}
                await answer.write(f"data: {json.dumps(data)}\n\n".encode())
                sent = await queue.get()
        finally:
            self.readers.remove(queue)
        return answer
