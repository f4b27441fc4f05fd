"""Looks up the pool and the models that a stream's spec names."""

from collections.abc import Mapping

from freshframe.control.runtime import World
from freshframe.control.state import Resolved
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.catalogue import models_of
from freshframe_inference.protocol import BadInput


def resolve(
    resource: VideoStream, pools: Mapping[str, EdgePool], world: World, earlier: Resolved
) -> Resolved:
    """`earlier` itself, unless something that it was made from has changed."""
    pool = pools.get(resource.spec.pool)
    inputs = resource.spec, pool and pool.spec, world.models
    if inputs == earlier.inputs:
        return earlier
    try:
        if pool is None:
            raise BadInput("UnknownPool", f"there is no EdgePool named {resource.spec.pool}")
        config = resource.config(models_of(resource, world.models))
    except BadInput as fault:
        return Resolved(fault=fault.state, inputs=inputs)
    return Resolved(config, resource.spec.pods.over(pool.spec.pods), inputs=inputs)
