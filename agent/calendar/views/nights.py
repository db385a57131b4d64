"""A calendar's nights as an arrival would meet them, whether or not they are open."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta

from msgspec.structs import replace

from firstk.allocation.pools import Pools
from firstk.core.calendars import Clocks, Settings
from firstk.core.deciding import Booking, offered
from firstk.core.state import Pool


def as_they_stand(
    pools: Pools, settings: Settings, nights: list[date], moment: float, type: str = ""
) -> list[tuple[Pool, bool]]:
    """Each night's pool and True; or, if it is not open, the pool that it would open as and False."""
    desk, names, clocks = pools.desk, [settings.pool(night, type) for night in nights], Clocks(pools.ledger.documents)
    current = {name: desk.current(name, state) for name, state in pools.ledger.states(names).items()}
    unopened, now = pools.nights.unopened(settings.name, nights, type), desk.now()
    found = [unopened[name][-1] if name in unopened else current.get(name) or desk.pool(name) for name in names]
    return [([pool, *clocks.fallen(pool, moment, now)][-1], pool.terms.pool not in unopened) for pool in found]


def unit_prices(
    pool: Pool, settings: Settings, night: date, moment: float, remaining: int | None = None
) -> Iterator[float]:
    """What the next units would each cost at that moment, if they were sold one after another.

    With `remaining`, as if so many were left.
    """
    name, state = pool.terms.pool, pool.state
    if state.summary.closed or state.summary.paused or pool.terms.calendar != settings.name:
        return
    time = min(moment, settings.midnight(night + timedelta(1)) + settings.day_ends - 1)
    booking = Booking("", 0.0, {name: 1}, 1, calendar=settings.name)
    for left in range(state.remaining if remaining is None else remaining, 0, -1):
        yield offered(Pool(pool.terms, replace(state, remaining=left)), 1, booking, time).price or 0.0


def next_price(
    pool: Pool, settings: Settings, night: date, moment: float, remaining: int | None = None
) -> float | None:
    """None if no unit is on sale."""
    return next(unit_prices(pool, settings, night, moment, remaining), None)
