"""How far the history shows that a night can overflow.

A forecast errs both ways, so it gives every busy night some chance of overflowing by much. But where the fullest
nights so far all stop near one level, as those of a house that is seldom full do, the next ones will too.
"""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.blocks import nightly_sums
from firstk.calendar.demand.cancellations import Cancellations
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.contract import Outlook

_TOP, _BUSY = 0.98, 0.85
"""The quantiles of past nights between which it shows whether they stop at a level."""
_SHARP = 0.05
"""Nights that lie closer together than this share of their level are taken to stop there."""
_BEFORE = 3 * YEAR_DAYS
"""How far back the last year's worth of nights is looked for."""
_SLACK, _BEYOND = 2.0, 3.0
"""The slack, by how loosely the fullest nights lie and by how far open nights have gone beyond them."""


@attrs.frozen(eq=False)
class Evidence:
    """By type and night."""

    overflow: Floats
    """The units that would yet have to be turned away, were the night as full as the fullest so far."""
    slack: Floats
    """How many more than that it could be."""

    @classmethod
    def of(cls, outlook: Outlook, asked: list[Stays], model: Cancellations, shows: Floats) -> Evidence:
        """`asked` are all requests so far, as far as they are believed, and `shows` is by type and night."""
        past, ahead = np.hsplit(np.sum([_totals(outlook, each, model) for each in asked], axis=0), [_BEFORE])
        past = past[:, past.any(axis=0)][:, -YEAR_DAYS:]
        overflow, slack = np.full(ahead.shape, -np.inf), np.ones(ahead.shape)
        # A type's rooms are scarce if it and those above it overflow, or a type below it and those above that.
        for types in map(outlook.upgrades.upward, range(len(outlook.types))):
            finals, so_far = past[types].sum(axis=0), ahead[types].sum(axis=0)
            top, busy = np.quantile(finals, [_TOP, _BUSY]) if len(finals) else (0.0, 0.0)
            beyond = max(np.quantile(so_far, 0.99) - top, 0)
            unseen = top * (1 - len(finals) / YEAR_DAYS)
            more = _SLACK * (top - busy) ** 2 / (_SHARP * top + 1e-9) + _BEYOND * beyond + unseen + 1
            refused = np.maximum(so_far - shows[types].sum(axis=0), 0)
            over = top + beyond - outlook.rooms[types].sum(axis=0) - refused
            wider = 2 * over + more > 2 * overflow[types] + slack[types]
            overflow[types], slack[types] = np.where(wider, over, overflow[types]), np.where(wider, more, slack[types])
        return cls(overflow, slack)

    def chance(self, kind: int, nights: Ints | slice, rooms: Floats, shares: Floats) -> Floats:
        """By number of `rooms`, night and bin: at most how likely it is that these `shares` of demand fill them."""
        overflow, slack = (each[kind, nights, None].astype(np.float32) for each in (self.overflow, self.slack))
        turned_away = 1 / (shares + 1e-6) - 1  # for each that is housed
        return np.asarray(np.maximum(1 + overflow / slack - rooms * (turned_away / slack), 0))


def _totals(outlook: Outlook, asked: Stays, model: Cancellations) -> Floats:
    """By type and night, from some years ago on, the units that were asked for and kept or are likely to be."""
    asked = asked.take(np.isinf(asked.cancelled))
    units: Floats = np.where(asked.booked, 1.0, asked.weight) * asked.quantity
    if model.rate:
        units *= model.kept(asked, np.where(asked.tracked, outlook.as_of, asked.time))
    return nightly_sums(asked, units, outlook.nights[0] - _BEFORE, _BEFORE + len(outlook.nights))
