"""The rule `last_year`: the textbook's bid prices, from a deterministic LP on the requests of a year before."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.blocks import in_blocks
from firstk.calendar.demand.stays import Stays, known_from
from firstk.calendar.pricing.books import Uses, units_out
from firstk.calendar.pricing.contract import Outlook


def last_years_requests(outlook: Outlook) -> Stays:
    """Those of a year before that were kept and would still be to come, moved to this year."""
    stays = outlook.stays
    moved = attrs.evolve(stays, time=stays.time + YEAR_DAYS, start=stays.start + YEAR_DAYS)
    coming = (known_from(moved.time) > outlook.as_of) & (moved.start >= outlook.nights[0])
    coming &= np.isinf(stays.cancelled)
    moved = moved.take(coming & (moved.start <= outlook.nights[-1]) & (stays.value > 0))
    return attrs.evolve(moved, given=moved.type, weight=np.ones(len(moved)))


def dual_prices(outlook: Outlook, coming: Stays) -> Floats:
    """For each pool, the dual of its units left in the LP that takes the most value from `coming`, with upgrades."""
    left = np.maximum(outlook.rooms.ravel() - units_out(outlook), 0)
    prices = np.zeros(len(left))
    if not len(coming):
        return prices
    coming = in_blocks(coming)
    units, values = coming.quantity * coming.weight, coming.value / coming.quantity
    allowed = np.eye(len(outlook.types), dtype=np.bool_)
    for kind, choices in enumerate(outlook.choices):
        allowed[kind, list(choices)] = True
    stay, given = np.nonzero(allowed[coming.type])
    uses = Uses.of(attrs.evolve(coming.take(stay), given=given), outlook.nights)
    matrix = scipy.sparse.csr_array((np.ones(len(uses.stay)), (uses.night, uses.stay)), (uses.size, len(stay)))
    several = np.flatnonzero(np.bincount(stay) > 1)
    once = scipy.sparse.csr_array((np.ones(len(stay)), (stay, np.arange(len(stay)))))[several]
    scale = 2.0 ** np.frexp(np.median(values))[1]
    solved = scipy.optimize.linprog(  # type: ignore[call-overload]  # the stubs lack sparse arrays
        -(values / scale).clip(max=1e9)[stay],
        scipy.sparse.vstack([matrix, once]),
        np.append(left, units[several]),
        bounds=np.column_stack([np.zeros(len(stay)), units[stay]]),
        options={"presolve": False},
    )
    # A stay that is worth just its price is accepted, however the sum of its nights is rounded.
    return np.asarray(np.maximum(-solved.ineqlin.marginals[: len(left)] * scale * (1 - 1e-10), 0))
