"""Which earlier requests stand for those to come, and a sample of them that one more request barely changes.

Each request has a lot of its own, a hash, which says to which nights it is dealt. It fades in and out of a sample
as its chance passes that lot, so the forecast is a continuous function of the history.
"""

from __future__ import annotations

import math

import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.blocks import days_ahead, hashed
from firstk.calendar.demand.coverage import Coverage
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.stays import Stays

YEARS = 3
GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples, less their whole parts, cover 0 to 1 evenly."""

_SEASON_DAYS, _SEASON_WIDTH = 24, 12.0
_YEAR_FADE = 0.5
_RECENT_NIGHTS, _RECENT_REACH = 42, 45.0
_RECENT_WEIGHT, _OTHER_SEASON, _OTHER_WEEKDAY = 0.8, 0.05, 0.05
"""Beside that of the same weekdays of last year's season."""
_TYPE_DRAWS = 0.7
"""A type gets this power of its share of the draws, so that a small one has enough."""
_BANDS = 6
_MOST_SOURCES = 60_000


def lots(stays: Stays) -> Floats:
    """A request with a `ref` keeps its lot whatever its rate, as one that was estimated must."""
    return hashed(stays.start, days_ahead(stays), stays.nights, np.where(stays.ref, stays.ref, rates_of(stays)))


def softly(lots: Floats, chances: Floats | float) -> Floats:
    """The weights of a sample that takes each with about its chance, and drops none at once. Their mean is 1."""
    chances = np.clip(chances, 1e-300, 4 / 3)
    mean = chances - np.maximum(1.25 * chances - 1, 0) ** 2 / chances
    return np.asarray((2.5 - 2 * lots / chances).clip(0, 1) / mean)


class LikeNights:
    """For each open night and stage: that stage of the same season in earlier years, and of the latest nights."""

    def __init__(self, coverage: Coverage, first_open: int) -> None:
        self._coverage, self._first = coverage, first_open
        size, stages = coverage.watched.shape
        self._years = np.arange(1, min(YEARS, size // YEAR_DAYS) + 1)
        apart = np.arange(-size - 7, size + YEAR_DAYS * (YEARS + 1))
        days, years = apart - YEAR_DAYS * self._years[:, None], self._years[:, None]
        seasons = np.exp(-0.5 * (days / _SEASON_WIDTH) ** 2) * (abs(days) <= _SEASON_DAYS) * _YEAR_FADE ** (years - 1)
        weekdays = np.where(apart % 7, _OTHER_WEEKDAY, 1)
        self._by_season = np.roll(weekdays * seasons.sum(axis=0) / (_SEASON_WIDTH * math.sqrt(2 * math.pi)), apart[0])
        """By how many days a night lies after its like. Negative numbers count from the end."""
        # The latest nights stand for one of another season only if nothing else does.
        self._by_distance = np.roll(weekdays * (np.exp(-abs(apart) / _RECENT_REACH) + _OTHER_SEASON), apart[0])
        # Cells that were watched whole come first, and the latest of them.
        ranks = np.ceil(coverage.watched * 2 - 1e-9) * size + np.arange(size)[:, None]
        latest = np.argsort(-ranks, axis=0)[:_RECENT_NIGHTS]
        self._by_age = np.zeros((size, stages))
        ages = np.linspace(2, 0.2, len(latest))[:, None] * _RECENT_WEIGHT / len(latest)
        np.put_along_axis(self._by_age, latest, ages, axis=0)
        distances = np.arange(first_open, size)[:, None] - np.arange(size)
        self._matrices = self._by_season[distances], self._by_distance[distances]

    def summed(self, grids: Floats) -> Floats:
        """For each open night and stage, the weighted sum of its like cells."""
        return np.asarray(self._matrices[0] @ grids + self._matrices[1] @ (grids * self._by_age))

    def drawn(self, stays: Stays, logs: Floats, expected: Floats, draws: Floats) -> tuple[Ints, Ints, Floats]:
        """About `draws` requests for each open night: their rows, the nights as places, and their weights.

        `expected` are the nights that are to be asked for, by type, open night and stage, with a party counting once.
        `logs` say how dear each request is beside its level.
        """
        coverage, types = self._coverage, len(expected)
        effort, units = stays.quantity * np.sqrt(stays.nights), stays.quantity * stays.nights
        found, efforts, wanted = (
            self.summed(coverage.by_type(stays, stays.weight * each)) for each in (stays.nights, effort, units)
        )
        scale = np.divide(expected, found, out=np.zeros(found.shape), where=found > 1e-200)
        efforts, wanted = (scale * efforts).sum(axis=2), (scale * wanted).sum(axis=2)
        shares = (efforts / (efforts.sum(axis=0) + 1e-300)) ** _TYPE_DRAWS
        density = draws * shares / (efforts + 1e-300)

        rows, night, weight, lot = self._candidates(stays)
        pool, stage = stays.type[rows] * len(draws) + night, coverage.cells(stays) % len(coverage.usual)
        weight *= scale.ravel()[pool * len(coverage.usual) + stage[rows]]
        chances = weight * effort[rows] * density.ravel()[pool]
        taken = np.flatnonzero(lot < 1.25 * chances)
        # The sample is weighted to have as many cheap and dear requests as there are, and as many in all.
        cell = pool * _BANDS + np.searchsorted(np.quantile(logs, np.arange(1, _BANDS) / _BANDS), logs)[rows]
        there = np.bincount(cell, weight * units[rows], wanted.size * _BANDS)
        rows, pool, cell = rows[taken], pool[taken], cell[taken]
        weight = weight[taken] * softly(lot[taken], chances[taken])
        little = np.repeat(wanted / (2 * draws * shares + 1e-9), _BANDS) + 1e-300
        weight *= ((there + little) / (np.bincount(cell, weight * units[rows], len(there)) + little))[cell]
        weight *= (wanted.ravel() / (np.bincount(pool, weight * units[rows], types * len(draws)) + 1e-300))[pool]
        return rows, pool % len(draws), weight

    def _candidates(self, stays: Stays) -> tuple[Ints, Ints, Floats, Floats]:
        """Pairs of a request and an open night that it is like, with their weights and lots.

        Within each week a request goes to its own weekday and to one other, which stands for all six.
        """
        size, lot = len(self._by_age), lots(stays)
        source, age = stays.start - self._coverage.nights[0], self._by_age.ravel()[self._coverage.cells(stays)]
        # Of a huge history, a part is enough.
        weight = stays.weight * softly(lot * 1e6 % 1, _MOST_SOURCES * stays.quantity / len(stays))
        parts = []

        def deal(rows: Ints, firsts: Ints, weeks: int, kernel: Floats, factor: Floats) -> None:
            week = np.arange(weeks)
            other = _OTHERS[((lot[rows] * 6e4).astype(np.int64) % 6)[:, None] + week % 6]
            apart = firsts[:, None] + 7 * week
            for days, times, turn in ((apart, 1, 0.0), (apart + other, 6, 0.5)):
                night = days + (source[rows] - self._first)[:, None]
                inside = np.flatnonzero((night >= 0) & (night < size - self._first))
                row, days = rows[inside // weeks], days.ravel()[inside]
                turned = lot[row] + days * (GOLDEN / 7) + turn
                parts.append(
                    (row, night.ravel()[inside], kernel[days] * (times * factor)[row], turned - np.floor(turned))
                )

        for year in self._years.tolist():
            middle = source + year * YEAR_DAYS
            rows = np.flatnonzero(
                (middle >= self._first - _SEASON_DAYS) & (middle < size + _SEASON_DAYS) & (weight > 0)
            )
            deal(rows, np.full(len(rows), year * YEAR_DAYS - 21), 7, self._by_season, weight)
        rows = np.flatnonzero(age * weight)
        deal(
            rows,
            (self._first + 3 - source[rows]) // 7 * 7 - 7,
            (size - self._first) // 7 + 3,
            self._by_distance,
            age * weight,
        )
        rows, night, weight, lot = map(np.concatenate, zip(*parts, strict=True))
        return rows, night, weight, lot


_OTHERS = np.array([-3, 1, -2, 2, -1, 3] * 2)
