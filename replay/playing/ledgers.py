"""What a ledger brings to a replay beside its arrivals: the owner's records, an excess, and a house."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Ints
from firstk.calendar.houses import House, typed
from firstk.core.calendars import night_of, type_in
from firstk.fitting.playing.outcomes import RECORDED
from firstk.replay.reading import Log
from firstk.replay.reading.bookings import Bookings
from firstk.replay.scoring.gains import counted
from firstk.replay.scoring.results import BookingReplay
from firstk.replay.scoring.rooming import Rooming


def recorded_in(log: Log) -> Bools:
    """The arrivals that a ledger's owner entered."""
    return np.zeros(log.arrivals, bool) if log.recorded is None else log.recorded.play.reasons == RECORDED


def with_excess(log: Log, capacities: Ints, housed: Bools) -> tuple[Log, Ints]:
    """Capacities that hold those of `housed` who stayed, and the log with a warning if that takes more units."""
    if log.recorded is None:
        return log, capacities
    if (bookings := log.bookings) is None:
        out = log.history.totals(housed & (log.recorded.returned_after == 0))
    else:
        out = bookings.by_pool(housed & bookings.kept)
    if not (excess := np.maximum(out.astype(np.int64) - capacities, 0)).any():
        return log, capacities
    warning = (
        f"{log.source}: records or a forced resize left {counted(int((excess > 0).sum()), 'pool')} over capacity, by "
        f"{counted(int(excess.sum()), 'unit')} in all. Those count as if they had been there, for the prophet and "
        "first come too."
    )
    return attrs.evolve(log, warnings=(*log.warnings, warning)), capacities + excess


def without_upgrades(log: Log, bookings: Bookings) -> Bookings:
    """In a house, the first alternative is the type that was asked for."""
    if bookings.alternatives is None or log.terms is None or log.terms.type is None:
        return bookings
    return attrs.evolve(bookings, alternatives=[own[:1] for own in bookings.alternatives])


def by_nights(played: BookingReplay) -> BookingReplay:
    """The ledger of one house, scored by its nights and not by the pools of each type. Any other stays as it is."""
    log, bookings = played.log, played.bookings
    if log.recorded is None or (settings := log.recorded.settings) is None or not settings.types or log.terms is None:
        return played
    house = House.under(settings)
    nights, night = np.unique([night_of(pool).isoformat() for pool in bookings.pools], return_inverse=True)
    type = np.array([house.types.index(type_in(pool)) for pool in bookings.pools])
    rooms = np.repeat(house.rooms, len(nights)).reshape(-1, len(nights))
    rooms[type, night] = played.capacities
    asked, given = np.zeros((2, log.arrivals), np.int64)
    asked[log.arrival_order], given[bookings.booking] = typed(log.stays(), house.types).type, type[bookings.pool]
    return attrs.evolve(
        played,
        capacities=rooms.sum(axis=0),
        bookings=attrs.evolve(bookings, pools=nights.tolist(), pool=night[bookings.pool]),
        walk_cost=None if played.walk_cost is None else float(np.max(played.walk_cost)),
        rooming=Rooming(house, asked, np.where(played.play.accepted, given, asked), rooms),
    )
