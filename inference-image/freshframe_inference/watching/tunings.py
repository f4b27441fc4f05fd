"""Every tuned number of watching. `python -m benchmarks.watching.ablation` defends the rules.

A *size* is the side of a square with an object's area. A *cost* is in nats.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tunings:
    # Motion
    grey_side: int = 640
    """The longest side of the picture in which motion is found and followed."""
    lag_seconds: float = 0.18
    """Frames this far apart are compared, so that slow things show at any frame rate."""
    least_levels: int = 2
    noise_factor: float = 2.5
    """A cell moves if it differs by `least_levels` and so many times the typical cell."""
    clutter_margin: float = 1.5
    clutter_growth: float = 0.3
    clutter_levels: float = 35
    """Where looks find nothing, a bar rises each second by that part of itself plus these."""
    clutter_reach_cells: int = 2
    clutter_half_life_seconds: float = 60
    calm_half_life_seconds: float = 4
    """Where such motion has stopped, it was a cloud, or someone unrecognised."""
    camera_spread: float = 0.5
    """With changes over this part of the picture, the camera itself may have moved."""
    camera_agreement: float = 0.6
    """It has if this part of a grid of points moved alike."""

    # Optical flow
    flow_window: int = 7
    flow_levels: int = 2
    flow_residual_factor: float = 2
    flow_residual_levels: float = 5
    """Flow has failed if its residual jumps by that factor and so many levels."""
    occluded_part: float = 0.35
    intact_correlation: float = 0.8
    gone_correlation: float = 0.55
    astray_seconds: float = 0.25

    # Looks
    object_pixels: float = 25
    """The least size at which small detectors find an object reliably."""
    ample_object_pixels: float = 72
    """They do no better on a larger one, and on a much larger one worse."""
    least_object_pixels: float = 12
    search_seconds: float = 3
    """The plan's scale yields to keep an object this large, or with none followed for so long."""
    least_resolution: int = 128
    near_resolution: int = 320
    """An object that is ample below this is near. It is not enlarged to share a call."""
    overview_resolution: int = 640
    survey_resolution: int = 1280
    context_pixels: float = 11
    context_part: float = 0.15
    call_pixels: int = 140 * 140
    """Calling a model at all costs about as much as this many more pixels."""
    tile_overlap_pixels: int = 64
    look_pixels: int = 640 * 512
    """The most in one call, since a model's memory grows with it, and where a look stops."""
    economy: float = 0.75
    """A look that cannot be paid for is scaled down by this factor, once or twice."""
    new_motion_seconds: tuple[float, float] = (0.06, 0.5)
    """Between looks at something new: at first, and once such looks keep finding nothing."""
    arrival_seconds: float = 0.25
    surprise_factor: float = 1.3
    surprise_gain: float = 0.3
    """Motion does not wait if it is that many times what fruitless looks lately had."""
    clutter_look_seconds: float = 5
    survey_seconds: tuple[float, float] = (2, 30)
    """Between the parts of the first survey, and of later ones."""
    check_seconds: tuple[float, float] = (0.09, 0.8)
    check_growth: float = 1.7
    well_followed_iou: float = 0.7
    """The time to an object's next check grows while it is followed this well, or else shrinks."""
    early_check: float = 0.5
    """A look takes along the objects that are this far to their own check."""
    scale_memory: float = 30
    """The looks over which a scene's usual scale is learned."""
    rest_after_seconds: tuple[float, float] = (4, 30)
    """With nothing in view, and with only still objects."""
    frozen_seconds: float = 30

    # The Kalman filter: standard deviations, in sizes and seconds
    box_noise: float = 0.055
    first_speed: float = 3
    setting_off_speed: float = 0.7
    setting_off_seconds: float = 0.5
    acceleration: float = 0.27
    first_growth: float = 0.3
    growth_acceleration: float = 0.1
    flow_noise: float = 0.25

    # Association
    gate_cost: float = 14.5
    flow_failure_cost: float = 1
    setting_off_cost: float = 0.7
    """For each e-fold of the time for which it has stood."""
    mismatch_cost: float = 3
    """For another class, and for a box that its region has cut."""
    tentative_cost: float = 2.5
    colour_levels: float = 11
    """So much difference in appearance costs one."""
    appearance_gain: float = 0.2
    same_object_iou: float = 0.5
    part_inside: float = 0.7
    """A box that lies this far inside another of its class is a part of the same object."""

    # Existence, which each detection raises by its score
    announce_existence: float = 1.4
    most_existence: float = 2
    unseen_seconds: float = 1
    """Misses use up the most existence in this time, less the part that its mean score is."""
    occluded_seconds: float = 1.4
    checks_while_missed: int = 12
    longest_occlusion_seconds: float = 20
    """One that stands still may be hidden for as long as it has stood, up to this."""
    lost_seconds: float = 3
    score_memory: int = 6
    still_margin: float = 0.1
    """By so much a still object's score must pass the user's threshold to change its state."""
    moving_part: float = 0.3
    travel_sizes: float = 0.4
    resting_iou: float = 0.65
    still_seconds: float = 2
    relabel_factor: float = 2
    opinion_seconds: float = 8
    """The longest that an object waits for a second opinion before it is announced."""

    # Events
    line_margin: float = 0.1
    """Of an object's height. Nearer than this it is on neither side, since its box trembles."""
    unnoticed_seconds: float = 0.2
    """For about so long an object has been on its way when it is first found."""
    zone_enter_seconds: float = 0.25
    zone_leave_seconds: float = 1
    picture_wait_seconds: float = 1.5
    count_seconds: tuple[float, float] = (1, 2)
    """Before a count rises, and before it falls."""


TUNED = Tunings()
