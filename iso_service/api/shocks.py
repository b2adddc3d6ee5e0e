"""Shocks: the public list, and the operator's announcements."""

from math import ceil
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request

from iso_service.api.context import Context, Here, Token
from iso_service.api.models import Problem, ShockEvent, ShockRequest
from iso_service.api.paging import CSV_RESPONSE, HistoryQuery, Page, Pager, parse_time
from iso_service.store.reader import Row
from shared.errors import InputError

router = APIRouter(prefix="/v1", tags=["shocks"])


@router.get("/shocks", response_model=Page[ShockEvent], responses=CSV_RESPONSE)
def shocks(here: Here, request: Request, query: Annotated[HistoryQuery, Query()]) -> object:
    """The shocks that start in the range. A random one is listed once it is announced."""
    pager = Pager(
        query, here.calendar, lambda span, _, limit: here.reader.shocks(span, limit), key="start_interval"
    )
    if query.format == "json":
        rows, following = pager.page(request)
        return {"data": [_event(here, row) for row in rows], "next": following}
    columns = list(ShockEvent.model_fields)
    return pager.csv("shocks", columns, lambda row: [[_event(here, row)[key] for key in columns]])


def _operator_only(here: Here, token: Token) -> None:
    if not here.site.roster.is_operator(token):
        raise HTTPException(403, "this is not the operator's token")


@router.post(
    "/shocks",
    status_code=201,
    response_model=ShockEvent,
    dependencies=[Depends(_operator_only)],
    responses={status: {"model": Problem} for status in (400, 401, 403, 409, 413, 503)},
)
def announce_shock(here: Here, wanted: ShockRequest) -> object:
    """Schedule a shock. Homes are told at least an interval ahead. It needs the operator's token."""
    calendar = here.calendar
    start = (
        None
        if wanted.start is None
        else calendar.first_from(parse_time(wanted.start, calendar, "start", "body"))
    )
    try:
        shock = here.market.declare_shock(
            wanted.kind, wanted.size, max(ceil(wanted.hours / calendar.hours - 1e-9), 1), start
        )
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    return _event(here, shock.model_dump() | {"announced_interval": shock.interval, "declared": True})


def _event(here: Context, row: Row) -> Row:
    return row | {
        "start": here.calendar.local(row["start_interval"]),
        "end": here.calendar.local(row["end_interval"]),
    }
