"""When a worker or an agent must end."""

import asyncio
import os
import signal
import threading

from freshframe_inference.protocol import LIFELINE_VARIABLE


def stop_signal() -> asyncio.Event:
    """An event that SIGTERM or SIGINT sets."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def end_with_parent() -> None:
    """If given a pipe that only our supervisor can write to, exit as soon as that closes.

    The kernel closes it however the supervisor dies, so even SIGKILL leaves no orphan.
    """
    if descriptor := os.environ.get(LIFELINE_VARIABLE):

        def wait() -> None:
            os.read(int(descriptor), 1)
            os._exit(1)

        threading.Thread(target=wait, name="lifeline", daemon=True).start()
