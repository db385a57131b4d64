"""The views of one booking, and of a quote for one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import UTC
from typing import Any

from firstk.adapters.http.page.queries import Query, View, number_in, wanted_in
from firstk.adapters.http.service import Service
from firstk.allocation.pools import Pools
from firstk.basics.checks import check_id, check_pool, check_value
from firstk.core.calendars import night_of
from firstk.core.records import particulars, uses_of
from firstk.errors import FirstkError, InputError, LedgerError, NotFoundError, shown

_SEARCHED_POOLS, _FOUND_BOOKINGS = 1000, 10


def bookings_view(pools: Pools, query: Query) -> View:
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
    settings = None if terms.calendar is None else pools.nights.settings(terms.calendar)
    story = pools.ledger.stories([(pool, id)]).get((pool, id), [])
    return {
        "decision": decision,
        "calendar": terms.calendar,
        "types": list(settings.types) if settings else [],
        "lower_is_better": terms.policy.lower_is_better,
        "parts": _parts(pools, terms.calendar, uses, {} if decision.reason == "recorded" else prices),
        "story": story,
        "kept": {name for record in story[1:] for name in particulars(record).kept or ()},
        "zone": settings.zone if settings else UTC,
    }


def quote_view(service: Service, query: Query) -> View:
    pools, calendar = service.pools, query.get("calendar")
    shown_always = {"types": [] if calendar is None else list(service.calendar(calendar).settings.types)}
    try:
        quoted = pools.quote(**(wanted := wanted_in(service, query)))
        value = None if (typed := number_in(query, "value")) is None else check_value(typed)
    except LedgerError:
        raise
    except FirstkError as error:
        return "quote.html", {**shown_always, "quote": None, "error": error}
    return "quote.html", {
        **shown_always,
        "quote": quoted,
        "value": value,
        "lower_is_better": calendar is None and pools.desk.pool(quoted.pool).terms.policy.lower_is_better,
        "parts": _parts(pools, calendar, dict.fromkeys(quoted.prices, int(wanted["quantity"])), quoted.prices),
    }


def _parts(
    pools: Pools, calendar: str | None, uses: Mapping[str, int], prices: Mapping[str, float | None]
) -> list[dict[str, Any]]:
    """A pool that is not among the `prices` had none to meet."""
    floors = {name: state.summary.floor for name, state in pools.ledger.states(uses).items()}
    return [
        {
            "pool": pool,
            "night": None if calendar is None else night_of(pool),
            "units": units,
            "price": prices.get(pool),
            "full": prices.get(pool, 0) is None,
            "at_floor": bool(floors.get(pool)) and math.isclose(prices.get(pool) or 0.0, floors[pool] * units),
        }
        for pool, units in uses.items()
    ]
