"""The requests that a calendar's nights still have to come. docs/pricing.md has the method.

How many come and how dear they are is forecast by `surface`. What they look like (length, party, lead, and rate
beside the others) is taken from real requests for like nights, so no distribution has to be assumed.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.blocks import days_ahead
from firstk.calendar.demand.coverage import LONGEST_LEAD, Coverage
from firstk.calendar.demand.rates import fares_of, log_rates, moved
from firstk.calendar.demand.sampling import GOLDEN, YEARS, drawn_from, like_cells
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.surface import YEAR, Model

_PLAIN_ERROR = 0.25
"""How far, in logs, a night's volume is expected to lie from that of its like nights."""
_NEAR_DRAWS, _FAR_DRAWS, _NEAR_DAYS = 300, 80, 120
"""Requests drawn for a night. Far nights are priced again before most of theirs come, so they need fewer."""


@attrs.frozen(eq=False)
class NightlyForecast:
    coming: Stays
    """Weighted requests, by first night. One of several units may be a block of single rooms."""
    busy_doubt: Floats
    """For each night, the variance of the error in the log of the number of requests."""
    dear_doubt: Floats
    """The same for their rates."""
    whole_days: bool
    """The latest request has a date and no time of day, so the next ones are expected to."""
    notes: tuple[str, ...]


def forecast_nights(stays: Stays, as_of: float, nights: Ints) -> NightlyForecast | None:
    """For consecutive `nights` from the day of `as_of`. None if there is nothing to go by."""
    stays, notes = _brought_forward(stays, as_of)
    usable = (stays.start >= nights[0] - (YEARS + 0.1) * YEAR) & (stays.start <= nights[-1])
    stays = stays.take(usable & (days_ahead(stays) <= LONGEST_LEAD) & (stays.weight > 0))
    if not (stays.value > 0).any():
        return None
    stays = in_blocks(stays)
    coverage = Coverage.of(stays, np.arange(min(stays.start.min(), nights[0]), nights[-1] + 1), as_of)
    first, stages = len(coverage.nights) - len(nights), len(coverage.usual)
    cells, model = coverage.cells(stays), Model(coverage, first)
    length, priced = np.average(stays.nights, weights=stays.weight), stays.weight * (stays.value > 0)
    counts = coverage.totals(cells, stays.weight * stays.nights / length)
    busy = model.busy(counts)
    dear = model.dear(coverage.totals(cells, priced), coverage.totals(cells, priced * log_rates(stays, priced)))

    # The cells that are not over, each with its like cells and the share that each of their requests stands for.
    shortest = coverage.stage_of_lead.searchsorted(np.arange(stages))
    night, stage = np.nonzero(np.arange(len(nights))[:, None] >= shortest)
    night += first
    sources, shares = like_cells(coverage, night, stage)
    expected = coverage.usual[stage] * np.exp(busy.logs[night, stage].clip(-8, 8))
    found, watched = ((shares * grid.ravel()[sources]).sum(axis=1) for grid in (counts, coverage.watched))
    # The less sure the model is, the more a night is taken to be as busy as its like nights simply were.
    plain = np.bincount(night, (found + 0.01 * expected) / (watched + 0.01)) / (np.bincount(night, expected) + 1e-300)
    expected *= plain[night] ** (busy.doubt / (busy.doubt + _PLAIN_ERROR**2))[night - first]
    shares *= np.divide(expected, found, out=np.zeros(len(found)), where=found > 1e-200)[:, None]

    draws = (_FAR_DRAWS + (_NEAR_DRAWS - _FAR_DRAWS) * np.exp(-(night - first) / _NEAR_DAYS)) / math.sqrt(length)
    draws *= expected / np.bincount(night, expected)[night]
    rows, target, weight = drawn_from(stays, cells, sources, shares, np.ceil(draws).astype(np.int64))
    drawn, start = stays.take(rows), coverage.nights[night[target]]
    dated = stays.time == np.floor(stays.time)
    # A date stands for any time of its day.
    hour = np.where(dated[rows], (np.arange(len(rows)) + 1) * GOLDEN, drawn.time) % 1
    coming = Stays.of(
        start - days_ahead(drawn) + hour,
        start,
        moved(drawn, dear.logs[night, stage][target] - dear.logs.ravel()[cells[rows]], fares_of(stays)),
        nights=drawn.nights,
        quantity=drawn.quantity,
        group=drawn.group,
        weight=weight,
        group_names=stays.group_names,
    )
    finished = np.count_nonzero(coverage.watched[:first, 0])
    if finished < YEAR_DAYS and stays.start.min() > nights[0] - YEAR_DAYS:
        notes += (
            f"The history has {finished} finished nights, less than a year, so seasons are judged only by the "
            "requests that open nights have had.",
        )
    whole_days = bool(dated[stays.time.argmax()])
    return NightlyForecast(coming.take(coming.time >= as_of), busy.doubt, dear.doubt, whole_days, notes)


def in_blocks(stays: Stays) -> Stays:
    """Like requests of one day as one party. They are one piece of evidence, and they come all at once."""
    keys = np.stack([stays.weight, stays.value / stays.quantity, stays.nights, np.floor(stays.time), stays.start])
    order = np.lexsort(keys)
    firsts = np.flatnonzero(np.append(True, np.diff(keys[:, order]).any(axis=0)))
    quantity, value = (np.add.reduceat(each[order], firsts) for each in (stays.quantity, stays.value))
    return attrs.evolve(stays.take(order[firsts]), quantity=quantity, value=value)


def _brought_forward(stays: Stays, as_of: float) -> tuple[Stays, tuple[str, ...]]:
    """Imported history that ended years before the calendar began, moved up by whole years and weeks."""
    if stays.own.all():
        return stays, ()
    began = stays.time[stays.own].min(initial=as_of)
    if (years := int((began - stays.start[~stays.own].max() - 4) // YEAR)) < 1:
        return stays, ()
    days = ~stays.own * 7 * round(years * YEAR / 7)
    note = (
        f"The imported history is old, and is read as if it were {years} year{'s' * (years > 1)} later. "
        "Prices follow today's rates only as requests come in."
    )
    return attrs.evolve(stays, time=stays.time + days, start=stays.start + days), (note,)
