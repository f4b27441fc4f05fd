"""The ceiling for a watching worker's bursts, which on Kubernetes is its pod's CPU limit."""

import math

from freshframe_inference.protocol import Profile, Setting

_PERIOD_SECONDS = 0.1
"""The kernel stops a pod that has used its limit's worth of one, until the next."""
_REQUESTS_SECONDS = 0.005
"""For a report and a reader of results."""
_MARGIN = 1.5
_STEP_MILLIS = 100


def with_ceiling(setting: Setting, profile: Profile | None, earlier: Setting | None) -> Setting:
    """Enough for a visit's busiest period: a look at the whole of every frame, and a probe.

    `setting` comes with all that its threads can use, and keeps that until costs are measured.
    """
    most = setting.cpu_limit_millis
    if not (most and profile and profile.activity and profile.frame_rate) or setting.device_millis:
        return setting
    costs = {(each.model, each.resolution): each.cpu_seconds for each in profile.options}
    probe = max(costs.values(), default=1)
    look = costs.get((setting.model, setting.resolution), probe)
    frames = 1 + profile.frame_rate * _PERIOD_SECONDS
    busiest = frames * (look + profile.activity.frame_cpu_seconds) + probe + _REQUESTS_SECONDS
    needed = max(1000 * busiest / _PERIOD_SECONDS, setting.cpu_millis)
    limit = earlier.cpu_limit_millis if earlier else None
    # Costs are noisy, and each change is a write to the pod.
    if not (limit and math.sqrt(_MARGIN) * needed <= limit <= _MARGIN**1.5 * needed + _STEP_MILLIS):
        limit = math.ceil(_MARGIN * needed / _STEP_MILLIS) * _STEP_MILLIS
    return setting.model_copy(update={"cpu_limit_millis": min(limit, most)})
