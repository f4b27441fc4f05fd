"""Keeps a busy host out of the figures."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, ParamSpec, TypeVar

import psutil

_MOST_STOLEN_PERCENT = 3
_TRIES = 10
_P = ParamSpec("_P")
_T = TypeVar("_T")


def undisturbed(
    run: Callable[_P, Coroutine[Any, Any, _T]], *args: _P.args, **kwargs: _P.kwargs
) -> _T:
    """A run from which no hypervisor stole time. The others are thrown away unscored."""
    for _ in range(_TRIES):
        psutil.cpu_times_percent()
        outcome = asyncio.run(run(*args, **kwargs))
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        if stolen <= _MOST_STOLEN_PERCENT:
            return outcome
        print(f"the host took {stolen:.0f}% of the CPU; running again", flush=True)
    raise SystemExit("this machine is too busy to measure on")
