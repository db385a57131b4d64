"""The rule `last_year`: the textbook's bid prices, from a deterministic LP on the requests of a year before."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.nightly import in_blocks
from firstk.calendar.demand.stays import Stays, known_from
from firstk.calendar.pricing.books import Uses, units_out
from firstk.calendar.pricing.contract import Outlook


def last_years_requests(outlook: Outlook) -> Stays:
    """Those of a year before that were kept and would still be to come, moved to this year."""
    stays = outlook.stays
    moved = attrs.evolve(stays, time=stays.time + YEAR_DAYS, start=stays.start + YEAR_DAYS)
    coming = (known_from(moved.time) > outlook.as_of) & (moved.start >= outlook.nights[0])
    coming &= np.isinf(stays.cancelled)
    return moved.take(coming & (moved.start <= outlook.nights[-1]) & (stays.value > 0))


def dual_prices(outlook: Outlook, coming: Stays) -> Floats:
    """For each night, the dual of its units left in the LP that takes the most value from `coming`."""
    prices = np.zeros(len(outlook.nights))
    if not len(coming):
        return prices
    coming, left = in_blocks(coming), np.maximum(outlook.capacities - units_out(outlook), 0)
    uses, units = Uses.of(coming, outlook.nights), coming.quantity * coming.weight
    # Nights with room for all have no price, and stays that use only such nights no part in the problem.
    scarce = np.flatnonzero(uses.by_night(units) > left)
    matrix = scipy.sparse.csr_array((np.ones(len(uses.stay)), (uses.night, uses.stay)), (uses.size, len(coming)))
    matrix = matrix[scarce]
    if len(rivals := np.unique(matrix.indices)):
        values = (coming.value / coming.quantity)[rivals]
        scale = 2.0 ** np.frexp(np.median(values))[1]
        solved = scipy.optimize.linprog(  # type: ignore[call-overload]  # the stubs lack sparse arrays
            -(values / scale).clip(max=1e9),
            matrix[:, rivals],
            left[scarce],
            bounds=np.column_stack([np.zeros(len(rivals)), units[rivals]]),
            options={"presolve": False},
        )
        # A stay that is worth just its price is accepted, however the sum of its nights is rounded.
        prices[scarce] = np.maximum(-solved.ineqlin.marginals * scale * (1 - 1e-10), 0)
    return prices
