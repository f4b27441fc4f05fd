"""What is lost with each of Frigate's settings that has no counterpart here."""

from freshframe.importers.frigate.settings import FrigateSetting

_OWN_MODEL = "streams use yolox-nano unless you add an InferenceModel"
_ANY_SIZE = "objects of any area are reported; objectSize limits width and height, for all classes"
_ANY_SHAPE = "objects of any shape are reported"
_ALL_EVENTS = "every tracked object gives events, in any zone; an AlertRule can narrow them"
_ANY_PICTURE = "objects in any zone get a picture"
_OWN_MOTION = "motion is judged by the scene's own noise, so less of it may be passed over"
_LOSSES = {
    "record": "FreshFrame records no video",
    "detectors": _OWN_MODEL,
    "model": _OWN_MODEL,
    "models": _OWN_MODEL,
    "profiles": "the settings outside any profile hold at all times",
    "motion.mask": "restless areas are learned; `ignore` would hide the objects there too",
    "motion.threshold": _OWN_MOTION,
    "motion.contour_area": _OWN_MOTION,
    "motion.lightning_threshold": _OWN_MOTION,
    "detect.fps": "the plan sets the pace",
    "detect.min_initialized": "an object may be reported after fewer frames",
    "detect.max_disappeared": "the tracker decides when an object has left",
    "detect.stationary": "an object that stands still is followed for as long as it is there",
    "objects.filters.*.min_area": _ANY_SIZE,
    "objects.filters.*.max_area": _ANY_SIZE,
    "objects.filters.*.min_ratio": _ANY_SHAPE,
    "objects.filters.*.max_ratio": _ANY_SHAPE,
    "zones.*.filters": "the zone takes objects of any size and score",
    "zones.*.inertia": "a brief step into the zone may count",
    "zones.*.speed_threshold": "the zone takes objects of any speed",
    "zones.*.distances": "no speeds are measured",
    "review.detections.enabled": _ALL_EVENTS,
    "review.detections.labels": _ALL_EVENTS,
    "review.detections.required_zones": _ALL_EVENTS,
    "snapshots.required_zones": _ANY_PICTURE,
    "mqtt.required_zones": _ANY_PICTURE,
    "mqtt.topic_prefix": "topics start with freshframe, since their payloads differ",
    "mqtt.tls_ca_certs": "the broker's certificate is checked against SSL_CERT_FILE",
    "notifications.enabled": "nobody is told of an alert until you add `notify` to its rule",
    "notifications.cooldown": "each alert is told; a longer quietPeriod makes fewer",
}


def name_losses(section: FrigateSetting) -> None:
    """For the whole file, or for one camera."""
    for pattern, loss in _LOSSES.items():
        for setting in section.find(pattern):
            if setting:
                setting.leave(loss)
