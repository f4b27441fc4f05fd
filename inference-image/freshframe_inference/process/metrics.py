"""Prometheus metrics of the worker and the agent, built only when they are scraped.

The client library is imported on first use, so a process that nobody scrapes never pays for it.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol, cast

from freshframe_inference.process.listening import listen
from freshframe_inference.protocol import Report, SourceInfo, State, StreamConfig

if TYPE_CHECKING:
    from wsgiref.types import StartResponse, WSGIEnvironment

    from prometheus_client import Metric

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Sample = tuple[Mapping[str, str], float]


class MeteredCamera(Protocol):
    state: State
    reconnects: int
    decoded_frames: int

    @property
    def info(self) -> SourceInfo | None: ...


@dataclass(frozen=True)
class AgentSample:
    frames_sent: int
    bytes_sent: int
    linked: bool
    has_linked: bool = True


@dataclass(frozen=True)
class _Families:
    """Makes metrics that share a prefix and labels. A value of None gives no sample."""

    prefix: str
    labels: Mapping[str, str]

    def gauge(self, name: str, meaning: str, value: float | None) -> "Metric":
        return self.labelled("gauge", name, meaning, [] if value is None else [({}, value)])

    def counter(self, name: str, meaning: str, value: float) -> "Metric":
        return self.labelled("counter", name, meaning, [({}, value)])

    def labelled(
        self, kind: Literal["gauge", "counter"], name: str, meaning: str, samples: Iterable[_Sample]
    ) -> "Metric":
        from prometheus_client import Metric

        family = Metric(self.prefix + name, meaning, kind)
        suffix = "_total" if kind == "counter" else ""
        for labels, value in samples:
            family.add_sample(family.name + suffix, {**self.labels, **labels}, value)
        return family


@dataclass(frozen=True)
class _Collector:
    families: Callable[[], Iterable["Metric"]]

    def collect(self) -> Iterable["Metric"]:
        return self.families()


def render_worker(
    stream: StreamConfig | None, report: Report, sink_drops: Mapping[str, int]
) -> bytes:
    """The body of a worker's `/metrics`, of type `CONTENT_TYPE`."""
    from prometheus_client import generate_latest

    labels = {"stream": f"{stream.namespace}/{stream.name}"} if stream else {}
    make = _Families("freshframe_worker_", labels)
    return generate_latest(_Collector(lambda: _worker_families(make, report, sink_drops)))


def serve_agent(
    host: str, port: int, camera: Callable[[], MeteredCamera], sample: Callable[[], AgentSample]
) -> int:
    """Serve `/metrics` and `/readyz` from a thread, which calls `sample`. Returns the port."""
    from wsgiref.simple_server import WSGIRequestHandler

    from prometheus_client import CollectorRegistry, make_wsgi_app
    from prometheus_client.exposition import ThreadingWSGIServer

    class Quiet(WSGIRequestHandler):
        def log_message(self, format: str, *args: object) -> None:
            pass

    registry = CollectorRegistry()
    registry.register(_Collector(lambda: _agent_families(camera(), sample())))
    server = ThreadingWSGIServer((host, port), Quiet, bind_and_activate=False)
    server.socket.close()
    server.socket = listen(host, port)
    server.server_name, server.server_port = host, server.socket.getsockname()[1]
    server.setup_environ()
    prometheus = make_wsgi_app(registry)

    def app(environ: "WSGIEnvironment", respond: "StartResponse") -> Iterable[bytes]:
        if environ["PATH_INFO"] != "/readyz":
            return cast(Iterable[bytes], prometheus(environ, respond))
        ready = sample().has_linked
        respond("200 OK" if ready else "503 Service Unavailable", [("Content-Type", "text/plain")])
        return [b"ok" if ready else b"not yet linked to a worker"]

    server.set_app(app)
    threading.Thread(target=server.serve_forever, args=(60,), name="metrics", daemon=True).start()
    return int(server.server_port)


def _worker_families(
    make: _Families, report: Report, sink_drops: Mapping[str, int]
) -> Iterator["Metric"]:
    totals = report.totals
    yield make.gauge("ready", "Whether the models are loaded and warm.", report.models.ok)
    yield make.gauge("agent_connected", "Whether an agent is linked.", report.agent_connected)
    yield make.gauge(
        "result_age_seconds",
        "Age of the newest result. It keeps rising while none comes.",
        report.age_seconds,
    )
    yield make.gauge(
        "accuracy_ratio", "Share of recent audits that agreed with the reference.", report.accuracy
    )
    yield make.counter("frames", "Frames received.", totals.frames)
    yield make.counter("received_bytes", "Bytes of frames received.", totals.bytes)
    yield make.counter("looks", "Frames of which the model saw some part.", totals.looks)
    yield make.counter("results", "Results made.", totals.results)
    yield make.counter(
        "latency_seconds", "Time from capture to result, summed.", totals.latency_seconds
    )
    yield make.counter("cpu_seconds", "CPU used.", totals.cpu_seconds)
    yield make.counter(
        "profiling_cpu_seconds", "CPU used on probe frames.", totals.profiling_cpu_seconds
    )
    yield make.counter("audits", "Results held against the reference.", totals.audits)
    yield make.counter("correct_audits", "Audits that agreed.", totals.audits_correct)
    yield make.labelled(
        "counter",
        "dropped_frames",
        "Frames that gave no result.",
        (({"reason": reason}, count) for reason, count in totals.drops.items()),
    )
    yield make.labelled(
        "gauge",
        "sink_up",
        "Whether a sink takes results and keeps up.",
        (({"sink": name}, state.ok) for name, state in report.sinks.items()),
    )
    yield make.labelled(
        "counter",
        "sink_dropped_results",
        "Results that a newer one replaced before a sink took them.",
        (({"sink": name}, count) for name, count in sink_drops.items()),
    )
    yield make.labelled(
        "counter",
        "sink_lost_events",
        "Events that a sink's full queue dropped.",
        (({"sink": name}, count) for name, count in report.lost_events.items()),
    )


def _agent_families(camera: MeteredCamera, sample: AgentSample) -> Iterator["Metric"]:
    make = _Families("freshframe_agent_", {})
    up, info = camera.state.ok, camera.info
    yield make.gauge("camera_up", "Whether the camera sends frames.", up)
    yield make.gauge(
        "camera_frames_per_second", "The camera's measured rate.", info.fps if up and info else 0
    )
    yield make.counter("camera_reconnects", "Attempts to reopen the camera.", camera.reconnects)
    yield make.counter("decoded_frames", "Frames read from the camera.", camera.decoded_frames)
    yield make.gauge("worker_connected", "Whether the worker is linked.", sample.linked)
    yield make.counter("sent_frames", "Frames sent to the worker.", sample.frames_sent)
    yield make.counter("sent_bytes", "Bytes of frames sent to the worker.", sample.bytes_sent)
