import contextlib

import pytest

from tests.watching.scenes import Camera, Yard


@pytest.fixture
def yard():
    return Yard()


@pytest.fixture
def camera():
    """Makes a `Camera`, and ends it with the test."""
    with contextlib.ExitStack() as stack:
        yield lambda *args, **kwargs: stack.enter_context(
            contextlib.closing(Camera(*args, **kwargs))
        )
