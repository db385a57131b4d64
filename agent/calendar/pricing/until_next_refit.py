"""What may happen to each night until the next refit: some bookings cancel, and others are sold in their place."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.cancellations import Cancellations
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.contract import Outlook
from firstk.calendar.pricing.losses import Book, Overflow
from firstk.calendar.pricing.occupancy import Uses

_CUTS = np.array([0, 0.01, 0.07, 0.25, 0.5, 0.75, 0.93, 0.99, 1])
_QUANTILES, _CHANCES = (_CUTS[1:] + _CUTS[:-1]) / 2, np.diff(_CUTS)
_DEMAND_ERROR = 0.4
"""The deviation of a night's sales until the next refit from their forecast, beyond chance, as a share of it."""


@attrs.frozen(eq=False)
class Outcomes:
    """A grid of outcomes. The axes are the night, how many of its bookings cancel, and how strong its demand is."""

    remaining: Floats
    """The units on hand that are still out at the refit."""
    gone: Floats
    """The others."""
    demand: Floats
    """The units that would be sold if there were room, and still be out at the refit."""
    overflow: Overflow
    """Of the units out at the refit."""

    @classmethod
    def of(cls, outlook: Outlook, model: Cancellations, book: Book, coming: Stays, days: float) -> Outcomes:
        nights = outlook.nights
        # A night's last sale may come just before its no-shows are known.
        ends = np.minimum(outlook.as_of + days, nights + 0.999)
        kept, held = (model.held(book.stays, until, outlook.as_of) for until in (np.inf, ends[book.night]))
        out = book.total(1.0)
        early, step = book.losses(1 - held, out)
        gone = np.minimum(_slices(early.cumsum(axis=1)) * step[:, None], out[:, None])[:, :, None]

        soon = coming.take(coming.time < outlook.as_of + days)
        uses = Uses.of(soon, nights)
        soon = soon.take(uses.stay)
        staying = model.held(soon, ends[uses.night])

        def total(amounts: Floats | Ints) -> Floats:
            return np.bincount(uses.night, soon.weight * soon.quantity * amounts, len(nights)).astype(np.float64)

        # Where few sales are forecast, the bookings on hand stand in for them, or else a typical request.
        group = np.bincount(outlook.stays.group, minlength=1).argmax()
        typical = Stays.of(np.full(len(nights), outlook.as_of), nights, np.median(model.rates), group=group)
        units, loss = total(staying), (book.total(held - kept) + 1 - model.kept(typical, ends)) / (book.total(held) + 1)
        loss = (total(staying - model.kept(soon)) + loss) / (units + 1)
        party = (total(staying * soon.quantity) + 1) / (units + 1)
        demand = scipy.special.gammaincinv(
            np.maximum(units / (party + _DEMAND_ERROR**2 * units), 1e-9)[:, None], _QUANTILES
        )
        demand *= (units / np.maximum(demand @ _CHANCES, 1e-300))[:, None]
        overflow = Overflow.of(outlook.capacities, book, held, kept, loss, party)
        return cls(out[:, None, None] - gone, gone, demand[:, None, :], overflow)

    def sold(self, limits: Ints) -> Floats:
        """Under each night's limit on units out. Where demand is slower than cancellations, room comes too late."""
        room = np.maximum(limits[:, None, None] - self.remaining, 0)
        return np.minimum(self.demand, room * self.demand / np.maximum(self.gone, self.demand + 1e-9))

    @staticmethod
    def expected(amounts: Floats) -> Floats:
        """By night, the mean over the outcomes."""
        return np.asarray(np.broadcast_to(amounts, (len(amounts), len(_CHANCES), len(_CHANCES))) @ _CHANCES @ _CHANCES)


def _slices(cumulative: Floats) -> Floats:
    """By night, the mean of each slice between `_CUTS` of a distribution over 0, 1, 2 and on."""
    above = np.stack([np.maximum(cut - cumulative, 0).sum(axis=1) for cut in _CUTS], axis=1)
    return np.asarray(np.diff(above) / _CHANCES)
