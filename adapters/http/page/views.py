"""From a query to a template and what it shows. Nothing here decides or changes anything."""

from __future__ import annotations

import heapq
from datetime import UTC, date, timedelta
from typing import Any

from firstk.adapters.claims import claim_of
from firstk.adapters.http.metrics import MOST_LABELS
from firstk.adapters.http.page import charts
from firstk.adapters.http.page.bookings import bookings_view, quote_view
from firstk.adapters.http.page.months import PICKUP_DAYS, cells_of, month_of
from firstk.adapters.http.page.mornings import morning_of
from firstk.adapters.http.page.queries import Noted, Query, View
from firstk.adapters.http.routes.pools import page_of_pools
from firstk.adapters.http.service import Service
from firstk.allocation.pools import Pools
from firstk.basics.checks import check_pool
from firstk.basics.times import DAY_SECONDS, check_date
from firstk.calendar import Calendar
from firstk.core.answers import decision_of
from firstk.core.calendars import night_of
from firstk.core.records import Record
from firstk.errors import InputError, shown

_PAGE_CALENDARS, _PAGE_POOLS, _LATEST_RECORDS = 4, 50, 20


def view_of(service: Service, query: Query) -> View:
    template, context = _view_of(service, noted := Noted(query))
    unread = [] if "error" in context else sorted(noted.unread)
    return template, {**context, "unread": unread, "read_only": service.pools.ledger.read_only}


def _view_of(service: Service, query: Query) -> View:
    pools = service.pools
    if "id" in query:
        return bookings_view(pools, query)
    if query.get("view") == "quote":
        return quote_view(service, query)
    if "pool" in query:
        name = check_pool(query["pool"])
        if (owner := pools.desk.pool(name).terms.calendar) is None:
            return _pool(pools, name)
        return _night(service.calendar(owner), night_of(name), pools.nights.settings(owner).type_of(name) or None)
    if "calendar" in query and "night" in query:
        return _night(
            service.calendar(query["calendar"]), check_date(query["night"], "night"), query.get("type") or None
        )
    return _overview(service, query)


def _overview(service: Service, query: Query) -> View:
    pools = service.pools
    try:
        within = check_date(f"{query['month']}-01") if query.get("month") else None
    except InputError:
        raise InputError(f"month must be written as 2027-07; got {shown(query['month'])}") from None
    names, statuses, after, type = pools.ledger.calendars(), None, None, None
    if "calendar" in query:
        listed, type = [query["calendar"]], query.get("type") or None
    else:
        statuses, after = page_of_pools(
            pools, _PAGE_POOLS, query.get("after", ""), query.get("prefix", ""), night=False
        )
        listed = [name for name in sorted(names) if name > query.get("calendars_after", "")]
    months = [month_of(service.calendar(name), within, type) for name in listed[:_PAGE_CALENDARS]]
    today = not query.keys() & {"month", "type", "after", "prefix"}
    watched = pools.ledger.find_pools(limit=MOST_LABELS, closed=False, night=False) if statuses and today else []
    return "overview.html", {
        "mornings": [morning_of(service.calendar(name)) for name in listed[:_PAGE_CALENDARS] if today],
        "troubled": [each for each in pools.statuses(watched) if each.excess or each.drift.stale],
        "takes_files": service.reader is not None,
        "months": months,
        "calendars": names,
        "more_calendars": len(listed) > _PAGE_CALENDARS,
        "pools": statuses,
        "pools_after": after,
        "pickup_days": PICKUP_DAYS,
    }


def _night(calendar: Calendar, night: date, type: str | None) -> View:
    """The whole of a house has no one price, so it shows that of its first type."""
    settings = calendar.settings
    status, (cell,), types = cells_of(calendar, night, night, type)
    own = {name: cells[0] for name, cells in types.items()} or {type or "": cell}
    priced = next(iter(own.values()))
    prices = calendar.timeline(night, type=priced.night.type).prices
    ahead = min([(settings.midnight(night) - calendar.present()) / DAY_SECONDS, *(ahead for ahead, _ in prices)])
    prices.append((ahead, None if priced.stopped else priced.night.price))
    days = charts.days_shown(cell.past, cell.days_to_go)
    ledger, opened = calendar.pools.ledger, [each.night for each in own.values() if each.night.open]
    by_type = ([_row(each.pool, record, each.type) for record in ledger.records(each.pool)] for each in opened)
    rows = list(heapq.merge(*by_type, key=lambda row: row["record"].clock or row["record"].time))
    return "night.html", {
        "status": status,
        "cell": cell,
        "types": own if types else {},
        "priced": priced.night.type,
        "neighbours": (night - timedelta(1), night + timedelta(1)),
        "pickup_days": PICKUP_DAYS,
        "curves": charts.booking_curves(cell.past, cell.night.capacity, cell.days_to_go, days),
        "prices": charts.price_history(prices, priced.past.moves, days),
        "zone": settings.zone,
        **_latest([row for row in rows if row["record"].kind not in ("open", "reprice", "allow")]),
    }


def _pool(pools: Pools, name: str) -> View:
    status = pools[name].status()
    records = pools.ledger.page(name, max(-1, status.seq - 10 * _LATEST_RECORDS), 10 * _LATEST_RECORDS)
    return "pool.html", {
        "pool": status,
        "claim": claim_of(status),
        "policy": pools.desk.pool(name).terms.policy,
        "zone": UTC,
        **_latest([_row(name, record, None) for record in records]),
    }


def _row(pool: str, record: Record, type: str | None) -> dict[str, Any]:
    return {"pool": pool, "type": type, "record": record}


def _latest(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Newest first: the records about bookings, each decision with the answer that it gave; and the others."""
    about = [row for row in rows if row["record"].id is not None and row["record"].reason != "passed_over"]
    return {
        "latest": [
            {**row, "decision": decision_of(row["pool"], row["record"]) if row["record"].kind == "decision" else None}
            for row in reversed(about[-_LATEST_RECORDS:])
        ],
        "changes": [row for row in reversed(rows) if row["record"].id is None][:_LATEST_RECORDS],
    }
