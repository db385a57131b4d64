"""The routes that show, open and steer calendars."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
from starlette.requests import Request
from starlette.responses import Response

from firstk.adapters.http import schemas
from firstk.adapters.http.fields import Fields, given_of
from firstk.adapters.http.service import Service, json_response
from firstk.adapters.http.urls import calendar_of
from firstk.basics.checks import check_calendar
from firstk.basics.times import check_date
from firstk.calendar import Calendar
from firstk.errors import InputError, shown


def add_routes(service: Service) -> None:
    pools, route = service.pools, service.route

    async def with_calendar(request: Request, work: Callable[[Calendar], Any]) -> Any:
        return await service.on_thread(lambda: work(service.calendar(calendar_of(request))))

    async def steer(request: Request, fields: Fields, change: Callable[..., None], *settings: str) -> Any:
        """Call `change` with the calendar, these fields of the body and its nights, and show those nights."""
        first = check_date(fields.get("from", ""), "from")
        last = first if fields.get("to") is None else check_date(fields["to"], "to")
        keywords = given_of(fields, ("type", "force") if change is Calendar.resize else ("type",))

        def work(calendar: Calendar) -> dict[str, Any]:
            change(calendar, *map(fields.get, settings), first, last, **keywords)
            return calendar.show(first, last, type=fields.get("type")).to_dict()

        return await with_calendar(request, work)

    @route("GET", "/calendars", schemas.CALENDARS)
    async def list_calendars(request: Request, fields: Fields) -> Any:
        """Each calendar's settings and the age of its prices, without its nights."""
        return await service.on_thread(
            lambda: {"calendars": [service.calendar(name).status().to_dict() for name in pools.ledger.calendars()]}
        )

    @route("GET", "/calendars/{calendar}", schemas.CALENDAR, query=schemas.NIGHT_FILTERS)
    async def show_calendar(request: Request, fields: Fields) -> Any:
        """Each night's occupancy and price. A house has a row for each type, and one with no type for them all."""
        return await with_calendar(request, lambda calendar: calendar.show(**_view(fields)).to_dict())

    @route("GET", "/calendars/{calendar}/hurdles", schemas.HURDLES, query=schemas.NIGHT_FILTERS)
    async def hurdles(request: Request, fields: Fields) -> Any:
        """Each night's prices as the controls that hotel systems take."""
        found = await with_calendar(request, lambda calendar: calendar.hurdles(**_view(fields)))
        return {"nights": [{"night": night.isoformat(), **attrs.asdict(each)} for night, each in found.items()]}

    @route("POST", "/calendars", schemas.CALENDAR, schemas.CALENDAR_OPENING, needs="admin", statuses=(200, 201))
    async def open_calendar(request: Request, fields: Fields) -> Any:
        """Open a calendar (201). Opening it again with the same settings is 200, and with others 409."""
        name, known = check_calendar(fields.get("calendar")), schemas.CALENDAR_OPENING["properties"]
        if unknown := sorted(fields.keys() - known):
            raise InputError(
                f"a calendar has no setting {shown(unknown[0])}; it has {', '.join(known)}. "
                "A history is given with `firstk calendar set --history`."
            )
        given = given_of(fields, known.keys() - {"calendar"})

        def work() -> Response:
            existed = name in pools.ledger.calendars()
            opened = Calendar.open(pools, name, given.pop("capacity", None), **given)
            return json_response(opened.status().to_dict(), 200 if existed else 201)

        return await service.on_thread(work)

    @route("POST", "/calendars/{calendar}/settings", schemas.CALENDAR, schemas.CONFIGURING, needs="admin")
    async def configure(request: Request, fields: Fields) -> Any:
        """Change the settings that are given, and refit."""
        given = given_of(fields, schemas.CONFIGURING["properties"])

        def work(calendar: Calendar) -> dict[str, Any]:
            calendar.configure(**given)
            return calendar.status().to_dict()

        return await with_calendar(request, work)

    @route("POST", "/calendars/{calendar}/refit", schemas.CALENDAR, schemas.REFITTING, needs="admin")
    async def refit(request: Request, fields: Fields) -> Any:
        """Fit new prices, and answer once they are in force. While another refit runs, it is 409."""

        def work(calendar: Calendar) -> dict[str, Any]:
            service.refit(calendar, fields.get("as_of"))
            return calendar.status().to_dict()

        return await with_calendar(request, work)

    @route("POST", "/calendars/{calendar}/resize", schemas.CALENDAR, schemas.NIGHTS_RESIZING, needs="admin")
    async def resize_nights(request: Request, fields: Fields) -> Any:
        """Give some nights their own capacity, below the units out only with `force`. Prices follow at a refit."""
        return await steer(request, fields, Calendar.resize, "capacity")

    @route("POST", "/calendars/{calendar}/floor", schemas.CALENDAR, schemas.NIGHTS_FLOORING, needs="admin")
    async def floor_nights(request: Request, fields: Fields) -> Any:
        """Sell no unit of some nights for less than `floor`, whatever a refit says. 0 lifts it."""
        return await steer(request, fields, Calendar.set_floor, "floor")

    @route("POST", "/calendars/{calendar}/pause", schemas.CALENDAR, schemas.NIGHTS, needs="admin")
    async def pause_nights(request: Request, fields: Fields) -> Any:
        """Stop sales of some nights."""
        return await steer(request, fields, Calendar.pause)

    @route("POST", "/calendars/{calendar}/resume", schemas.CALENDAR, schemas.NIGHTS, needs="admin")
    async def resume_nights(request: Request, fields: Fields) -> Any:
        """Let sales of some nights go on."""
        return await steer(request, fields, Calendar.resume)


def _view(query: Fields) -> Fields:
    first, last = (check_date(query[name], name) if name in query else None for name in ("from", "to"))
    return {"first": first, "last": last, "at": query.get("at"), "type": query.get("type")}
