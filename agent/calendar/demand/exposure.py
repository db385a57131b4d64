"""What a history of sales counted, and for how long it could have, by first night, lead time and length."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.blocks import blocks, days_ahead
from firstk.calendar.demand.closures import Closures
from firstk.calendar.demand.stays import Stays

_LEADS = np.array([0, 1, 3, 7, 13, 21, 33, 50, 75, 110, 160, 230, 330, 500])
_LENGTHS = np.array([2, 3, 4, 5, 7, 8, 12])
"""Where each class of lengths but the first begins. A week has its own, as hotels sell by the week."""
_ROWS_A_CURVE, _MOST_WEEKS = 80, 4
_OWN_DAYS_AHEAD, _OWN_DAYS = 120, 1_100


@attrs.frozen(eq=False)
class Exposure:
    """Its cells are a first night counted from `first`, a band of lead times, and a class of lengths."""

    first: int
    weeks: int
    """Of first nights that share a booking curve."""
    edges: Ints
    """Of the bands, in days ahead."""
    rows: Stays
    """The requests that count: those that came while all their nights were surely open."""
    block: Ints
    """For each of `rows`, the number of rows in its block. A block that is entered room by room came as one."""
    open_days: Floats
    """By cell, for how long a request would have counted."""
    closed_days: Floats
    """By cell, for how long a request may have been refused without a trace."""
    unlogged: Floats
    """By first night and days ahead, the share of that day for which refusals left no trace."""
    room: Ints
    """As `Closures.room`, wide enough for any stay that starts within `unlogged`."""

    def curve(self, stays: Stays) -> Ints:
        return (stays.start - self.first) // (7 * self.weeks)

    def band(self, stays: Stays) -> Ints:
        return np.searchsorted(self.edges[1:-1], days_ahead(stays), "right")

    def counts(self) -> Floats:
        shape = self.open_days.shape
        cells = np.ravel_multi_index((self.rows.start - self.first, self.band(self.rows), length(self.rows)), shape)
        return np.bincount(cells, minlength=self.open_days.size).reshape(shape).astype(np.float64)

    def by_curve(self, cells: Floats) -> Floats:
        """Summed over the weeks of each curve: by curve, weekday, band and class."""
        return np.asarray(cells.reshape(-1, self.weeks, 7, *cells.shape[1:]).sum(axis=1))


def length(stays: Stays) -> Ints:
    return np.searchsorted(_LENGTHS, stays.nights, "right")


def measure_exposure(closures: Closures, own: Stays, as_of: float) -> Exposure:
    """`own` are a calendar's own requests. Where the history ends and they begin, every refusal was logged."""
    sales, first = closures.sales, closures.first
    last_sold = int(sales.start.max())
    # Later nights say nothing yet of late demand, and much later ones little of the history's.
    reach = max(last_sold, min(as_of + _OWN_DAYS_AHEAD, last_sold + _OWN_DAYS))
    beyond = (own.start > last_sold) | (own.time > sales.time.max())
    own = own.take((own.start >= first) & (own.start <= reach) & beyond)
    last = int(own.start.max(initial=last_sold))
    horizon = int(min(days_ahead(sales).max() + 1, _LEADS[-1]))
    edges = np.append(_LEADS[horizon > _LEADS], horizon)
    # Guests who came before the log began filled its first nights unseen, so those teach nothing.
    settled = first + min(int(np.quantile(sales.nights, 0.9)) - 1, (last_sold - first) // 4)
    rows = Stays.joined([sales.take((closures.levels <= closures.ceiling) & (sales.start >= settled)), own])
    rows = rows.take(days_ahead(rows) < horizon)
    weeks = int(min(np.ceil(_ROWS_A_CURVE * (last - first + 1) / 7 / max(len(rows), 1)), _MOST_WEEKS))
    curves = (last - first) // (7 * weeks) + 1
    starts = first + np.arange(curves * 7 * weeks)[:, None]
    days = starts - np.arange(horizon)

    def logged(stays: Stays) -> Floats:
        if not len(stays):
            return np.zeros(days.shape)
        inside = (starts >= stays.start.min()) & (starts <= stays.start.max()) & (days >= np.floor(stays.time.min()))
        return np.asarray(inside * np.clip(as_of - days, 0, 1), np.float64)

    imported = (days <= sales.time.max()) & (starts <= last_sold)
    recorded = logged(own) * ~imported
    unlogged = logged(sales) * (1 - recorded)
    watched = unlogged * (imported & (starts >= settled))
    longest = int(max(sales.nights.max(), rows.nights.max(initial=0)))
    room = closures.room(len(starts) + longest, horizon + longest)
    sizes, parties = np.unique(np.minimum(sales.quantity, closures.ceiling), return_counts=True)
    fitting = np.append(0, parties.cumsum() / len(sales))[np.searchsorted(sizes, room, "right")]

    bands = np.diff(np.arange(horizon)[:, None] >= edges).astype(np.float64)
    open_days, closed_days = np.zeros((2, len(starts), len(edges) - 1, len(_LENGTHS) + 1))
    fits, covered, classes = np.ones(days.shape), 0, length(rows)
    for each in np.unique(classes):
        nights = int(np.median(rows.nights[classes == each]))
        for night in range(covered, nights):
            np.minimum(fits, fitting[night : night + len(starts), night : night + horizon], out=fits)
        covered = nights
        open_days[..., each] = (watched * fits + recorded) @ bands
        closed_days[..., each] = (unlogged * (1 - fits)) @ bands
    # A stretch without any request is a closed season, or a gap in the log.
    in_use = np.bincount((rows.start - first) // (7 * weeks), minlength=curves) > 0
    open_days *= np.repeat(in_use, 7 * weeks)[:, None, None]
    block = blocks(rows)
    return Exposure(first, weeks, edges, rows, np.bincount(block)[block], open_days, closed_days, unlogged, room)
