from freshframe.kube.reading.snapshot import Invalid, read_resource
from freshframe.kube.writing.statuses import events_of
from freshframe.resources import VideoStream, VideoStreamStatus


def status(node="a", cpu="100m", **reasons):
    conditions = [
        {"type": kind, "status": str(ok), "reason": reason, "lastTransitionTime": ""}
        for kind, (ok, reason) in reasons.items()
    ]
    assignment = {"model": "m", "resolution": 64, "policy": "FCFS", "bandwidth": "1M"}
    return VideoStreamStatus.model_validate(
        {"conditions": conditions, "assignment": assignment | {"node": node, "cpu": cpu}}
    )


def told(old, new):
    return [(news.reason, news.warning) for news in events_of(old, new)]


def test_a_fault_and_its_end_are_each_told_once():
    well = status(Ready=(True, "Serving"))
    ill = status(Ready=(False, "Stalled"), SourceConnected=(False, "Stalled"))
    assert told(well, ill) == [("Stalled", True)]
    assert told(ill, ill) == []
    assert told(ill, well) == [("Serving", False)]


def test_a_move_is_news_and_a_resize_is_not():
    applied = status(ResourcesApplied=(True, "Applied"))
    resizing = status(cpu="200m", ResourcesApplied=(False, "Resizing"))
    assert told(applied, resizing) == told(resizing, applied) == []
    assert told(status("a"), status("b")) == [("Moved", False)]


def test_a_bad_spec_is_reported_without_its_values_and_a_bad_status_is_dropped():
    stream = {"metadata": {"name": "gate"}, "spec": {"source": {"url": "rtsp://a:hunter2@b/\x01"}}}
    invalid = read_resource(VideoStream, stream)
    assert isinstance(invalid, Invalid)
    assert invalid.message == "spec.source.url: must hold no control characters"

    stream |= {"spec": {"source": {"url": "demo://street"}}, "status": {"fromTheFuture": 1}}
    assert read_resource(VideoStream, stream).status == VideoStreamStatus()
