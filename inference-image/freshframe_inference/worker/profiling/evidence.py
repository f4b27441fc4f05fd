"""What probe frames say of each variant's accuracy. Time is an argument.

A variant is a model at a resolution. No curve over resolutions is assumed, beyond a prior worth
a few frames. Evidence fades with each probe and with time, and all at once when the scene changes.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from freshframe_inference.protocol import OptionProfile

_KEPT_PER_PROBE = 0.975
_HALF_LIFE_SECONDS = 1800.0
_KEPT_AFTER_CHANGE = 0.15
_KEPT_PER_AUDIT = 0.96
_KEPT_FOR_A_NEW_VARIANT = 0.3
_LEAST_AUDITS = 0.2
_FEW_AUDITS = 4
_EXPECTATION_TRIALS = 4
_LEAST_OBJECTS = 0.005
"""The slow mean of the count stays above this for a minute or two after a short visit."""
_SURE_DEVIATION, _BEYOND_DOUBT, _CLOSENESS_AUDITS = 0.06, 0.82, 12
_CHANGE_LOG_ODDS = 5.0
_FIRM_DEVIATION = 0.12
_PROBES_AFTER_A_HINT = 3
_PROBES_TO_LEARN_A_SCENE = 30


class Variant(NamedTuple):
    model: str
    resolution: int


@dataclass
class _Record:
    trials: float = 0
    hits: float = 0
    false_alarm_rate: float = 0
    """The share of all probes in which it saw something and the reference nothing."""
    surprise: float = 0
    """Page's cumulative sum: the log odds that the accuracy has jumped."""
    tried_at: float = -math.inf
    failed_at: float | None = None
    """When its last trial was, if that failed."""


class ErrorRuns:
    """How long this scene stays hard, from whether a failure is followed by another.

    Errors are a two-state chain in time, whose memory is scale · (1 − p) seconds. This keeps a
    posterior over that scale, from a log-normal prior around one second.
    """

    _SCALES = tuple(2.0**power for power in range(-4, 6))

    def __init__(self) -> None:
        self._log_likelihood = [0.0] * len(self._SCALES)
        self._prior_log_scale = 0.0

    def adopt(self, accuracy: float, run_seconds: float) -> None:
        if run_seconds > 0 and accuracy < 0.95:  # else rounding would drown the scale
            self._prior_log_scale = math.log(run_seconds * max(accuracy, 0.05) / (1 - accuracy))

    def observe(self, accuracy: float, seconds_since_failure: float, correct: bool) -> None:
        for index, scale in enumerate(self._SCALES):
            recovered = 1 - math.exp(-seconds_since_failure / (scale * (1 - accuracy) + 1e-9))
            chance = accuracy * recovered if correct else 1 - accuracy * recovered
            faded = self._log_likelihood[index] * _KEPT_PER_PROBE
            self._log_likelihood[index] = faded + math.log(max(chance, 0.02))

    def mean_seconds(self, accuracy: float) -> float:
        logs = [math.log(scale) for scale in self._SCALES]
        weights = [
            math.exp(likelihood - (log - self._prior_log_scale) ** 2 / 2)
            for log, likelihood in zip(logs, self._log_likelihood, strict=True)
        ]
        scale = math.exp(sum(w * x for w, x in zip(weights, logs, strict=True)) / sum(weights))
        return scale * (1 - accuracy) / max(accuracy, 0.05)


class Evidence:
    def __init__(self, costs: Mapping[Variant, float], top: Variant) -> None:
        """`top` is the strongest model at the highest resolution, trusted until it fails."""
        self._informative_probes = self._audits = self._audit_hits = 0.0
        self._audited: Variant | None = None
        self._closeness = 1.0
        self.runs = ErrorRuns()
        self._records = {variant: _Record() for variant in costs}
        self._priors = _priors(costs) | {top: 1.0}
        self._prior_trials = 1
        self._faded_at: float | None = None
        self._objects_now = self._objects_of_late = math.nan
        self._probes_owed = 0
        self._probes_of_this_scene = 0.0

    def adopt(self, known: Iterable[OptionProfile]) -> None:
        """Start from what an earlier worker had learned against the same reference."""
        for profile in known:
            variant = Variant(profile.model, profile.resolution)
            if record := self._records.get(variant):
                self.runs.adopt(profile.accuracy, profile.error_run_seconds)
                record.trials, record.hits = profile.evidence, profile.accuracy * profile.evidence
                self._priors[variant] = profile.accuracy
        self._informative_probes = max(record.trials for record in self._records.values())
        self._probes_of_this_scene = self._informative_probes

    def expect(self, accuracies: Mapping[Variant, float]) -> None:
        """Priors from the scene itself, which are worth more than those from the costs alone."""
        if accuracies:
            self._priors, self._prior_trials = dict(accuracies), _EXPECTATION_TRIALS

    def accuracy(self, variant: Variant) -> float:
        """The chance that a frame with something in it agrees with the reference (p)."""
        record, prior = self._records[variant], self._prior_trials
        informed = (record.hits + prior * self._priors[variant]) / (record.trials + prior)
        return informed * (1 - record.false_alarm_rate)

    def trials(self, variant: Variant) -> float:
        return self._records[variant].trials

    def deviation(self, variant: Variant) -> float:
        accuracy = self.accuracy(variant)
        return math.sqrt(accuracy * (1 - accuracy) / (self.trials(variant) + 2))

    def audit(self, variant: Variant, correct: bool, closeness: float = 1) -> None:
        """Take the verdict on a served result of which either side had something to say."""
        kept = _KEPT_PER_AUDIT if variant == self._audited else _KEPT_FOR_A_NEW_VARIANT
        self._audits, self._audit_hits = self._audits * kept + 1, self._audit_hits * kept + correct
        self._audited = variant
        self._closeness += (closeness - self._closeness) / min(self._audits, _CLOSENESS_AUDITS)

    @property
    def audited_accuracy(self) -> float | None:
        """The share of recent audits that agreed, with no prior. None with no evidence."""
        return self._audit_hits / self._audits if self._audits > _LEAST_AUDITS else None

    def corrected(self, expected: float) -> float:
        """An accuracy of the served results that is known without audits, weighed with theirs."""
        return (self._audit_hits + _EXPECTATION_TRIALS * expected) / (
            self._audits + _EXPECTATION_TRIALS
        )

    @property
    def is_new(self) -> bool:
        """Whether the scene has had hardly any probes."""
        return self._probes_of_this_scene < _FEW_AUDITS

    @property
    def is_in_doubt(self) -> bool:
        """Whether audits are so few, or so many have failed or nearly, that more are needed."""
        accuracy = self.audited_accuracy
        if accuracy is None:
            return self._objects_of_late > _LEAST_OBJECTS
        if min(accuracy, self._closeness) > _BEYOND_DOUBT:
            return self._audits < _FEW_AUDITS
        smoothed = (self._audit_hits + 1) / (self._audits + 2)
        return smoothed * (1 - smoothed) / (self._audits + 2) > _SURE_DEVIATION**2

    @property
    def is_learning(self) -> bool:
        """Whether the scene is new. Empty frames count, or a quiet night would never end it."""
        return self._probes_owed > 0 or self._probes_of_this_scene < _PROBES_TO_LEARN_A_SCENE

    def is_firm(self, current: Variant) -> bool:
        """Whether probing can slow down."""
        return (
            self._informative_probes >= 10
            and not self._probes_owed
            and self.deviation(current) < _FIRM_DEVIATION
            and self._records[current].surprise < 1
        )

    def notice(self, objects: int) -> bool:
        """Take a served result's count of objects. Returns whether it hints at a new scene.

        This costs nothing, so it can call for probes while they are rare.
        """
        if math.isnan(self._objects_now):
            self._objects_now = self._objects_of_late = objects
        self._objects_now += (objects - self._objects_now) / 4
        self._objects_of_late += (objects - self._objects_of_late) / 100
        fewer, more = sorted((self._objects_now, self._objects_of_late))
        if more < 2 * fewer + 1.5:
            return False
        self._objects_of_late, self._probes_owed = self._objects_now, _PROBES_AFTER_A_HINT
        return True

    def worth_trying(self, current: Variant, costs: Mapping[Variant, float]) -> list[Variant]:
        """Variants besides `current`, the uncertain and promising ones first."""
        others = [variant for variant in costs if variant != current]

        def worth(variant: Variant) -> float:
            hope = self.accuracy(variant) + 2 * self.deviation(variant)
            if costs[variant] > costs[current]:
                promise = 4 * (min(hope, 1) - self.accuracy(current) + self.deviation(current))
            else:
                promise = 2 * (hope - 0.5)
            return self.deviation(variant) * min(promise, 1)

        chosen = [variant for variant in others if worth(variant) > 0.025]
        chosen.sort(key=lambda variant: -worth(variant) / costs[variant])
        # Only a cheaper variant that was written off can show that the scene has become easier.
        forgotten = [o for o in others if o not in chosen and costs[o] < costs[current]]
        return chosen + sorted(forgotten, key=lambda variant: self._records[variant].tried_at)[:1]

    def record(self, verdicts: Mapping[Variant, bool], informative: bool, now: float) -> None:
        """Take in one probe frame.

        If the reference saw nothing in it, agreement is no evidence; disagreement still is.
        """
        self._probes_owed = max(0, self._probes_owed - 1)
        self._probes_of_this_scene += 1
        self._fade(now, _KEPT_PER_PROBE if informative else 1)
        if informative:
            surprises = [self._surprise(variant, correct) for variant, correct in verdicts.items()]
            if max(surprises, default=0) > _CHANGE_LOG_ODDS:
                self._forget()
            self._informative_probes += 1
        for variant, correct in verdicts.items():
            record = self._records[variant]
            if informative:
                if record.failed_at is not None:
                    self.runs.observe(self.accuracy(variant), now - record.failed_at, correct)
                record.trials += 1
                record.hits += correct
            record.false_alarm_rate *= _KEPT_PER_PROBE
            record.false_alarm_rate += (1 - _KEPT_PER_PROBE) * (not informative and not correct)
            record.tried_at = now
            record.failed_at = None if correct else now

    def _surprise(self, variant: Variant, correct: bool) -> float:
        record, believed = self._records[variant], min(max(self.accuracy(variant), 0.03), 0.97)
        jumped = 0.25 if believed > 0.6 else 0.95
        ratio = jumped / believed if correct else (1 - jumped) / (1 - believed)
        record.surprise = max(0, record.surprise + math.log(ratio))
        return record.surprise

    def _fade(self, now: float, kept: float) -> None:
        if self._faded_at is not None:
            with_time = 0.5 ** ((now - self._faded_at) / _HALF_LIFE_SECONDS)
            self._audits, self._audit_hits = self._audits * with_time, self._audit_hits * with_time
            kept *= with_time
        self._informative_probes *= kept
        self._faded_at = now
        for record in self._records.values():
            record.trials *= kept
            record.hits *= kept

    def _forget(self) -> None:
        self._probes_of_this_scene = 0
        self._informative_probes = min(self._informative_probes * _KEPT_AFTER_CHANGE, 1.5)
        kept = min(1.5 / max(self._audits, 1), 1)
        self._audits, self._audit_hits = self._audits * kept, self._audit_hits * kept
        for record in self._records.values():
            kept = min(_KEPT_AFTER_CHANGE, 1.5 / max(record.trials, 1))
            record.trials *= kept
            record.hits *= kept
            record.surprise = 0


def _priors(costs: Mapping[Variant, float]) -> dict[Variant, float]:
    """From 0.65 for the cheapest variant to 0.95 for the costliest."""
    ranked = sorted(costs, key=costs.__getitem__)
    return {o: 0.65 + 0.3 * rank / max(len(ranked) - 1, 1) for rank, o in enumerate(ranked)}
