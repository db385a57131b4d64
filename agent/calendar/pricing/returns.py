"""The units that will come back to each night, because bookings cancel."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.blocks import days_ahead
from firstk.calendar.demand.cancellations import Cancellations
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.contract import Outlook
from firstk.calendar.pricing.losses import Book
from firstk.calendar.pricing.occupancy import Uses, on_hand

_STRIDE = 4
_LEAST_VARIANCE = 3.0


@attrs.frozen(eq=False)
class Returns:
    kept: Floats
    """By moment, type and night, the share of the units then out that will turn up."""
    clump: Floats
    """By type and night, how many units cancel as one."""
    swing: float
    """The relative variance of a factor that moves all of a night's cancellations."""

    @classmethod
    def of(cls, outlook: Outlook, model: Cancellations, sales: Stays, moments: Floats) -> Returns:
        """From the bookings on hand and the `sales` to come. `moments` are times, by moment and night."""
        nights, book, shape = outlook.nights, Book.of(on_hand(outlook), outlook.nights, model), outlook.rooms.shape
        # A night's last sale comes before its no-shows are known.
        moments = np.tile(np.minimum(moments, nights + 0.999), shape[0])
        kept = model.kept(book.stays, outlook.as_of)
        shows = book.total(kept) + np.full(moments.shape, 1e-9)
        held = np.array([book.total(model.held(book.stays, each[book.night], outlook.as_of)) for each in moments])
        flips = kept * (1 - kept)
        apart, lumps = book.total(flips), book.total(flips * book.together * (book.together - 1) / book.units)
        usual = lumps.sum() / (apart.sum() + 1e-9)
        clump = 1 + (lumps + _LEAST_VARIANCE * usual) / (apart + _LEAST_VARIANCE)

        # A sample by lead time, which one more request does not shuffle.
        sales = sales.take((sales.start * 5 + days_ahead(sales)) % _STRIDE == 0)
        uses = Uses.of(sales, nights)
        sales = sales.take(uses.stay)
        units, kept = _STRIDE * sales.weight * sales.quantity, model.kept(sales)
        for moment, times in enumerate(moments[:, uses.night]):
            # Sales that are yet to be made count a little, which settles the share for a night that has none out.
            made = units * np.where(sales.time <= times, 1, 0.01)
            shows[moment] += np.bincount(uses.night, made * kept, uses.size)
            held[moment] += np.bincount(uses.night, made * model.held(sales, times), uses.size)
        shares = np.maximum.accumulate(shows / (held + 1e-9)).clip(0.01, 1)
        return cls(shares.reshape(-1, *shape), clump.reshape(shape), model.swing)
