"""Looks up the pool and the models that a stream's spec names, and the rules that select it."""

from collections.abc import Mapping

from freshframe.control.runtime import World
from freshframe.control.state import Resolved
from freshframe.planner.problem import MAX_OPTIONS
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.catalogue import models_of
from freshframe_inference.protocol import BadInput, State

SUSPENDED = State(ok=False, reason="Suspended", message="spec.suspend has closed the camera")


def resolve(
    resource: VideoStream, pools: Mapping[str, EdgePool], world: World, earlier: Resolved
) -> Resolved:
    """`earlier` itself, unless something that it was made from has changed."""
    pool = pools.get(resource.spec.pool)
    rules = {rule.name: rule for rule in world.rules if rule.selects(resource)}
    rule_specs = {name: rule.spec for name, rule in rules.items()}
    preset_fault = world.preset_faults.get(resource.key)
    inputs = (
        resource.spec,
        rule_specs,
        pool and pool.spec,
        world.models,
        world.invalid,
        preset_fault,
    )
    if inputs == earlier.inputs:
        return earlier
    spec, given = resource.spec, resource.status.assignment
    try:
        if preset_fault:
            raise BadInput("InvalidPreset", preset_fault)
        _refuse_invalid(world, "EdgePool", spec.pool, "InvalidPool")
        if pool is None:
            raise BadInput("UnknownPool", f"there is no EdgePool named {spec.pool}")
        # A stream that names no model must not change to another because its own is mistyped.
        for name in spec.models or ([given.model] if given else ()):
            _refuse_invalid(world, "InferenceModel", name, "InvalidModel")
        alerting = [each for _, rule in sorted(rules.items()) if (each := rule.config(resource))]
        config = resource.config(models_of(resource, world.models), alerting)
        sides = len(config.resolutions) + (len(config.watch.resolutions) if config.watch else 0)
        if (options := len(config.models) * sides) > MAX_OPTIONS:
            raise BadInput(
                "TooManyOptions",
                f"{len(config.models)} models at {sides} resolutions are "
                f"{options} options, and the limit is {MAX_OPTIONS}; name fewer in spec.models",
            )
    except BadInput as fault:
        cause = SUSPENDED if spec.suspend else fault.state
        return Resolved(fault=cause, inputs=inputs, basis=earlier.basis)
    accelerator = pool.spec.accelerator
    config = accelerator.running(config) if accelerator else config
    if spec.suspend:
        return Resolved(fault=SUSPENDED, inputs=inputs, basis=config.basis)
    pods = spec.pods.over(pool.spec.pod_defaults)
    return Resolved(config, pods, accelerator, inputs=inputs, basis=config.basis)


def _refuse_invalid(world: World, kind: str, name: str, reason: str) -> None:
    if message := world.invalid.get((kind, name)):
        raise BadInput(reason, f"the {kind} {name} is invalid: {message}")
