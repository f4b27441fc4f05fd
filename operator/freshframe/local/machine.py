"""The memory that this machine, or the cgroup of this process, has for streams."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from freshframe.control.planning.memory import LOCAL_GUESS_BYTES, SHARED_BYTES

_BURST_BYTES = 64 * 2**20


def memory_for_streams(root: Path = Path("/")) -> int:
    """Enough to try one camera, at least."""
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(min([machine, *_limits(root)]) - SHARED_BYTES - _BURST_BYTES, LOCAL_GUESS_BYTES)


def _limits(root: Path) -> Iterator[int]:
    """Of our cgroup and all above it, since a container sees its own as the top one."""
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                top, name = root / "sys/fs/cgroup", "memory.max"
            elif "memory" in controllers.split(","):
                top, name = root / "sys/fs/cgroup" / controllers, "memory.limit_in_bytes"
            else:
                continue
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    yield int((top / group / name).read_text())
