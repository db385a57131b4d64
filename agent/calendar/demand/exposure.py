"""What was counted, and for how long it could have been, by first night, lead time and length.

A request leaves no trace if its rate is below a bound. In a history of sales that bound is infinite where a night was
full, and else zero. For a calendar that hears only of what it accepts, it is the price that stood.
"""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.checks import MAX_QUANTITY
from firstk.calendar.demand.blocks import blocks, days_ahead
from firstk.calendar.demand.bounds import Bounds
from firstk.calendar.demand.closures import Closures, usual_dates
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.stays import Stays

_LEADS = np.array([0, 1, 3, 7, 13, 21, 33, 50, 75, 110, 160, 230, 330, 500])
_LENGTHS = np.array([2, 3, 4, 5, 7, 8, 12])
"""Where each class of lengths but the first begins. A week has its own, as hotels sell by the week."""
_ROWS_A_CURVE, _MOST_WEEKS = 80, 4
_OWN_DAYS_AHEAD, _OWN_DAYS = 120, 1_100
_BELIEVED = 0.5
"""A request of less weight was set aside."""


@attrs.frozen(eq=False)
class Exposure:
    """Its cells are a first night counted from `first`, a band of lead times, and a class of lengths."""

    first: int
    weeks: int
    """Of first nights that share a booking curve."""
    edges: Ints
    """Of the bands, in days ahead."""
    rows: Stays
    """The requests that count: those that came while all their nights were surely open, at no less than the bound."""
    block: Ints
    """For each of `rows`, the number of rows in its block. A block that is entered room by room came as one."""
    least: Floats
    """For each of `rows`, the bound that it met."""
    excepted: Stays
    """Sales that were made though the bound was against them, since a limit varied or a price was overruled."""
    open_days: Floats
    """By cell, for how long a request would have counted."""
    closed_days: Floats
    """By cell, for how long a request may have been refused without a trace."""
    priced_days: Floats
    """By cell, the part of `open_days` on which a price stood."""
    prices: Floats
    """By cell, the mean bound of those days."""
    history: Floats
    """By first night and days ahead, the share of that day that falls to the imported history."""
    priced: Floats
    """Likewise, the share on which the calendar heard only of what it accepted."""
    room: Ints
    """As `Closures.room`, wide enough for any stay that starts within `history`."""
    bounds: Bounds

    def unseen(self, stays: Stays) -> Floats:
        """For each of these requests, the chance that it would have left no trace."""
        day, ahead = stays.start - self.first, days_ahead(stays)
        refused, asking = np.zeros(len(stays), np.bool_), np.arange(len(stays))
        for night in range(stays.nights.max(initial=0)):
            refused[asking] = self.room[day[asking] + night, ahead[asking] + night] < stays.quantity[asking]
            asking = asking[~refused[asking] & (stays.nights[asking] > night + 1)]
        too_low = rates_of(stays) < self.bounds.least(stays.start, ahead, stays.nights)
        return np.asarray(refused * self.history[day, ahead] + too_low * self.priced[day, ahead])

    def thinned(self, passing: Floats) -> Exposure:
        """With a day on which a price stood counting as open for the share of requests, by cell, that pass it."""
        barred = self.priced_days * (1 - passing)
        return attrs.evolve(self, open_days=(self.open_days - barred).clip(0), closed_days=self.closed_days + barred)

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


def measure_exposure(
    stays: Stays, kind: int, closures: Closures | None, bounds: Bounds, as_of: float
) -> Exposure | None:
    """For one type of `stays`. Without `closures` its history is complete. None if there is nothing to measure."""
    own, sales = stays.take(stays.own), closures.sales if closures else usual_dates(stays.take(~stays.own))
    first = int((sales if len(sales) else usual_dates(own)).start.min())
    last_sold, exported = int(sales.start.max(initial=first - 1)), sales.time.max(initial=-np.inf)
    # Later nights say nothing yet of late demand, and much later ones little of the history's.
    reach = as_of + _LEADS[-1] if len(bounds.days) else min(as_of + _OWN_DAYS_AHEAD, last_sold + _OWN_DAYS)
    beyond = (own.start > last_sold) | (own.time > exported)
    own = own.take((own.start >= first) & (own.start <= max(last_sold, reach)) & beyond)
    last = int(own.start.max(initial=last_sold))
    longest_lead = max(days_ahead(each).max(initial=0) for each in ([sales, own] if len(bounds.days) else [sales]))
    horizon = int(min(longest_lead + 1, _LEADS[-1]))
    edges = np.append(_LEADS[horizon > _LEADS], horizon)
    # Guests who came before the log began filled its first nights unseen, so those teach nothing.
    settled = first + (min(int(np.quantile(sales.nights, 0.9)) - 1, (last_sold - first) // 4) if closures else 0)
    had_room = closures.levels <= closures.ceiling if closures else np.ones(len(sales), np.bool_)
    passed = rates_of(own) >= bounds.met_by(own)

    def of_kind(*parts: Stays) -> Stays:
        both = Stays.joined(parts)
        return both.take((both.type == kind) & (both.weight > _BELIEVED) & (days_ahead(both) < horizon))

    rows = of_kind(sales.take(had_room & (sales.start >= settled)), own.take(passed))
    excepted = of_kind(sales.take(~had_room), own.take(~passed))
    if not len(rows):
        return None
    weeks = int(min(np.ceil(_ROWS_A_CURVE * (last - first + 1) / 7 / len(rows)), _MOST_WEEKS))
    curves = (last - first) // (7 * weeks) + 1
    starts = first + np.arange(curves * 7 * weeks)[:, None]
    days = starts - np.arange(horizon)

    def logged(stays: Stays) -> Floats:
        if not len(stays):
            return np.zeros(days.shape)
        inside = (starts >= stays.start.min()) & (starts <= stays.start.max()) & (days >= np.floor(stays.time.min()))
        return np.asarray(inside * np.clip(as_of - days, 0, 1), np.float64)

    imported = (days <= exported) & (starts <= last_sold)
    recorded = logged(own) * ~imported
    history, priced = logged(sales) * (1 - recorded), recorded * bounds.stood(days)
    watched = history * (imported & (starts >= settled))
    longest = int(max(sales.nights.max(initial=0), rows.nights.max()))
    room = np.full((len(starts) + longest, horizon + longest), MAX_QUANTITY)
    fitting = np.ones(room.shape)
    if closures:
        room = closures.room(*room.shape)
        sizes, parties = np.unique(np.minimum(sales.quantity, closures.ceiling), return_counts=True)
        fitting = np.append(0, parties.cumsum() / len(sales))[np.searchsorted(sizes, room, "right")]
        room = np.where(room >= closures.ceiling, MAX_QUANTITY, room)

    bands = np.diff(np.arange(horizon)[:, None] >= edges).astype(np.float64)
    open_days, closed_days, priced_days, prices = np.zeros((4, len(starts), len(edges) - 1, len(_LENGTHS) + 1))
    day, ahead = np.nonzero(priced)
    cell, share = day * bands.shape[1] + bands.argmax(axis=1)[ahead], priced[day, ahead]

    def by_band(amounts: Floats | Bools) -> Floats:
        return np.bincount(cell, share * amounts, open_days[..., 0].size).astype(np.float64).reshape(len(starts), -1)

    fits, covered, classes = np.ones(days.shape), 0, length(rows)
    for each in np.unique(classes):
        nights = int(np.median(rows.nights[classes == each]))
        for night in range(covered, nights):
            np.minimum(fits, fitting[night : night + len(starts), night : night + horizon], out=fits)
        covered, asked = nights, bounds.least(first + day, ahead, nights)
        full = by_band(np.isinf(asked))
        open_days[..., each] = ((watched * fits + recorded) @ bands - full).clip(0)
        closed_days[..., each] = (history * (1 - fits)) @ bands + full
        priced_days[..., each] = by_band((asked > 0) & np.isfinite(asked))
        prices[..., each] = by_band(np.where(np.isinf(asked), 0, asked)) / (priced_days[..., each] + 1e-300)
    # A stretch without any request is a closed season, or a gap in the log.
    some = np.concatenate([sales.start, own.start[own.weight > _BELIEVED]])
    in_use = np.repeat(np.bincount((some - first) // (7 * weeks), minlength=curves) > 0, 7 * weeks)[:, None, None]
    block = blocks(rows)
    return Exposure(
        first, weeks, edges, rows, np.bincount(block)[block], bounds.met_by(rows), excepted,
        open_days * in_use, closed_days, priced_days * in_use, prices, history, priced, room, bounds,
    )  # fmt: skip
