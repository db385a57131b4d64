"""How busy and how dear each room type is: the house's surfaces, and each type's departure from them.

A departure is shrunk as any effect is, so a type of seven rooms has the season, weekdays and pace of the house
but for what its own few requests clearly show.
"""

from __future__ import annotations

import functools

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.coverage import Coverage
from firstk.calendar.demand.rates import log_rates, rates_of
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.surface import BUSY, DEAR, TYPE_BUSY, TYPE_DEAR, Model, Surface


@attrs.frozen(eq=False)
class Levels:
    """Grids are those of a `Coverage`, and doubts are for its open nights."""

    counts: Floats
    """The requests that were seen."""
    busy: Surface
    shares: Floats
    """By type, the grid of its share of the requests."""
    type_doubt: Floats
    dear: Floats
    """By type, the grid of its mean log rate."""
    dear_doubt: Floats

    @classmethod
    def of(cls, stays: Stays, coverage: Coverage, first_open: int) -> Levels:
        types, model = len(stays.type_names), functools.partial(Model, coverage, first_open)
        counts = coverage.by_type(stays, stays.weight)
        house, premiums = counts.sum(axis=0), _premiums(stays)
        logs = log_rates(attrs.evolve(stays, value=stays.value * np.exp(-premiums)[stays.type]))
        busy = model(BUSY).busy(house, coverage.watched * coverage.usual)
        dear = model(DEAR).dear(house, coverage.by_type(stays, stays.weight * logs).sum(axis=0))
        shares, doubts = np.ones(counts.shape), np.zeros((types, len(busy.doubt)))
        rates = dear.logs + premiums[:, None, None]
        if types > 1:
            for_shares, for_rates = model(TYPE_BUSY), model(TYPE_DEAR)
            beyond = coverage.by_type(stays, stays.weight * (logs - dear.logs.ravel()[coverage.cells(stays)]))
            for kind in range(types):
                usual = (counts[kind].sum() + 0.1) / house.sum()
                share = for_shares.busy(counts[kind], house * usual)
                shares[kind], doubts[kind] = usual * np.exp(share.logs.clip(-8, 8)), share.doubt
                rates[kind] += for_rates.dear(counts[kind], beyond[kind]).logs
            shares /= shares.sum(axis=0)
            doubts *= 1 - shares[:, first_open:].mean(axis=2)
        return cls(house, busy, shares, doubts, rates, dear.doubt)


def _premiums(stays: Stays) -> Floats:
    """Each type's mean log rate, beside that of the requests for the same fortnights."""
    types, fortnights = len(stays.type_names), stays.start // 14 - stays.start.min() // 14
    premiums, logs = np.zeros(types), np.log(rates_of(stays))
    for _ in range(3 * (types > 1)):
        rest = (logs - premiums[stays.type]) * stays.weight
        usual = np.bincount(fortnights, rest) / (np.bincount(fortnights, stays.weight) + 1e-300)
        beyond = (logs - usual[fortnights]) * stays.weight
        premiums = np.bincount(stays.type, beyond, types) / (np.bincount(stays.type, stays.weight, types) + 1)
    return premiums
