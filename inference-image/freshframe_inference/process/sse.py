"""What the worker's and the operator's routes need to return an `EventSourceResponse`."""

from fastapi import Response
from fastapi.sse import EventSourceResponse


class ServerSentEvents(Response):
    """The `response_class` of such a route.

    With `EventSourceResponse` there, FastAPI takes the route for a generator, and passes each
    message through two queues, in which a slow reader's pictures would grow old.
    """

    media_type = EventSourceResponse.media_type


def message(json: bytes, event_id: str | int | None = None) -> bytes:
    """`json` must be on one line.

    FastAPI's `format_sse_event` searches for line ends, which takes it 30 times as long on a
    picture, and puts the id after the data, where a reader of lines no longer waits for it.
    """
    data = b"data: %b\n\n" % json
    return data if event_id is None else f"id: {event_id}\n".encode() + data
