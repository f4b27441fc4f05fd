"""Why a stream has its configuration: what each other option would do on the same share."""

import math
from statistics import fmean

from freshframe.control.view import PoolView
from freshframe.planner import Option, predict
from freshframe.resources import VideoStream
from freshframe.web.schema import OptionReason, WeighedOption, Why


def explain(resource: VideoStream, pool: PoolView) -> Why | None:
    problem = pool.problem
    placed = next((each for each in pool.plan.streams if each.name == resource.key), None)
    given = resource.status.assignment
    if placed is None or (given and given.predicted_aopi_seconds is None):
        return None
    stream = next(each for each in problem.streams if each.name == placed.name)
    node = next(each for each in problem.nodes if each.name == placed.node)
    choice = (placed.model, placed.resolution)
    chosen = next(each for each in stream.options if (each.model, each.resolution) == choice)
    age_weight = problem.v * stream.weight / fmean(each.weight for each in problem.streams)
    worth, profile = problem.queue / age_weight, resource.status.profile
    evidence = {(o.model, o.resolution): o.evidence for o in (profile.options if profile else ())}

    def judge(option: Option) -> tuple[float, OptionReason]:
        if option is chosen:
            return placed.aopi, OptionReason.CHOSEN
        aopi = min(
            predict(stream, option, policy, node, placed.bandwidth, placed.compute, worth).aopi
            for policy in stream.policies
        )
        age_loss = age_weight * (aopi - placed.aopi)
        accuracy_loss = problem.queue * (chosen.accuracy - option.accuracy)
        if option.accuracy < (stream.min_accuracy or 0):
            return aopi, OptionReason.BELOW_FLOOR
        if math.isinf(aopi):
            return aopi, OptionReason.TOO_COSTLY
        if age_loss + accuracy_loss <= 0:
            return aopi, OptionReason.CLOSE
        # AoPI counts errors too, so a cheap option can be staler for want of accuracy alone.
        slower = age_loss > 0 and (option.work > chosen.work or option.accuracy >= chosen.accuracy)
        return aopi, OptionReason.STALER if slower else OptionReason.LESS_ACCURATE

    def weigh(option: Option) -> WeighedOption:
        aopi, verdict = judge(option)
        return WeighedOption(
            model=option.model,
            resolution=option.resolution,
            accuracy=option.accuracy,
            evidence=evidence.get((option.model, option.resolution), 0),
            cpu_seconds=option.work / node.speed,
            bits=option.bits,
            aopi_seconds=aopi if math.isfinite(aopi) else None,
            verdict=verdict,
        )

    return Why(
        reference_model=profile.reference_model if profile else None,
        options=tuple(weigh(option) for option in sorted(stream.options, key=lambda o: o.work)),
    )
