from collections import Counter

from freshframe_inference.link.messages import Upload
from freshframe_inference.protocol import Policy
from freshframe_inference.worker.outbox.broadcast import Channel, Published
from freshframe_inference.worker.serving.inbox import FCFS_QUEUE_FRAMES, Inbox


def frame(number):
    return Upload(False, number, 0, 256, 0, 0, b"x")


def inbox_with(policy, frames):
    drops = Counter()
    inbox = Inbox(drops)
    inbox.policy = policy
    for number in range(frames):
        inbox.put(frame(number))
    return inbox, drops


def test_fcfs_keeps_the_order_and_a_bounded_queue():
    inbox, drops = inbox_with(Policy.FCFS, FCFS_QUEUE_FRAMES + 3)
    assert [inbox.take()[0].number for _ in range(3)] == [3, 4, 5]
    assert drops == {"QueueFull": 3}


def test_lcfsp_aborts_the_running_frame():
    inbox, _ = inbox_with(Policy.LCFSP, 1)
    _, abort = inbox.take()
    assert not abort.aborted
    inbox.put(frame(1))
    assert abort.aborted


def test_on_demand_keeps_the_newest_and_aborts_nothing():
    inbox, drops = inbox_with(Policy.ON_DEMAND, 3)
    assert inbox.take() == (frame(2), None)
    assert drops == {"Superseded": 2}


async def test_a_slow_reader_loses_the_oldest_results_and_gets_the_newest():
    broadcast = Channel(lambda: None)
    broadcast.publish(Published(0, b""))
    reader = broadcast.follow()
    assert (await anext(reader)).result == 0
    for number in range(1, 1001):
        broadcast.publish(Published(number, b""))
    broadcast.close()
    rest = [published.result async for published in reader]
    assert rest == list(range(1001 - len(rest), 1001))
    assert 1 < len(rest) < 100
    assert broadcast.readers == 0
