"""Playing a policy over arrivals that take several units or several pools."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from firstk.allocation.routing import zone_of
from firstk.basics.arrays import Bools, Ints
from firstk.basics.times import timestamp
from firstk.core.answers import decision_of
from firstk.core.changes import as_change
from firstk.core.deciding import Booking, Uses, decide
from firstk.core.state import Pool, PoolState, Step, Summary, Terms
from firstk.core.tie_break import Draw
from firstk.core.transitions import settle
from firstk.fitting.playing.outcomes import REASONS, Play
from firstk.policy import Policy
from firstk.replay.playing.ledgers import recorded_in
from firstk.replay.reading import Log
from firstk.replay.reading.bookings import Bookings


def play_bookings(
    log: Log, bookings: Bookings, policy: Policy, capacities: Ints, draws: Sequence[Draw], origin: float | None = None
) -> Play:
    """As live pools decide that all have this policy. `capacities` and `draws` have an entry for each.

    What a ledger recorded is recorded here too. If it is kept, it has its units from the start.
    """
    history, dated = log.history, policy.schedule is not None and policy.schedule.clock == "date"
    pools: dict[str, Pool] = {}
    for name, capacity, draw, own in zip(bookings.pools, capacities.tolist(), draws, bookings.origins, strict=True):
        zero = (own or timestamp(name, zone_of(policy))) if dated and origin is None else origin
        pools[name] = Pool(Terms(name, policy, "", draw=draw), PoolState(0, capacity, None, Summary(capacity, zero)))
    ways = _alternatives(bookings, recorded := recorded_in(log))
    values, rounds, nothing = history.values.tolist(), history.round_of.tolist(), [None] * log.arrivals
    times = nothing if log.stamps is None else log.stamps.tolist()
    clocks = history.on_clock.tolist() if history.clock == "numeric" else nothing
    reasons, prices = np.zeros(log.arrivals, np.int8), np.zeros(log.arrivals)
    out: dict[int, list[Step]] = {}
    came, gone = np.where(recorded & bookings.kept, -1, bookings.came), bookings.gone.copy()
    changes = {row: old for row, old in _changes(bookings).items() if not recorded[row]}
    gone[list(changes.values())] = came[list(changes)] + 0.25  # a booking stands until its change has been judged
    events = np.argsort(np.append(came, gone), kind="stable")
    for event in events[: len(events) - bookings.kept.sum()].tolist():
        if (row := event % log.arrivals) != event:
            pools.update(_ended(pools, out.pop(row, [])))
            continue
        uses, *others = ways[row]
        id, units = log.id_of(rounds[row], row), sum(uses.values())
        booking = Booking(id, values[row], uses, units, times[row], clocks[row], others=others, recorded=recorded[row])
        old = out.get(changes.get(row, -1), [])
        if freed := _ended(pools, old):
            story = old[0].terms.pool, [old[0].record]
            booking = as_change(pools, booking, story, (), times[row] or 0.0, lambda pool: False)
        steps = decide(pools, booking, 0.0, freed)
        decision = decision_of("", steps[0].record)
        reasons[row], prices[row] = REASONS.index(decision.reason), decision.price
        if decision.accepted:
            out[row] = steps
            pools.update(freed)
            old.clear()
        pools.update((step.terms.pool, step) for step in steps)
    return Play(reasons, prices)


def _changes(bookings: Bookings) -> dict[int, int]:
    """For each arrival that took another's place, that one. One that the ledger refused left as it came."""
    if (old := bookings.replaces) is None:
        return {}
    rows = np.flatnonzero((old >= 0) & ~bookings.kept[old] & (bookings.gone != bookings.came + 0.5))
    return dict(zip(rows.tolist(), old[rows].tolist(), strict=True))


def _alternatives(bookings: Bookings, recorded: Bools) -> list[list[Uses]]:
    """A recorded booking has only the one that it took."""
    entries = zip((bookings.pools[each] for each in bookings.pool), bookings.units.tolist(), strict=True)
    ways = [[dict(itertools.islice(entries, count))] for count in np.bincount(bookings.booking).tolist()]
    for row, own in enumerate(bookings.alternatives or ()):
        if not recorded[row]:
            ways[row] = [dict(sorted((bookings.pools[pool], units) for pool, units in uses.items())) for uses in own]
    return ways


def _ended(pools: dict[str, Pool], booking: list[Step]) -> dict[str, Pool]:
    """Its pools, once it has given its units back."""
    return {step.terms.pool: settle(pools[step.terms.pool], "release", [step.record], 0.0) for step in booking}
