"""Workers and an agent's copy in one process, with messages that are late or lost."""

import asyncio
import itertools
import random
from types import SimpleNamespace

import pytest

from freshframe_inference.agent.journal import JournalCopy
from freshframe_inference.link import messages
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.events import MAX_EVENTS
from freshframe_inference.sinks import Sinks
from freshframe_inference.watching.tracker import Scene, Tracker
from freshframe_inference.worker.host import Host
from freshframe_inference.worker.outbox.event_log import EventLog
from freshframe_inference.worker.outbox.event_pictures import EventPictures
from freshframe_inference.worker.outbox.events import Events
from freshframe_inference.worker.serving.server import Served
from freshframe_inference.worker.upstream import Upstream
from tests.events import scenes
from tests.sinks.samples import event


@pytest.fixture
def clock():
    return SimpleNamespace(now=0.0)


def at(name, x, y=500):
    return scenes.at(x, y, name=name)


class Worker:
    """All that it is shown is announced. What is not shown has left."""

    def __init__(self, name, clock):
        self.name, self._clock, self._upstream = name, clock, Upstream()
        host, pictures = Host(), EventPictures(self._upstream)
        host.boot_id, host.time_of_day = name, lambda _: 0
        self.events = Events(host, self._upstream, Sinks(None), pictures, Tracker(name))
        self.events.configure(scenes.stream())

    def link(self, copy):
        self._copy, self._outbox = copy, self._upstream.attach(messages.VERSION)
        self.events.resume(messages.Journal.unpack(copy.hand_to(self.name).pack()))
        return self

    def show(self, *objects, seconds=0.1):
        scene = Scene(objects, frozenset(each.id for each in objects))
        for _ in range(round(10 * seconds)):
            self._clock.now += 0.1
            result = scenes.result(round(10 * self._clock.now), objects)
            self.events.served(Served(result, b"", scene, self._clock.now))

    def talk(self, answered=True):
        while not self._outbox.empty():
            message = self._outbox.get_nowait()
            if (receipt := self._copy.keep(message)) and answered:
                self.events.kept(receipt)

    def told(self):
        return [(each.object.id, each.type.value) for each in self.events.log.events]


def test_nothing_is_published_that_the_agent_does_not_hold(clock):
    copy = JournalCopy()
    old = Worker("old", clock).link(copy)
    old.show(at("a", 100), seconds=1)
    assert not old.told()
    new = Worker("new", clock).link(copy)
    old.talk()
    new.show(at("a", 100), seconds=1)
    new.talk()
    assert (old.told(), new.told()) == ([], [("a", "ObjectEntered")])


def test_an_object_that_left_while_no_worker_ran_is_closed(clock):
    copy = JournalCopy()
    killed = Worker("killed", clock).link(copy)
    killed.show(at("a", 100), seconds=1)
    killed.talk(answered=False)
    new = Worker("new", clock).link(copy)
    new.show(seconds=4)
    new.talk()
    assert new.told() == [("a", "ObjectEntered"), ("a", "ObjectLeft")]


def test_an_agent_from_another_series_has_its_objects_closed(clock):
    copies = JournalCopy(), JournalCopy()
    one, other = (Worker(name, clock).link(copy) for name, copy in zip("12", copies, strict=True))
    for worker in (one, other):
        worker.show(at(worker.name, 100), seconds=1)
        worker.talk()
    one.link(copies[1]).talk()
    assert one.told() == [("1", "ObjectEntered"), ("2", "ObjectLeft")]
    assert one.events.log.events[-1].interrupted


def test_frames_that_are_still_served_whole_after_the_mode_has_changed_give_no_events(clock):
    worker, objects = Worker("new", clock).link(JournalCopy()), (scenes.at(100),)
    worker.events.served(Served(scenes.result(1, objects), b"", Scene(objects), 0))
    worker.talk()
    assert (worker.told(), worker.events.counts) == ([], None)


def test_a_copy_that_cannot_be_read_stops_nothing(clock):
    with pytest.raises(BadInput):
        messages.Journal.unpack(b"\x04not zlib")
    copy = JournalCopy()
    copy.hand_to("old")
    copy.keep(messages.Journal(worker="old", series="old", sequence=1, events=("{}",), state="?"))
    new = Worker("new", clock).link(copy)
    new.show(at("a", 100), seconds=1)
    new.talk()
    assert Worker("next", clock).link(copy).told() == new.told() == [("a", "ObjectEntered")]


@pytest.mark.parametrize("seed", range(10))
def test_what_was_published_is_never_lost_or_changed(seed, clock):
    chance, copy, names = random.Random(seed), JournalCopy(), map(str, itertools.count())
    workers, published = [Worker(next(names), clock).link(copy)], []
    for step in range(300):
        serving, luck = workers[-1], chance.random()
        x, y = 400 + 40 * abs(step % 10 - 5), 300 + 200 * (step // 30 % 3)
        serving.show(at(f"t{step // 30}", x, y), seconds=0.2)
        if luck < 0.06:
            workers.append(Worker(next(names), clock).link(copy))
        elif luck < 0.09:
            workers.append(chance.choice(workers).link(copy))
        elif luck < 0.11:
            serving.link(copy := JournalCopy()).talk()
        elif luck < 0.7:
            chance.choice(workers[-2:]).talk(answered=luck < 0.6)
        log = list(workers[-1].events.log.events)
        assert log[: len(published)] == published
        published = log
    assert [each.sequence for each in published] == list(range(1, len(published) + 1))
    entered = [each.object.id for each in published if each.type == "ObjectEntered"]
    assert len(set(entered)) == len(entered) >= 8


def test_a_reader_resumes_after_its_id_even_at_a_worker_that_has_yet_to_inherit():
    async def read(log, after):
        return [each.sequence async for batch in log.follow(after, 60) for each in batch]

    async def scenario():
        log = EventLog()
        readers = [asyncio.create_task(read(log, each)) for each in (event(2).id, None, "0")]
        for step in (lambda: log.inherit(map(event, (1, 2, 3))), lambda: log.extend([event(4)])):
            await asyncio.sleep(0)
            step()
        log.close()
        return await asyncio.gather(*readers)

    assert asyncio.run(scenario()) == [[3, 4], [4], [1, 2, 3, 4]]


def test_the_log_is_bounded():
    log = EventLog()
    log.extend(map(event, range(1, MAX_EVENTS + 11)))
    assert [each.sequence for each in log.after(event(3).id)] == list(range(11, MAX_EVENTS + 11))
