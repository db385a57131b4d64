"""Requests that are not taken at face value: token rates, a guest's repeats, and bursts. They keep their rooms."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.times import day_of
from firstk.calendar.demand.blocks import like_requests
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.stays import Stays

_TOKEN_SHARE = 0.15
"""Of the usual rate."""
_REPEAT_DAYS = 14
_GUEST_DAYS = 10
"""A `ref` that comes on more days than this names a channel, and no guest."""
_NEARBY_DAYS, _WITNESSES = 41, 5
"""A day is set beside the fifth busiest of those around it, and a block beside the fifth largest of all."""
_MOST_TIMES, _MOST_MORE = 3, 20
_LEADS = np.array([30, 120])


@attrs.frozen(eq=False)
class Screened:
    stays: Stays
    """All of them, with less weight or none for those that are set aside. No `ref` is left to sway a price."""
    counts: dict[str, int]
    notes: tuple[str, ...]


def screen(stays: Stays) -> Screened:
    if not len(stays):
        return Screened(stays, {}, ())
    days, day = _numbered(np.floor(stays.time).astype(np.int64))
    rates = rates_of(stays)
    least = _TOKEN_SHARE * _usual_rate(rates, day)
    token = rates <= least
    repeat = _repeats(stays, day) & ~token
    weight = stays.weight * ~(token | repeat)
    bounded = weight * _burst_weights(stays, weight > 0, day)
    burst = bounded < weight

    # A room that is given away is no suspect, though it teaches no rate.
    counts = {"token_rate": token & (rates > 0), "repeat": repeat, "burst": burst}
    found = {reason: int(rows.sum()) for reason, rows in counts.items() if rows.any()}
    worst = days[np.bincount(day, burst).argmax()]
    reasons = {
        "token_rate": f"far below the usual rates, at {least:,.2f} a night or less",
        "repeat": "that repeat another with the same ref",
        "burst": f"that came in a burst, most of them on {day_of(worst)}",
    }
    notes = [
        f"The forecast set aside {count:,} request{'s' * (count > 1)} {reasons[each]}." for each, count in found.items()
    ]
    if "burst" in found:
        notes[-1] += (
            " A burst counts for little, and not as pace. Send reservations that were made earlier with their own time."
        )
    return Screened(attrs.evolve(stays, weight=bounded, ref=np.zeros_like(stays.ref)), found, tuple(notes))


def _numbered(days: Ints) -> tuple[Ints, Ints]:
    """The different days, and each one's place among them."""
    seen = np.bincount(days - days.min()) > 0
    return days.min() + np.flatnonzero(seen), (seen.cumsum() - 1)[days - days.min()]


def _usual_rate(rates: Floats, day: Ints) -> float:
    """From each day's mean, so that a flood of token ones on a few days has no say in it."""
    paid = rates > 0
    counts = np.bincount(day, paid)
    means = np.bincount(day, np.log(np.where(paid, rates, 1)))[counts > 0] / counts[counts > 0]
    return float(np.exp(np.quantile(means, 0.6))) if len(means) else 0.0


def _repeats(stays: Stays, day: Ints) -> Bools:
    """Refused requests whose guest asked again soon after, or had booked just before."""
    repeat = np.zeros(len(stays), np.bool_)
    rows = np.flatnonzero(stays.ref * stays.own)
    rows = rows[np.lexsort((stays.time[rows], stays.ref[rows]))]
    if not len(rows):
        return repeat
    guest = np.append(0, np.diff(stays.ref[rows]) != 0).cumsum()
    days = np.bincount(guest, np.append(True, (np.diff(guest) != 0) | (np.diff(day[rows]) != 0)))
    ends = np.append((np.diff(guest) != 0) | (np.diff(stays.time[rows]) > _REPEAT_DAYS), True)
    visit = ends.cumsum() - ends
    counted = stays.booked[rows] | (ends & (np.bincount(visit, stays.booked[rows]) == 0)[visit])
    repeat[rows] = ~counted & (days <= _GUEST_DAYS)[guest]
    return repeat


def _burst_weights(stays: Stays, counted: Bools, day: Ints) -> Floats:
    """By how many blocks came on each request's day with a like lead, and by the size of its own block."""
    firsts, kinds = like_requests(stays)
    sizes, classes = np.bincount(kinds, counted), len(_LEADS) + 1
    cell = day * classes + np.searchsorted(_LEADS, stays.start - stays.time)
    counts = np.bincount(cell[firsts], sizes > 0, (day.max() + 1) * classes).reshape(-1, classes)
    nearby = np.column_stack(
        [scipy.ndimage.rank_filter(each, -_WITNESSES, _NEARBY_DAYS, mode="constant") for each in counts.T]
    )
    large = np.partition(np.append(sizes, np.zeros(_WITNESSES)), -_WITNESSES)[-_WITNESSES]
    return np.asarray(_bounded(counts, nearby).take(cell) * _bounded(sizes, large)[kinds])


def _bounded(counts: Ints, high: Ints) -> Floats:
    """Weights that take a count for less the further it goes beyond a limit, down to half of what is `high`."""
    limit, counts = _MOST_TIMES * high + _MOST_MORE, np.maximum(counts, 1)
    return np.asarray(np.minimum(np.maximum(limit**2 / counts, high / 2) / counts, 1))
