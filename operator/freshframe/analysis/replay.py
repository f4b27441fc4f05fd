"""Plays every stream's file once, under the real controller, as fast as the machine allows."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from freshframe.analysis.runtime import DirectWorkers, ReplayRuntime
from freshframe.control.loop import Controller
from freshframe.control.planning.estimate import Method
from freshframe.control.runtime import Node
from freshframe.control.tokens import Keyring
from freshframe.control.view import Slot, View
from freshframe.resources import AlertRule, VideoStream
from freshframe.resources.manifests import Manifests
from freshframe.resources.rule import Schedule
from freshframe.resources.stream_status import STARTING_REASONS
from freshframe_inference.camera import Frame
from freshframe_inference.process import clock
from freshframe_inference.protocol import Fault, Report, Result, State
from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import Event, EventType
from freshframe_inference.replay.costs import CostTable
from freshframe_inference.replay.loop import VirtualLoop
from freshframe_inference.replay.stream import ReplayedStream

_CHECK_SECONDS = 1.0
_ROUNDING_SECONDS = 1e-6


@dataclass
class Reel:
    """One stream's frames, who is told what comes of them, and in the end how that went."""

    frames: Iterable[Frame]
    """With their position as `captured_at`."""
    on_result: list[Callable[[Result], None]] = field(default_factory=list)
    on_event: list[Callable[[Event], None]] = field(default_factory=list)
    on_frame: list[Callable[[Frame], None]] = field(default_factory=list)
    on_alert: Callable[[Alert], None] = lambda _: None
    played_frames: int = 0
    played_seconds: float = 0
    result_count: int = 0
    objects: Counter[str] = field(default_factory=Counter)
    """Those that entered, by class."""
    crossings: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By line and direction."""
    report: Report | None = None
    """Its last worker's last."""
    failure: Fault | None = None

    def add_frame(self, frame: Frame) -> None:
        self.played_frames, self.played_seconds = self.played_frames + 1, frame.captured_at
        for listener in self.on_frame:
            listener(frame)

    def add_result(self, result: Result) -> None:
        self.result_count += 1
        for listener in self.on_result:
            listener(result)

    def add_event(self, event: Event) -> None:
        if event.type is EventType.OBJECT_ENTERED:
            self.objects[event.object.label] += 1
        elif event.line and event.direction:
            self.crossings[event.line, event.direction] += 1
        for listener in self.on_event:
            listener(event)


@dataclass
class Replay:
    """`manifests` has every pool that its streams name. Their sinks are left out."""

    manifests: Manifests
    nodes: Sequence[Node]
    reels: Mapping[str, Reel]
    """By each stream's key."""
    method: Method = field(default_factory=Method)
    costs: CostTable = field(default_factory=CostTable.read)
    duration_seconds: float = math.inf
    on_slot: list[Callable[[Slot], None]] = field(default_factory=list)
    view: View = field(default_factory=View)
    """The last that had all the streams which were ever there together."""

    def run(self) -> None:
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            try:
                runner.run(self._run())
            except ExceptionGroup as group:
                raise _first(group) from None

    def stop(self) -> None:
        """End every file at its next frame, in good order. A signal's handler may call it."""
        self.duration_seconds = 0

    async def _run(self) -> None:
        asyncio.get_running_loop().set_exception_handler(lambda _, told: self._fail(told))
        self._crash: asyncio.Future[None] = asyncio.Future()
        async with asyncio.TaskGroup() as tasks:
            replays = {
                key: ReplayedStream(
                    key, self.costs, tasks, reel.add_result, reel.add_event, on_alert=reel.on_alert
                )
                for key, reel in self.reels.items()
            }
            runtime = ReplayRuntime(_for_a_replay(self.manifests), self.nodes, replays)
            keyring = Keyring(b"")
            workers = DirectWorkers(keyring, runtime.running)
            self._controller = Controller(
                runtime, keyring, self.method, workers=workers, clock=clock.now
            )
            self._controller.on_slot.append(self._slot_ended)
            controlling = tasks.create_task(self._controller.run())
            playing = {
                key: tasks.create_task(self._play(key, replay, runtime))
                for key, replay in replays.items()
            }
            while count := len(runtime.streams):
                await asyncio.wait([self._crash], timeout=_CHECK_SECONDS)
                if self._crash.done():
                    self._crash.result()
                if len(runtime.streams) < count:
                    continue  # the plan may have yet to give away the room that has come free
                for key, state in _stuck(runtime).items():
                    playing[key].cancel()
                    self.reels[key].failure = Fault(state.reason, state.message)
                    await self._end(key, replays[key], runtime)
            controlling.cancel()

    def _slot_ended(self, slot: Slot) -> None:
        for listener in self.on_slot if slot.streams else ():
            listener(slot)

    def _fail(self, told: Mapping[str, object]) -> None:
        """A callback has raised, as when a result cannot be written."""
        if isinstance(error := told.get("exception"), Exception) and not self._crash.done():
            self._crash.set_exception(error)

    async def _play(self, key: str, replay: ReplayedStream, runtime: ReplayRuntime) -> None:
        reel = self.reels[key]
        await runtime.has_worker[key].wait()
        try:
            await replay.play(self._counted(reel))
        except Fault as fault:
            reel.failure = fault
        reel.report = replay.serving.report() if replay.serving else None
        if reel.report and not reel.report.models.ok and not reel.failure:
            reel.failure = Fault(reel.report.models.reason, reel.report.models.message)
        await self._end(key, replay, runtime)
        if reel.played_frames and not (reel.result_count or reel.failure):
            hint = "; for a picture, use `freshframe infer`" if reel.played_frames == 1 else ""
            reel.failure = Fault("NoResults", f"it ended before any frame gave a result{hint}")

    def _counted(self, reel: Reel) -> Iterator[Frame]:
        for frame in reel.frames:
            if frame.captured_at >= self.duration_seconds - _ROUNDING_SECONDS:
                return
            reel.add_frame(frame)
            yield frame

    async def _end(self, key: str, replay: ReplayedStream, runtime: ReplayRuntime) -> None:
        if len(self._controller.view.streams) >= len(self.view.streams):
            self.view = self._controller.view
        await replay.finish()
        runtime.remove(key)
        replay.stop()
        self._controller.wake()


def _stuck(runtime: ReplayRuntime) -> dict[str, State]:
    """The streams that will never play. One with no room waits for those that do to end."""
    causes = {}
    for key, stream in runtime.streams.items():
        ready = stream.status.condition("Ready")
        if ready and ready.reason not in _ON_ITS_WAY and not runtime.has_worker[key].is_set():
            causes[key] = State(ok=False, reason=ready.reason, message=ready.message)
    placed = {key: cause for key, cause in causes.items() if runtime.streams[key].status.assignment}
    if placed or len(causes) < len(runtime.streams):
        return placed  # at once, since they hold shares
    return dict(list(causes.items())[:1])  # its room may be what the others wait for


_ON_ITS_WAY = {*STARTING_REASONS, "NotKnownYet"}


def _for_a_replay(manifests: Manifests) -> Manifests:
    """Nobody is told of anything, and a recording has no time of day."""
    changes: dict[type, dict[str, object]] = {
        VideoStream: {"sinks": ()},
        AlertRule: {"notify": (), "schedule": Schedule(), "clip": False},
    }
    return Manifests(
        tuple(
            each.model_copy(update={"spec": each.spec.model_copy(update=changes[type(each)])})
            if isinstance(each, VideoStream | AlertRule)
            else each
            for each in manifests.objects
        )
    )


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
