"""A webhook's receiver is treated as Standard Webhooks says."""

import itertools
import ssl
import time
from http.client import HTTPMessage

import pytest

from freshframe_inference.sinks import delivery, webhook
from testbed.live import until
from testbed.receivers import home_made_chain
from tests.sinks.samples import result, stream, write_secret

NOON = "Sun, 20 Dec 2026 12:00:00 GMT"


@pytest.mark.parametrize(("status", "wait"), [(429, "1"), (503, "Sun, 20 Dec 2026 12:00:01 GMT")])
def test_retry_after_is_waited_out_and_then_the_newest_is_sent(hook, start, status, wait):
    hook.status, hook.answer_headers = status, {"Retry-After": wait, "Date": NOON}
    sinks = start(stream(hook.url))
    sinks.publish(result(1))
    until(lambda: not sinks.states["out"].ok)
    sinks.publish(result(2))
    hook.status = 204
    until(lambda: 2 in hook.frames())
    assert hook.times[1] - hook.times[0] >= 1


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1.5", 1.5),
        ("9" * 400, 3600),
        ("-3", None),
        ("nan", None),
        ("soon", None),
        ("Sun, 20 Dec 2020 12:00:00 GMT", None),
        ("Sun, 20 Dec 99999999999 12:00:00 GMT", None),
    ],
)
def test_an_odd_retry_after_is_bounded_or_ignored(text, seconds):
    headers = HTTPMessage()
    headers["Retry-After"] = text
    assert webhook.retry_after_seconds(headers) == seconds


@pytest.mark.parametrize("status", [429, 502, 504])
def test_an_overloaded_receiver_gets_longer_and_longer_pauses(hook, start, monkeypatch, status):
    monkeypatch.setattr(webhook, "FIRST_THROTTLE_SECONDS", 0.15, raising=False)
    hook.status = status
    start(stream(hook.url)).publish(result(1))
    until(lambda: len(hook.times) >= 3)
    first, second = (b - a for a, b in itertools.pairwise(hook.times[:3]))
    assert first >= 0.15 and second >= 0.3


def test_a_receiver_that_is_gone_gets_nothing_more_until_the_sink_changes(hook, start):
    hook.status = 410
    sinks = start(stream(hook.url))
    sinks.publish(result(1))
    until(lambda: not sinks.states["out"].ok)
    hook.status = 204
    sinks.publish(result(2))
    time.sleep(5 * delivery.LONGEST_RETRY_SECONDS)
    assert (hook.frames(), sinks.states["out"].reason) == ([1], "Gone")
    sinks.configure(stream(hook.url + "/new"))
    sinks.publish(result(3))
    until(lambda: hook.frames() == [1, 3])


@pytest.mark.slow
def test_a_receiver_may_take_ten_seconds(hook, start, monkeypatch):
    monkeypatch.undo()
    hook.answering.clear()
    sinks = start(stream(hook.url))
    sinks.publish(result(1))
    time.sleep(10)
    hook.answering.set()
    until(lambda: hook.answers)
    until(lambda: sinks.states["out"].reason == "Ready")
    assert hook.frames() == [1]


def test_a_home_made_authority_is_taken_under_the_defaults_of_python_3_13(
    hook, start, tmp_path, monkeypatch
):
    def strict_context(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    authority, pair = home_made_chain(tmp_path)
    hook.stop()
    hook.start(pair)
    write_secret(tmp_path, signingKey="sesame", **{"ca.crt": authority.read_text()})
    sinks = start(stream(hook.url.replace("http", "https"), secret="login"))
    sinks.publish(result(1))
    until(lambda: hook.frames() or not sinks.states["out"].ok)
    assert hook.frames() == [1]
