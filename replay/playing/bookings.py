"""Playing a policy over arrivals that take several units or several pools."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from firstk.allocation.routing import zone_of
from firstk.basics.arrays import Ints
from firstk.basics.times import timestamp
from firstk.core.answers import decision_of
from firstk.core.deciding import Booking, decide
from firstk.core.records import ACCEPTING, Record
from firstk.core.state import Pool, PoolState, Summary, Terms
from firstk.core.tie_break import Draw
from firstk.core.transitions import settle
from firstk.fitting.playing.outcomes import REASONS, Play
from firstk.policy import Policy
from firstk.replay.reading import Log
from firstk.replay.reading.bookings import Bookings


def play_bookings(
    log: Log, bookings: Bookings, policy: Policy, capacities: Ints, draws: Sequence[Draw], origin: float | None = None
) -> Play:
    """As live pools decide that all have this policy. `capacities` and `draws` have an entry for each."""
    history, dated = log.history, policy.schedule is not None and policy.schedule.clock == "date"
    pools: dict[str, Pool] = {}
    for name, capacity, draw, own in zip(bookings.pools, capacities.tolist(), draws, bookings.origins, strict=True):
        zero = (own or timestamp(name, zone_of(policy))) if dated and origin is None else origin
        pools[name] = Pool(Terms(name, policy, "", draw=draw), PoolState(0, capacity, None, Summary(capacity, zero)))
    entries = zip((bookings.pools[each] for each in bookings.pool), bookings.units.tolist(), strict=True)
    uses = [dict(itertools.islice(entries, count)) for count in np.bincount(bookings.booking).tolist()]
    values, rounds, nothing = history.values.tolist(), history.round_of.tolist(), [None] * log.arrivals
    times = nothing if log.stamps is None else log.stamps.tolist()
    clocks = history.on_clock.tolist() if history.clock == "numeric" else nothing
    reasons, prices = np.zeros(log.arrivals, np.int8), np.zeros(log.arrivals)
    out: dict[int, list[Record]] = {}
    events = np.argsort(np.append(bookings.came, bookings.gone), kind="stable")
    for event in events[: len(events) - bookings.kept.sum()].tolist():
        if (row := event % log.arrivals) != event:
            for name, record in zip(uses[row], out.pop(row, ()), strict=False):
                pools[name] = settle(pools[name], "release", [record], 0.0)
            continue
        id, units = log.id_of(rounds[row], row), sum(uses[row].values())
        steps = decide(pools, Booking(id, values[row], uses[row], units, times[row], clocks[row]), 0.0)
        pools.update((step.terms.pool, step) for step in steps)
        decision = decision_of("", steps[0].record)
        reasons[row], prices[row] = REASONS.index(decision.reason), decision.price
        if decision.reason in ACCEPTING:
            out[row] = [step.record for step in steps]
    return Play(reasons, prices)
