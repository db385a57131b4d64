"""The prophet of stays and parties: the most that the bookings which were kept could have paid, within capacity."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.houses import House
from firstk.errors import InputError
from firstk.replay.reading.bookings import Bookings
from firstk.replay.scoring.rooming import allowed

_LARGEST_COST = 2**24
"""The solver's tolerances are absolute, so values are scaled to this."""


@attrs.frozen(eq=False)
class Hindsight:
    taken: Floats
    """The share of each arrival that the prophet takes."""
    exact: bool
    """Else it is the LP bound, in which a booking may be taken in part, or split among its alternatives."""


@attrs.frozen(eq=False)
class Alternatives:
    """The sets of pools of which each arrival may take one. The last three have an entry for each pool of each."""

    arrival: Ints
    """For each alternative."""
    alternative: Ints
    pool: Ints
    units: Ints

    @classmethod
    def of(cls, bookings: Bookings) -> Alternatives:
        if bookings.alternatives is None:
            return cls(np.arange(len(bookings.came)), bookings.booking, bookings.pool, bookings.units)
        sets = [(arrival, uses) for arrival, own in enumerate(bookings.alternatives) for uses in own]
        entries = [(place, *use) for place, (_, uses) in enumerate(sets) for use in uses.items()]
        return cls(np.array([arrival for arrival, _ in sets]), *np.array(entries).T)

    @classmethod
    def in_house(cls, bookings: Bookings, house: House, asked: Ints) -> Alternatives:
        """The nights of `bookings` become pools, type after type."""
        fits = allowed(house)[asked]
        entry, type = np.nonzero(fits[bookings.booking])
        alternative = (fits.cumsum() - 1).reshape(fits.shape)[bookings.booking[entry], type]
        pool = type * len(bookings.pools) + bookings.pool[entry]
        return cls(np.nonzero(fits)[0], alternative, pool, bookings.units[entry])


def hindsight(ways: Alternatives, values: Floats, kept: Bools, capacities: Ints) -> Hindsight:
    """Single units of consecutive nights make an interval matrix, so the LP's corners are whole numbers."""
    wanted, arrival = kept & (values > 0), ways.arrival[ways.alternative]
    scarce = np.bincount(ways.pool, ways.units * wanted[arrival], len(capacities)) > capacities
    contested = wanted.copy()
    contested[ways.arrival[np.bincount(ways.alternative, scarce[ways.pool]) == 0]] = False
    taken = (wanted & ~contested).astype(np.float64)
    if (entries := contested[arrival] & scarce[ways.pool]).any():
        rivals, column = np.unique(ways.alternative[entries], return_inverse=True)
        row, units, owner = (scarce.cumsum() - 1)[ways.pool[entries]], ways.units[entries], ways.arrival[rivals]
        # A variable counts a party's units, which keeps the matrix near 1 however large parties are.
        party = np.zeros(len(values))
        np.maximum.at(party, owner[column], units)
        several = np.bincount(owner, minlength=len(values)) > 1
        choosing = np.flatnonzero(several[owner])
        rows = np.append(row, scarce.sum() + (several.cumsum() - 1)[owner[choosing]])
        shares = np.append(units / party[owner[column]], np.ones(len(choosing)))
        matrix = scipy.sparse.csc_array((shares, (rows, np.append(column, choosing))))
        limits = np.append(capacities[scarce], party[several]).astype(np.float64)
        solved = _most_value(values[owner] / party[owner], matrix, limits, party[owner])
        taken += np.bincount(owner, solved / party[owner], len(values)).clip(0, 1)
    single = len(ways.arrival) == len(values) and (ways.units[wanted[arrival]] == 1).all()
    exact = bool(single and np.allclose(taken, taken.round()))
    return Hindsight(taken.round() if exact else taken, exact)


def _most_value(worth: Floats, matrix: scipy.sparse.csc_array[np.float64], limits: Floats, most: Floats) -> Floats:
    costs, bounds = -worth / worth.max() * _LARGEST_COST, np.column_stack([np.zeros(len(most)), most])
    solved = scipy.optimize.linprog(  # type: ignore[call-overload]  # the stubs lack sparse arrays
        costs, matrix, limits, bounds=bounds, method="highs-ds", options={"presolve": False}
    )
    if not solved.success:
        raise InputError(f"the prophet's choice among these bookings could not be worked out: {solved.message}")
    return np.asarray(solved.x)
