"""The prophet of stays and parties: the most that the bookings which were kept could have paid, within capacity."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats, Ints
from firstk.errors import InputError
from firstk.replay.reading.bookings import Bookings

_LARGEST_COST = 2**24
"""The solver's tolerances are absolute, so values are scaled to this."""


@attrs.frozen(eq=False)
class Hindsight:
    taken: Floats
    """The share of each arrival that the prophet takes."""
    exact: bool
    """Else it is the LP bound, in which a booking may be taken in part."""


def hindsight(bookings: Bookings, values: Floats, capacities: Ints) -> Hindsight:
    """Single units of consecutive nights make an interval matrix, so the LP's corners are whole numbers."""
    wanted = bookings.kept & (values > 0)
    taken, scarce = wanted.astype(np.float64), bookings.by_pool(wanted) > capacities
    entries = wanted[bookings.booking] & scarce[bookings.pool]
    rivals, column = np.unique(bookings.booking[entries], return_inverse=True)
    if len(rivals):
        row = (scarce.cumsum() - 1)[bookings.pool[entries]]
        # A variable counts a party's units, which keeps the matrix near 1 however large parties are.
        party = np.maximum.reduceat(bookings.units[entries], np.searchsorted(column, np.arange(len(rivals))))
        matrix = scipy.sparse.csc_array((bookings.units[entries] / party[column], (row, column)))
        worth, bounds = values[rivals] / party, np.column_stack([np.zeros(len(party)), party])
        costs = -worth / worth.max() * _LARGEST_COST
        solved = scipy.optimize.linprog(  # type: ignore[call-overload]  # the stubs lack sparse arrays
            costs, matrix, capacities[scarce], bounds=bounds, method="highs-ds", options={"presolve": False}
        )
        if not solved.success:
            raise InputError(f"the prophet's choice among these bookings could not be worked out: {solved.message}")
        taken[rivals] = (solved.x / party).clip(0, 1)
    exact = bool((bookings.units[wanted[bookings.booking]] == 1).all() and np.allclose(taken, taken.round()))
    return Hindsight(taken.round() if exact else taken, exact)
