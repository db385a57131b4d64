"""Which stays use which nights, and what a calendar has on its books."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.contract import Outlook


@attrs.frozen(eq=False)
class Uses:
    """An entry for each night of each stay, as far as those are among some consecutive nights.

    In a house each type has a run of these nights to itself, and a stay uses that of the type it is given.
    """

    stay: Ints
    night: Ints
    """A place among the nights."""
    size: int

    @classmethod
    def of(cls, stays: Stays, nights: Ints) -> Uses:
        first, end = ((each - nights[0]).clip(0, len(nights)) for each in (stays.start, stays.start + stays.nights))
        return cls(*by_night(first + stays.given * len(nights), end - first), len(stays.type_names) * len(nights))

    def by_night(self, amounts: Floats | Ints) -> Floats:
        """Each night's sum of `amounts`, which has one for each stay."""
        return np.bincount(self.night, amounts[self.stay], self.size).astype(np.float64)


def on_hand(outlook: Outlook) -> Stays:
    """The bookings that still hold units of the nights to be priced."""
    stays = outlook.stays
    return stays.take(stays.booked & np.isinf(stays.cancelled) & (stays.start + stays.nights > outlook.nights[0]))


def units_out(outlook: Outlook) -> Floats:
    booked = on_hand(outlook)
    return Uses.of(booked, outlook.nights).by_night(booked.quantity)
