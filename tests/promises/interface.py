"""Prints, as JSON, the interface of whichever FreshFrame Python imports.

It is run once on each release and once on this checkout, so uses only what all have.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil
import socket
import sys

import pydantic

import freshframe
import freshframe_inference
from freshframe import web
from freshframe.cli.main import COMMANDS, INFERENCE_COMMANDS
from freshframe_inference import protocol

SHOWN_IN_THE_DOCS = ["freshframe.simulator.events.simulate_stream"]


def parameters(function):
    """Each as [name, whether it may be positional, whether it is required]."""
    found = inspect.signature(function).parameters.values()
    named = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [[p.name, p.kind is not p.KEYWORD_ONLY, p.default is p.empty] for p in named]


def members(name, value):
    yield name, parameters(value) if inspect.isfunction(value) else None
    if not inspect.isclass(value):
        return
    if issubclass(value, enum.Enum):
        yield from ((f"{name}.{each.name}={each.value}", None) for each in value)
    elif issubclass(value, pydantic.BaseModel):
        yield f"{name}()", [[n, False, f.is_required()] for n, f in value.model_fields.items()]
    elif dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        yield f"{name}()", parameters(value)
    elif inspect.isfunction(value.__init__):
        yield f"{name}()", parameters(value.__init__)
    for base in value.__mro__:
        if base.__module__.startswith("freshframe"):
            for member in vars(base):
                if not member.startswith(("_", "model_")):
                    found = getattr(value, member, None)
                    yield (
                        f"{name}.{member}",
                        parameters(found) if inspect.isroutine(found) else None,
                    )


def python_names():
    names = {}
    for root in (freshframe, freshframe_inference):
        for found in pkgutil.walk_packages(root.__path__, f"{root.__name__}."):
            if found.ispkg:
                package = importlib.import_module(found.name)
                names |= {
                    f"{found.name}.{n}": getattr(package, n)
                    for n in getattr(package, "__all__", ())
                }
    for name, value in vars(protocol).items():
        foreign = (
            inspect.isclass(value) or inspect.isfunction(value)
        ) and not value.__module__.startswith("freshframe")
        if not (
            name.startswith("_")
            or inspect.ismodule(value)
            or foreign
            or name in ("Literal", "Self")
        ):
            names[f"{protocol.__name__}.{name}"] = value
    names |= {name: pkgutil.resolve_name(name) for name in SHOWN_IN_THE_DOCS}
    return dict(pair for name, value in names.items() for pair in members(name, value))


def flags():
    found = {}
    for command in COMMANDS:
        package = (
            "freshframe_inference.commands" if command in INFERENCE_COMMANDS else "freshframe.cli"
        )
        parser = argparse.ArgumentParser()
        importlib.import_module(f"{package}.{command.replace('-', '_')}").configure(parser)
        places = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"#{places.index(action)}"]:
                found[f"{command} {flag}"] = {
                    "required": action.required and action.nargs not in ("*", "?"),
                    "choices": action.choices and [str(each) for each in action.choices],
                }
    return found


def routes():
    import asyncio
    import contextlib
    import types

    import aiohttp

    from freshframe.control.tokens import Keyring
    from freshframe.control.view import View
    from freshframe_inference.worker.worker import Worker

    try:
        from freshframe_inference.worker.api.access import Access
        from freshframe_inference.worker.api.routes import create_app
    except ImportError:  # where the releases have them
        from freshframe_inference.worker.access import Access

        from freshframe_inference.worker.api import create_app

    async def describe():
        controller = types.SimpleNamespace(view=View(), keyring=Keyring(b"key"), on_slot=[])
        listener = socket.create_server(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/openapi.json"
        serving = asyncio.create_task(web.serve(controller, sock=listener, token=None))
        async with aiohttp.ClientSession() as session, session.get(url) as response:
            dashboard = await response.json()
        serving.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await serving
        return {"operator": dashboard, "worker": create_app(Worker(), Access({})).openapi()}

    return asyncio.run(describe())


if __name__ == "__main__":
    found = {
        "from": freshframe.__file__,
        "python": python_names(),
        "flags": flags(),
        "routes": routes(),
    }
    json.dump(found, sys.stdout)
