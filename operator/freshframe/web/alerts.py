"""The routes of alerts and rules, under /api/v1. Their docstrings are the OpenAPI descriptions."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Body, HTTPException, Query, Response

from freshframe.history import History, alerts
from freshframe.web.board import Board
from freshframe.web.events import MAX_PAGE_EVENTS, Before, Names, Wanted, mark_of, text_of
from freshframe.web.schema import AlertList, RuleSummary
from freshframe_inference.protocol.alerts import MEDIA_TYPES, EvidenceKind

Arming = Callable[[str, bool], None]
"""Sets `spec.armed` of the rule with this key."""


def alert_routes(history: History, board: Board, arm: Arming | None) -> APIRouter:
    routes = APIRouter(prefix="/api/v1", responses={401: {"description": "No valid token."}})

    @routes.get("/alerts", response_model_exclude_none=True)
    async def list_alerts(
        wanted: Wanted,
        rule: Names = None,
        before: Before = None,
        limit: Annotated[int, Query(ge=1, le=MAX_PAGE_EVENTS)] = 50,
    ) -> AlertList:
        """A page of alerts, newest first, each once and as it is now."""
        if wanted.lines or wanted.types:
            raise HTTPException(422, "an alert has no line or type")
        found, older = await history.read(alerts.page, wanted, rule or (), mark_of(before), limit)
        return AlertList(alerts=found, older=text_of(older))

    @routes.get(
        "/alerts/{alert_id}/{kind}",
        response_class=Response,
        responses={404: {"description": "The history has none of this alert."}},
    )
    async def get_evidence(alert_id: str, kind: EvidenceKind) -> Response:
        """The whole frame as a JPEG, or the clip as an MP4."""
        if data := await history.read(alerts.evidence, alert_id, kind):
            return Response(data, media_type=MEDIA_TYPES[kind])
        raise HTTPException(404, f"there is no {kind} of this alert")

    @routes.get("/rules", response_model_exclude_none=True)
    async def list_rules() -> list[RuleSummary]:
        """Every AlertRule, with what it matches and whether it delivers."""
        return [
            RuleSummary(
                namespace=rule.namespace,
                name=rule.name,
                armed=rule.spec.armed,
                can_be_set=arm is not None,
                status=rule.status,
            )
            for rule in sorted(board.view.rules, key=lambda rule: rule.key)
        ]

    if arm:

        @routes.put("/rules/{namespace}/{name}/armed", status_code=204)
        async def set_armed(namespace: str, name: str, armed: Annotated[bool, Body()]) -> None:
            """Arm or disarm a local run's rule, until the run ends."""
            if not any(rule.key == f"{namespace}/{name}" for rule in board.view.rules):
                raise HTTPException(404, f"there is no rule {namespace}/{name}")
            arm(f"{namespace}/{name}", armed)

    return routes
