"""The rule `last_year`: the textbook's bid prices, from a deterministic LP on the requests of a year before."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.blocks import in_blocks
from firstk.calendar.demand.stays import Stays, known_from
from firstk.calendar.pricing.contract import Outlook
from firstk.calendar.pricing.occupancy import Uses, units_out

_MOST_STEPS = 4
"""Of upgrades. With more, guests are moved up night by night, as keeping each to one type takes minutes to solve."""


def last_years_requests(outlook: Outlook) -> Stays:
    """Those of a year before that were kept and would still be to come, moved to this year."""
    stays = outlook.stays
    moved = attrs.evolve(stays, time=stays.time + YEAR_DAYS, start=stays.start + YEAR_DAYS)
    coming = (known_from(moved.time) > outlook.as_of) & (moved.start >= outlook.nights[0])
    coming &= np.isinf(stays.cancelled)
    moved = moved.take(coming & (moved.start <= outlook.nights[-1]) & (stays.value > 0))
    return attrs.evolve(moved, given=moved.type)


def dual_prices(outlook: Outlook, coming: Stays) -> Floats:
    """For each pool, the dual of its units left in the LP that takes the most value from `coming`.

    A stay is accepted into its own type. Stays for the same nights may then be moved up together, a step at a time,
    which is the same LP as one with a variable for each stay and type, and is solved far sooner.
    """
    left, types = np.maximum(outlook.rooms.ravel() - units_out(outlook), 0), len(outlook.types)
    prices = np.zeros(len(left))
    if not len(coming):
        return prices
    coming = in_blocks(attrs.evolve(coming, time=coming.start.astype(np.float64)))
    as_stays = len(outlook.upgrades.steps) <= _MOST_STEPS
    nightly = np.zeros(0, np.int64) if as_stays else outlook.nights * 2**20 + 1
    keys, span = np.unique(np.append(coming.start * 2**20 + coming.nights, nightly), return_inverse=True)
    span, single = np.split(span, [len(coming)])
    # A place is a type and a span of nights. Each variable fills one place, and a move empties another.
    (start, nights), given = np.divmod(np.tile(keys, types), 2**20), np.repeat(np.arange(types), len(keys))
    spans = Stays.of(start, start, 0, nights=nights, given=given, type_names=coming.type_names)
    uses = Uses.of(spans, outlook.nights)
    filled, most = [coming.type * len(keys) + span], [coming.quantity * coming.weight]
    asked = np.bincount(filled[0], most[0], len(spans)).astype(np.float64).reshape(types, -1)
    emptied = [np.zeros(0, np.int64)]
    for low, high in outlook.upgrades.steps:
        some = np.flatnonzero(asked[low]) if as_stays else single
        asked[high] += asked[low]
        emptied.append(low * len(keys) + some)
        filled.append(high * len(keys) + some)
        most.append(np.where(as_stays, asked[low, some], np.inf))
    bounds, movable = np.concatenate(most), np.concatenate(emptied)
    shape, variables = (len(spans), len(bounds)), np.arange(len(bounds))
    held = _ones(np.concatenate(filled), variables, shape) - _ones(movable, variables[len(coming) :], shape)

    # Pools with room for all have no price, and stays that use only such pools no part in the problem.
    scarce = np.flatnonzero(uses.by_night(asked.ravel()) > left)
    rows = _ones(uses.night, uses.stay, (uses.size, len(spans)))[scarce] @ held
    if as_stays:  # no more are moved out of a place than it holds
        rows = scipy.sparse.vstack([rows, -held[np.unique(movable)]], "csr")
    if len(scarce):
        rivals = np.flatnonzero(np.bincount(rows.indices))
        values = np.pad(coming.value / coming.quantity, (0, len(movable)))
        scale = 2.0 ** np.frexp(np.median(values[: len(coming)]))[1]
        solved = scipy.optimize.linprog(  # type: ignore[call-overload]  # the stubs lack sparse arrays
            -(values[rivals] / scale).clip(max=1e9),
            rows[:, rivals],
            np.pad(left[scarce], (0, rows.shape[0] - len(scarce))),
            bounds=np.column_stack([np.zeros(len(rivals)), bounds[rivals]]),
            options={"presolve": False},
        )
        # A stay that is worth just its price is accepted, however the sum of its nights is rounded.
        prices[scarce] = np.maximum(-solved.ineqlin.marginals[: len(scarce)] * scale * (1 - 1e-10), 0)
    return prices


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
