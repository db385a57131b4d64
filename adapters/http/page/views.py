"""From a query to a template and what it shows. Nothing here decides or changes anything."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from datetime import UTC, date, timedelta, tzinfo
from typing import Any

from firstk.adapters.http.page import charts
from firstk.adapters.http.page.months import PICKUP_DAYS, cells_of, month_of
from firstk.adapters.http.page.wording import number_in
from firstk.adapters.http.routes.pools import page_of_pools
from firstk.adapters.http.service import Service
from firstk.allocation.pools import Pools
from firstk.basics.checks import check_id, check_pool, check_value
from firstk.basics.times import DAY_SECONDS, check_date, iso
from firstk.calendar import Calendar
from firstk.core.answers import decision_of
from firstk.core.calendars import night_of
from firstk.core.records import Record, uses_of
from firstk.errors import FirstkError, InputError, LedgerError, NotFoundError, shown

Query = Mapping[str, str]
View = tuple[str, dict[str, Any]]

_QUOTED = ("view", "start", "nights", "quantity", "value", "time")
_PLACE = ("calendar", "pool", "month", "night", "id", "after", "prefix", "calendars_after", *_QUOTED)
_PAGE_CALENDARS, _PAGE_POOLS, _LATEST_RECORDS = 4, 50, 20
_SEARCHED_POOLS, _FOUND_BOOKINGS = 1000, 10


def place_of(query: Query) -> dict[str, str]:
    """What of a query says where the visitor is."""
    return {name: query[name] for name in _PLACE if name in query}


class _Noted(dict[str, str]):
    """A query that knows which of its values nobody has read."""

    def __init__(self, query: Query) -> None:
        super().__init__(query)
        self.unread = {name for name, text in query.items() if text and name != "done"}

    def __getitem__(self, name: str) -> str:
        self.unread.discard(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def view_of(service: Service, query: Query) -> View:
    template, context = _view_of(service, noted := _Noted(query))
    return template, {**context, "unread": [] if "error" in context else sorted(noted.unread)}


def _view_of(service: Service, query: Query) -> View:
    pools = service.pools
    if "id" in query:
        return _bookings(pools, query)
    if query.get("view") == "quote":
        return _quote(pools, query)
    if "pool" in query:
        name = check_pool(query["pool"])
        if (owner := pools.desk.pool(name).terms.calendar) is None:
            return _pool(pools, name)
        return _night(service.calendar(owner), night_of(name))
    if "calendar" in query and "night" in query:
        return _night(service.calendar(query["calendar"]), check_date(query["night"], "night"))
    return _overview(service, query)


def _overview(service: Service, query: Query) -> View:
    pools = service.pools
    try:
        within = check_date(f"{query['month']}-01") if query.get("month") else None
    except InputError:
        raise InputError(f"month must be written as 2027-07; got {shown(query['month'])}") from None
    names, statuses, after = pools.ledger.calendars(), None, None
    if "calendar" in query:
        listed = [query["calendar"]]
    else:
        statuses, after = page_of_pools(
            pools, _PAGE_POOLS, query.get("after", ""), query.get("prefix", ""), night=False
        )
        listed = [name for name in sorted(names) if name > query.get("calendars_after", "")]
    months = [month_of(service.calendar(name), within) for name in listed[:_PAGE_CALENDARS]]
    return "overview.html", {
        "months": months,
        "calendars": names,
        "more_calendars": len(listed) > _PAGE_CALENDARS,
        "pools": statuses,
        "pools_after": after,
        "pickup_days": PICKUP_DAYS,
    }


def _night(calendar: Calendar, night: date) -> View:
    pools, settings, now = calendar.pools, calendar.settings, calendar.present()
    status, (cell,) = cells_of(calendar, night, night, settings.day_of(now))
    timeline = calendar.timeline(night)
    prices, changes = timeline.prices, timeline.changes
    ahead = min([(settings.midnight(night) - now) / DAY_SECONDS, *(ahead for ahead, _ in prices)])
    days = charts.days_shown(cell.past, cell.days_to_go)
    latest = timeline.bookings[-_LATEST_RECORDS:]
    return "night.html", {
        "status": status,
        "cell": cell,
        "neighbours": (night - timedelta(1), night + timedelta(1)),
        "pickup_days": PICKUP_DAYS,
        "curves": charts.booking_curves(cell.past, cell.night.capacity, cell.days_to_go, days),
        "prices": charts.price_history(
            [*prices, (ahead, None if cell.stopped else cell.night.price)], cell.past.moves, days
        ),
        "latest": _latest(cell.night.pool, pools.ledger.records(cell.night.pool, latest[0].seq - 1) if latest else []),
        "changes": [each for each in changes if each.kind not in ("open", "reprice", "allow")][::-1][:_LATEST_RECORDS],
        "zone": settings.zone,
    }


def _pool(pools: Pools, name: str) -> View:
    status = pools[name].status()
    records = pools.ledger.page(name, max(-1, status.seq - 10 * _LATEST_RECORDS), 10 * _LATEST_RECORDS)
    return "pool.html", {
        "pool": status,
        "policy": pools.desk.pool(name).terms.policy,
        "latest": _latest(name, records[-_LATEST_RECORDS:]),
        "changes": [each for each in records if each.id is None][::-1][:_LATEST_RECORDS],
        "zone": UTC,
    }


def _latest(pool: str, records: Iterable[Record]) -> list[dict[str, Any]]:
    """The records about bookings, newest first, each decision with the answer that it gave."""
    return [
        {"record": record, "decision": decision_of(pool, record) if record.kind == "decision" else None}
        for record in reversed(list(records))
        if record.id is not None
    ]


def _bookings(pools: Pools, query: Query) -> View:
    """An id may have been used in several places, so each of them is shown."""
    try:
        id, ledger, named = check_id(query["id"]), pools.ledger, query.get("pool")
        if named:
            places = [pools.desk.pool(check_pool(named)).terms.pool]
        else:
            places = sorted(ledger.claims([(name, id) for name in ledger.calendars()]).values())
            for closed in (False, True):
                places += ledger.find_pools(night=False, closed=closed, limit=_SEARCHED_POOLS)
        stories = ledger.stories([(pool, id) for pool in places])
        firsts = sorted({min(uses_of(pool, story[0])) for (pool, _), story in stories.items()})
        if not firsts:
            where = f"pool {shown(named)}" if named else f"any calendar or the first {_SEARCHED_POOLS:,} open pools"
            raise NotFoundError(f"there is no booking {shown(id)} in {where}", code="unknown_id")
        return "bookings.html", {"bookings": [_booking(pools, pool, id) for pool in firsts[:_FOUND_BOOKINGS]]}
    except (InputError, NotFoundError) as error:
        return "bookings.html", {"bookings": [], "error": error}


def _booking(pools: Pools, pool: str, id: str) -> dict[str, Any]:
    decision, terms = pools.lookup(id, pool), pools.desk.pool(pool).terms
    uses, prices = decision.uses or {pool: decision.quantity}, decision.prices or {pool: decision.price}
    return {
        "decision": decision,
        "calendar": terms.calendar,
        "lower_is_better": terms.policy.lower_is_better,
        "parts": _parts(pools, terms.calendar, uses, prices),
        "story": pools.ledger.stories([(pool, id)]).get((pool, id), []),
        "zone": _zone(pools, terms.calendar),
    }


def _quote(pools: Pools, query: Query) -> View:
    calendar, quantity = query.get("calendar"), number_in(query, "quantity", 1)
    try:
        if calendar is None:
            quoted = pools.quote(pool=query.get("pool"), quantity=quantity, time=number_in(query, "time"))
        else:
            stay = {"start": query.get("start"), "nights": number_in(query, "nights", 1), "quantity": quantity}
            quoted = pools.quote(calendar=calendar, time=iso(Calendar(pools, calendar).present()), **stay)
        value = None if (typed := number_in(query, "value")) is None else check_value(typed)
    except LedgerError:
        raise
    except FirstkError as error:
        return "quote.html", {"quote": None, "error": error}
    return "quote.html", {
        "quote": quoted,
        "value": value,
        "lower_is_better": calendar is None and pools.desk.pool(quoted.pool).terms.policy.lower_is_better,
        "parts": _parts(pools, calendar, dict.fromkeys(quoted.prices, int(quantity)), quoted.prices),
    }


def _parts(
    pools: Pools, calendar: str | None, uses: Mapping[str, int], prices: Mapping[str, float | None]
) -> list[dict[str, Any]]:
    floors = {name: state.summary.floor for name, state in pools.ledger.states(uses).items()}
    return [
        {
            "pool": pool,
            "night": None if calendar is None else night_of(pool),
            "units": units,
            "price": prices[pool],
            "at_floor": bool(floors.get(pool)) and math.isclose(prices[pool] or 0.0, floors[pool] * units),
        }
        for pool, units in uses.items()
    ]


def _zone(pools: Pools, calendar: str | None) -> tzinfo:
    return UTC if calendar is None else pools.nights.settings(calendar).zone
