"""A release's real code, for tests of what must keep working with it."""

import atexit
import functools
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from testbed import needs

COMMIT = "73d7c89"
LATEST = "96dab44"
ALL = (COMMIT, LATEST)


def checkout(commit: str = COMMIT) -> Path:
    """A folder with the release's files, which lasts until the tests end."""
    return _checkout(commit)


@functools.cache
def _checkout(commit: str) -> Path:
    archive = subprocess.run(
        [needs.program("git"), "-C", needs.ROOT, "archive", commit], capture_output=True
    )
    if archive.returncode:
        needs.missing(f"needs the commit {commit} in this checkout's history")
    folder = Path(tempfile.mkdtemp(prefix="freshframe-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def environment(commit: str = COMMIT) -> dict[str, str]:
    """The variables, to go over `os.environ`, under which Python imports the release."""
    folders = (checkout(commit) / "operator", checkout(commit) / "inference-image")
    return {"PYTHONPATH": os.pathsep.join(map(str, folders))}
