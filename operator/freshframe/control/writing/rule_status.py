"""What a rule matches, and whether it delivers, by what its streams' workers report."""

from collections.abc import Collection, Mapping

from freshframe.control.view import StreamView
from freshframe.control.writing.conditions import conditions_of
from freshframe.resources import AlertRule, AlertRuleStatus
from freshframe.resources.rule import MAX_LISTED_STREAMS
from freshframe_inference.protocol import State
from freshframe_inference.protocol.alerts import RuleReport


def rule_status(rule: AlertRule, streams: Collection[StreamView]) -> AlertRuleStatus:
    selected = [stream for stream in streams if rule.selects(stream.resource)]
    matched = {s.resource.name: s.report for s in selected if rule.triggers_on(s.resource)}
    due = matched.keys() - {s.resource.name for s in selected if s.resource.spec.suspend}
    told = {
        name: report.rules[rule.name]
        for name, report in sorted(matched.items())
        if report and rule.name in report.rules
    }
    armed = sum(each.armed for each in told.values())
    aspects = {"Ready": rule.fault([s.resource for s in selected]) or _ready(due, told, armed)}
    delivering = {"Delivering": _delivering(told)} if rule.spec.notify else {}
    return AlertRuleStatus(
        observed_generation=rule.metadata.generation or 0,
        conditions=conditions_of(rule, {**aspects, **delivering}),
        matched=len(matched),
        armed=armed,
        streams=tuple(sorted(matched)[:MAX_LISTED_STREAMS]),
    )


def _ready(matched: Collection[str], told: Collection[str], armed: int) -> State:
    if lacking := sorted(set(matched) - set(told)):
        message = f"it is not in force on {lacking[0]}, which has no worker that knows it"
        return State(ok=False, reason="Starting", message=message)
    message = f"armed on {armed} of {len(matched)} streams"
    return State(ok=True, reason="Armed" if armed else "Disarmed", message=message)


def _delivering(told: Mapping[str, RuleReport]) -> State | None:
    for stream, report in told.items():
        for name, state in report.destinations.items():
            if not state.ok:
                return state.model_copy(
                    update={"message": f"{name}, from {stream}: {state.message}"}
                )
    return State(ok=True, reason="Delivering") if told else None
