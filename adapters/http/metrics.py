"""Prometheus metrics. A scrape has a bounded number of series, and takes no longer as the ledger grows."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from firstk.allocation.pools import Pools
from firstk.calendar import Calendar
from firstk.core.answers import Decision, PoolStatus
from firstk.errors import FirstkError

MOST_LABELS = 200
"""So many open pools get series of their own, and so many calendars. A calendar's nights get none."""

_OF_POOLS = ("capacity", "remaining", "held", "arrivals", "paused", "excess")
_GAUGES = {
    **{f"pool_{name}": (f"The pool's {name}, by the ledger.", "pool") for name in _OF_POOLS},
    "pool_forecast_stale": ("Whether arrivals pass too_often or too_seldom for the forecast.", "pool", "verdict"),
    "calendar_prices_age_seconds": ("Time since its refit; infinite with none, or one in the future.", "calendar"),
    "calendar_prices_in_future": ("Whether its prices are dated in the future.", "calendar"),
    "calendar_prices_stale": ("Whether its next refit is more than a day late.", "calendar"),
    "calendar_sync_stale": ("Whether a day's export was missed, or the last sync did not finish.", "calendar"),
    "calendar_set_aside": ("The requests that its last refit did not believe.", "calendar"),
    "calendar_excess": ("Units out beyond capacity and allowance, on the nights from today on.", "calendar"),
    "calendar_nights_over": ("The nights from today on that have any.", "calendar"),
}
"""Each one's meaning and labels."""

Sample = tuple[str, list[str], float]


class Metrics:
    def __init__(self, pools: Pools) -> None:
        self._registry = registry = CollectorRegistry()
        bookings = Counter("firstk_decisions", "New bookings decided by this server.", ["reason"], registry=registry)
        units = Counter("firstk_units", "The units that they asked for, in all pools.", ["reason"], registry=registry)
        self.errors = Counter("firstk_errors", "Requests refused or failed.", ["code"], registry=registry)
        self.seconds = Histogram("firstk_request_seconds", "Time to answer.", ["route"], registry=registry)
        registry.register(_LedgerGauges(pools))
        by_reason = functools.cache(lambda reason: (bookings.labels(reason), units.labels(reason)))

        @pools.on_decision
        def count(decision: Decision) -> None:
            decided, asked = by_reason(decision.reason)
            decided.inc()
            asked.inc(sum(decision.uses.values()) if decision.uses else decision.quantity)

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _LedgerGauges(Collector):
    def __init__(self, pools: Pools) -> None:
        self._pools = pools

    def collect(self) -> Iterator[GaugeMetricFamily]:
        pools, up, cut = self._pools, False, False
        gauges = {
            name: GaugeMetricFamily(f"firstk_{name}", meaning, labels=labels)
            for name, (meaning, *labels) in _GAUGES.items()
        }
        with contextlib.suppress(FirstkError):
            names = pools.ledger.find_pools(limit=MOST_LABELS + 1, closed=False, night=False)
            calendars = pools.ledger.calendars()
            cut = max(len(names), len(calendars)) > MOST_LABELS
            of_pools = map(_of_pool, pools.statuses(names[:MOST_LABELS]))
            of_calendars = (_of_calendar(Calendar(pools, name)) for name in calendars[:MOST_LABELS])
            for name, labels, value in itertools.chain.from_iterable(itertools.chain(of_pools, of_calendars)):
                gauges[name].add_metric(labels, value)
            up = True
        yield from gauges.values()
        yield GaugeMetricFamily("firstk_series_left_out", "Whether some pools or calendars have no series.", cut)
        yield GaugeMetricFamily("firstk_ledger_up", "Whether the ledger could be read.", up)


def _of_pool(status: PoolStatus) -> list[Sample]:
    counts: list[Sample] = [(f"pool_{name}", [status.pool], getattr(status, name)) for name in _OF_POOLS]
    return [*counts, ("pool_forecast_stale", [status.pool, status.drift.verdict], status.drift.stale)]


def _of_calendar(calendar: Calendar) -> list[Sample]:
    status, excesses = calendar.status(), calendar.excesses()
    ageless = status.prices_in_future or calendar.last_refit is None
    values: dict[str, float] = {
        "prices_age_seconds": math.inf if ageless else status.prices_age_seconds,
        "prices_in_future": status.prices_in_future,
        "prices_stale": status.prices_stale,
        "sync_stale": status.sync_stale,
        "set_aside": sum(status.set_aside.values()),
        "excess": sum(excesses.values()),
        "nights_over": len({night for night, _ in excesses}),
    }
    return [(f"calendar_{name}", [calendar.name], value) for name, value in values.items()]
