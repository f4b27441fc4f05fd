"""What a broker received of the events, held against what docs/events.md says can be lost."""

from collections import Counter, defaultdict


def by_series(events, stream):
    """In the order of arrival, with repeats dropped by their id."""
    series = defaultdict(dict)
    for event in events:
        if event["stream"] == stream.name:
            series[event["series"]].setdefault(event["id"], event)
    return {name: list(own.values()) for name, own in series.items()}


def newest_at_the_worker(stream):
    page = {"events": [{"id": 0}], "more": True}
    while page["more"]:
        page = stream.read(f"/v1/events/page?limit=500&after={page['events'][-1]['id']}")
    return page["events"][-1]


def assert_none_is_lost(series, most_series):
    """A series may end early, but only by the loss of both pods, and it has no gap."""
    assert 0 < len(series) <= most_series
    for events in series.values():
        assert [event["sequence"] for event in events] == list(range(1, len(events) + 1))
        entered, left = (
            [event["object"]["id"] for event in events if event["type"] == kind]
            for kind in ("ObjectEntered", "ObjectLeft")
        )
        for ids in (entered, left):
            assert [each for each, times in Counter(ids).items() if times > 1] == []
        # An agent that returns may bring the open objects of an earlier series to be closed.
        brought = {event["object"]["id"] for event in events if event.get("interrupted")}
        assert set(left) <= set(entered) | brought
        # Nobody stays in the footage for long, so one who came early has been closed.
        early = {event["object"]["id"] for event in events[:-150]}
        assert early & set(entered) <= set(left)
