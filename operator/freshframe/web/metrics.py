"""The operator's Prometheus metrics, worked out from the controller's view at each scrape."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping
from time import monotonic

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from freshframe.control.view import PoolView, StreamView
from freshframe.history import History, counts
from freshframe.history.values import Filter
from freshframe.resources.base import Status
from freshframe.web.board import Board, share_of
from freshframe.web.recorder import Recorder
from freshframe.web.trends import result_age_seconds
from freshframe_inference.protocol import Fault

GAUGES = {
    "controller_pass_seconds": "Duration of the controller's last pass.",
    "controller_pass_age_seconds": "Time since the controller last finished a pass.",
    "stream_result_age_seconds": "Age of the newest result, or the time spent waiting for one.",
    "stream_condition": "Whether a condition of the stream is True.",
    "stream_assignment_info": "The node, model, resolution and policy of the stream.",
    "stream_cpu_share_cores": "CPU given to the stream.",
    "stream_agent_cpu_cores": "CPU that the stream's agent used over the last slot.",
    "stream_bandwidth_share_bytes_per_second": "Bandwidth given to the stream.",
    "stream_predicted_aopi_seconds": "Age of the newest correct result, as planned.",
    "stream_aopi_seconds": "Age of the newest correct result, as estimated over the last slot.",
    "stream_accuracy_ratio": "Share of recent audits that agreed with the reference.",
    "stream_results_per_second": "Result rate over the last slot.",
    "pool_condition": "Whether a condition of the pool is True.",
    "pool_streams": "Streams that have a node.",
    "pool_waiting_streams": "Streams that have no node.",
    "pool_accuracy_ratio": "Long-term mean agreement with the streams' references.",
    "pool_accuracy_floor_ratio": "The floor under that accuracy.",
    "pool_virtual_queue": "How far accuracy has fallen behind the floor.",
    "pool_predicted_aopi_seconds": "The plan's mean age of the newest correct result.",
    "pool_bound_gap_ratio": "The plan's distance from the bound that no plan can beat.",
    "pool_solve_seconds": "Time that the last plan took.",
    "node_cpu_share_cores": "CPU given to the node's streams.",
    "node_cpu_capacity_cores": "CPU that the node's workers may have.",
    "node_agent_cpu_cores": "CPU that the plan sets aside for the node's agents.",
    "node_bandwidth_share_bytes_per_second": "Bandwidth given to the node's streams.",
    "node_bandwidth_capacity_bytes_per_second": "Bandwidth that the node can take in.",
}

_HISTORY_WAIT_SECONDS = 3.0
_Labels = Mapping[str, str]
_Samples = Iterator[tuple[str, _Labels, float | None]]


class Collector:
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> list[Metric]:
        families = {k: Metric(f"freshframe_{k}", meaning, "gauge") for k, meaning in GAUGES.items()}
        for name, labels, value in self._samples(monotonic()):
            if value is not None:
                families[name].add_sample(families[name].name, dict(labels), value)
        return list(families.values())

    def _samples(self, now: float) -> _Samples:
        board = self._board
        yield "controller_pass_seconds", {}, board.view.pass_seconds
        yield "controller_pass_age_seconds", {}, now - board.viewed_at
        for key, stream in board.view.streams.items():
            age = result_age_seconds(stream, now)
            yield from _stream(stream, board.trends.known_seconds(key, now) if age is None else age)
        for pool in board.view.pools.values():
            yield from _pool(pool)


class HistoryCollector:
    def __init__(self, history: History, recorder: Recorder) -> None:
        self._history = history
        self._recorder = recorder
        self._totals: Counter[counts.Key] = Counter()

    async def refresh(self) -> None:
        """While the history is busy or cannot be read, the totals stay as they were."""
        with contextlib.suppress(Fault, TimeoutError):
            async with asyncio.timeout(_HISTORY_WAIT_SECONDS):
                self._totals = await self._history.read(counts.totals, Filter())

    def collect(self) -> list[Metric]:
        history = self._history
        missed = CounterMetricFamily(
            "freshframe_history_missed_events",
            "Events that a worker had dropped before the history fetched them.",
            self._recorder.missed_events,
        )
        crossings = CounterMetricFamily(
            "freshframe_stream_line_crossings",
            "Crossings of a line that the history has counted.",
            labels=("stream", "line", "direction", "class"),
        )
        for key, total in self._totals.items():
            crossings.add_metric(key, total)
        return [
            crossings,
            GaugeMetricFamily(
                "freshframe_history_recording", "Whether events can be stored.", history.state.ok
            ),
            GaugeMetricFamily(
                "freshframe_history_size_bytes", "Size of the history's file.", history.size_bytes
            ),
            missed,
        ]


def _stream(stream: StreamView, age_seconds: float) -> _Samples:
    status = stream.resource.status
    labels = {"stream": stream.resource.key, "pool": stream.resource.spec.pool}
    if not (stream.resource.spec.suspend or status.switched_off):  # or it would count as stale
        yield "stream_result_age_seconds", labels, age_seconds
    yield from _conditions("stream_condition", labels, status)
    if (given := status.assignment) and (share := share_of(status)):
        choice = {k: str(getattr(given, k)) for k in ("node", "model", "resolution", "policy")}
        yield "stream_assignment_info", labels | choice, 1
        yield "stream_cpu_share_cores", labels, share.cpu_millis / 1000
        yield "stream_bandwidth_share_bytes_per_second", labels, share.bandwidth_bps / 8
        yield "stream_predicted_aopi_seconds", labels, given.predicted_aopi_seconds
    if measured := status.measured:
        yield "stream_aopi_seconds", labels, measured.aopi_seconds
        yield "stream_accuracy_ratio", labels, measured.accuracy
        yield "stream_results_per_second", labels, measured.fps
        if measured.agent_cpu_millis is not None:
            yield "stream_agent_cpu_cores", labels, measured.agent_cpu_millis / 1000


def _pool(pool: PoolView) -> _Samples:
    status, labels = pool.resource.status, {"pool": pool.resource.name}
    yield from _conditions("pool_condition", labels, status)
    yield "pool_streams", labels, status.streams
    yield "pool_waiting_streams", labels, status.waiting
    yield "pool_accuracy_ratio", labels, status.long_term_accuracy
    yield "pool_accuracy_floor_ratio", labels, pool.resource.spec.min_accuracy_percent / 100
    yield "pool_virtual_queue", labels, status.queue
    yield "pool_predicted_aopi_seconds", labels, status.predicted_aopi_seconds
    yield "pool_solve_seconds", labels, pool.solve_seconds
    if status.bound_gap_percent is not None:
        yield "pool_bound_gap_ratio", labels, status.bound_gap_percent / 100
    for node in status.nodes:
        at = labels | {"node": node.name}
        yield "node_cpu_share_cores", at, node.cpu_millis / 1000
        yield "node_cpu_capacity_cores", at, node.cpu_capacity_millis / 1000
        yield "node_agent_cpu_cores", at, (node.agent_cpu_millis or 0) / 1000
        yield "node_bandwidth_share_bytes_per_second", at, node.bandwidth_bps / 8
        yield "node_bandwidth_capacity_bytes_per_second", at, node.bandwidth_capacity_bps / 8


def _conditions(name: str, labels: _Labels, status: Status) -> _Samples:
    """One that is Unknown has no sample."""
    for condition in status.conditions:
        if condition.status != "Unknown":
            yield name, {**labels, "condition": condition.type}, condition.status == "True"
