"""How often a stream can afford a probe. Pure."""

from typing import NamedTuple

from freshframe_inference.protocol import FIRM_PROBE_SHARE, PROBE_SHARE
from freshframe_inference.worker.profiling.evidence import Evidence, Variant

_DEVIATION_WORTH_THE_WHOLE_SHARE = 0.1
_IDLE_SHARE_WHILE_LEARNING = 0.5
_AUDITS_TO_LOOKS, _LEAST_AUDIT_CORES = 0.2, 0.0002
_LIVE_MARGIN = 1.15
"""Live frames vary, so only what is left beyond this multiple of their use counts as idle."""


class Use(NamedTuple):
    """Of a frame or a probe; or, for a share, of each second."""

    cpu_seconds: float
    bits: float


class Claim(NamedTuple):
    """The parts of a share that profiling may have."""

    busy: float
    """Even if live frames could use it."""
    idle: float
    """If they cannot."""


def claim_of(evidence: Evidence, current: Variant) -> Claim:
    """What a wrong estimate loses grows with its variance, and so does what probes may take."""
    busy = PROBE_SHARE
    if evidence.is_firm(current):
        doubt = min(evidence.deviation(current) / _DEVIATION_WORTH_THE_WHOLE_SHARE, 1) ** 2
        busy = max(doubt * PROBE_SHARE, FIRM_PROBE_SHARE)
    return Claim(busy, _IDLE_SHARE_WHILE_LEARNING if evidence.is_learning else PROBE_SHARE)


def audit_share(share: Use, used: Use, probe: Use, cores: float, evidence: Evidence) -> Use:
    """For a stream that watches, whose plan allows its audits so many cores. `used` is by looks."""
    if not evidence.is_new:
        cores = min(cores, _AUDITS_TO_LOOKS * used.cpu_seconds + _LEAST_AUDIT_CORES)
    idle = 1 - _LIVE_MARGIN * used.bits / share.bits
    bits = share.bits * min(max(idle, FIRM_PROBE_SHARE), _IDLE_SHARE_WHILE_LEARNING)
    per_second = min(cores / probe.cpu_seconds, bits / probe.bits)
    return Use(per_second * probe.cpu_seconds, per_second * probe.bits)


def probe_share(share: Use, frame: Use, probe: Use, camera_fps: float | None, claim: Claim) -> Use:
    """What probes get of `share`. The scarcer resource sets their rate, and so their other use."""
    live_fps = min(share.cpu_seconds / frame.cpu_seconds, share.bits / frame.bits)
    live_fps = min(live_fps, camera_fps or live_fps)

    def affordable(whole: float, of_frame: float, of_probe: float) -> float:
        idle = 1 - _LIVE_MARGIN * live_fps * of_frame / whole
        return whole * max(claim.busy, min(idle, claim.idle)) / of_probe

    per_second = min(map(affordable, share, frame, probe))
    return Use(per_second * probe.cpu_seconds, per_second * probe.bits)
