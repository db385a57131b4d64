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
from firstk.calendar.demand.blocks import days_ahead, in_blocks
from firstk.calendar.demand.coverage import LONGEST_LEAD, Coverage
from firstk.calendar.demand.levels import Levels
from firstk.calendar.demand.rates import capped, fares_of, moved, rates_of
from firstk.calendar.demand.sampling import YEARS, LikeNights, lots
from firstk.calendar.demand.smooth import GOLDEN, softly
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.surface import YEAR

LEAST_REQUESTS, LEAST_DAYS = 30, 5
"""What it takes for a forecast."""
_RIPE_DAYS = 16
_BORROWED = 1.0
"""Requests a night."""
_PLAIN_ERROR = 0.25
"""How far, in logs, a night's volume is expected to lie from that of its like nights."""
_NEAR_DRAWS, _FAR_DRAWS, _NEAR_DAYS = 320, 80, 140
"""Requests drawn for a night. Far nights are priced again before most of theirs come, so they need fewer."""


@attrs.frozen(eq=False)
class NightlyForecast:
    coming: Stays
    """Weighted requests, by first night. One of several units may be a block of single rooms."""
    busy_doubt: Floats
    """For each night, the variance of the error in the log of the number of requests."""
    dear_doubt: Floats
    """The same for their rates."""
    type_doubt: Floats
    """By type and night, the same for the type's share of the requests."""
    whole_days: bool
    """The latest request has a date and no time of day, so the next ones are expected to."""
    notes: tuple[str, ...]


def forecast_nights(stays: Stays, as_of: float, nights: Ints) -> NightlyForecast | None:
    """For consecutive `nights` from the day of `as_of`. None if there is too little to go by."""
    stays, notes = _brought_forward(stays, as_of)
    usable = (stays.start >= nights[0] - (YEARS + 0.1) * YEAR) & (stays.start <= nights[-1])
    stays = in_blocks(stays.take(usable & (days_ahead(stays) <= LONGEST_LEAD) & (stays.weight * stays.value > 0)))
    if min(len(stays), stays.weight.sum()) < LEAST_REQUESTS or len(np.unique(np.floor(stays.time))) < LEAST_DAYS:
        return None
    stays = capped(stays)
    coverage = Coverage.of(stays, np.arange(min(stays.start.min(), nights[0]), nights[-1] + 1), as_of)
    first = len(coverage.nights) - len(nights)
    levels, like = Levels.of(stays, coverage, first), LikeNights(coverage, first)

    # The less sure the model is, the more a night is taken to be as busy as its like nights simply were.
    shortest = coverage.stage_of_lead.searchsorted(np.arange(len(coverage.usual)))
    expected = coverage.usual * np.exp(levels.busy.logs[first:].clip(-8, 8))
    expected *= np.arange(len(nights))[:, None] >= shortest
    plain = (like.summed(levels.counts) + 0.01 * expected) / (like.summed(coverage.watched) + 0.01) * (expected > 0)
    unsure = levels.busy.doubt / (levels.busy.doubt + _PLAIN_ERROR**2)
    expected *= ((plain.sum(axis=1) / (expected.sum(axis=1) + 1e-300)) ** unsure)[:, None]

    # A new request joins the sample by degrees, since one that is drawn for a night stands for many there.
    ripeness = ((as_of - stays.time) / _RIPE_DAYS).clip(0.1, 1) ** 2
    sources = _with_borrowed(attrs.evolve(stays, weight=stays.weight * ripeness), coverage, levels)
    length = np.average(stays.nights, weights=stays.weight)
    draws = (_FAR_DRAWS + (_NEAR_DRAWS - _FAR_DRAWS) * np.exp(-np.arange(len(nights)) / _NEAR_DAYS)) / math.sqrt(length)
    dearness = np.exp(levels.dear[0, first:].mean(axis=1))
    draws *= (dearness / dearness.mean()).clip(0.5, 2)
    cells, dear = coverage.cells(sources) + sources.type * expected.shape[1] * len(coverage.nights), levels.dear.ravel()
    beside = np.log(rates_of(sources)) - dear[cells]
    rows, night, weight = like.drawn(
        sources, beside / (beside.std() + 0.01), expected * levels.shares[:, first:], draws
    )
    drawn, start = sources.take(rows), nights[night]
    shifts = dear[cells[rows] + (start - drawn.start) * expected.shape[1]] - dear[cells[rows]]
    # A date stands for any time of its day.
    hour = np.where(drawn.time == np.floor(drawn.time), (lots(sources)[rows] * 1000 + start * GOLDEN), drawn.time) % 1
    coming = Stays.of(
        start - days_ahead(drawn) + hour, start, moved(drawn, shifts, fares_of(stays)), nights=drawn.nights,
        quantity=drawn.quantity, group=drawn.group, type=drawn.type, weight=weight,
        group_names=stays.group_names, type_names=stays.type_names,
    )  # fmt: skip
    finished = np.count_nonzero(coverage.watched[:first, 0])
    if finished < YEAR_DAYS and stays.start.min() > nights[0] - YEAR_DAYS:
        notes += (
            f"The history has {finished} finished nights, less than a year, so seasons are judged only by the "
            "requests that open nights have had.",
        )
    doubts, whole_days = (
        (levels.busy.doubt * (1 - unsure), levels.dear_doubt, levels.type_doubt),
        stays.time.max() % 1 == 0,
    )
    return NightlyForecast(coming.take(coming.time >= as_of), *doubts, bool(whole_days), notes)


def _with_borrowed(stays: Stays, coverage: Coverage, levels: Levels) -> Stays:
    """Each type also gets a few of the house's requests, at its own rates. They matter where it has few of its own."""
    types = len(stays.type_names)
    if types == 1:
        return stays
    chance = min(_BORROWED * coverage.watched.mean(axis=1).sum() / len(stays), 0.5)
    weights = softly((lots(stays) * 1000 + np.arange(types)[:, None] * GOLDEN) % 1, chance) * (stays.quantity == 1)
    kind, rows = np.nonzero(weights)
    some, dear = stays.take(rows), levels.dear.reshape(types, -1)
    value = some.value * np.exp(dear[kind, coverage.cells(some)] - dear[some.type, coverage.cells(some)])
    weight = some.weight * weights[kind, rows] * chance
    return Stays.joined([stays, attrs.evolve(some, type=kind, value=value, weight=weight, ref=1 + kind)])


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
