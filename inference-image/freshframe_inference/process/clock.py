"""The one clock of agent and worker. It is their event loop's, so a replay can supply its own."""

import asyncio
import time


def now() -> float:
    """Monotonic seconds. A real loop reads `time.monotonic`, so other threads agree with it."""
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        return time.monotonic()
