"""Which earlier requests stand for those to come, and a sample of them that one more request barely changes.

Each request has a lot of its own, a hash, which says to which nights it is dealt. It fades in and out of a sample
as its chance passes that lot, so the forecast is a continuous function of the history.
"""

from __future__ import annotations

import math

import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.blocks import days_ahead
from firstk.calendar.demand.coverage import Coverage
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.smooth import GOLDEN, Between, hashed, softly
from firstk.calendar.demand.stays import Stays

YEARS = 3
_SEASON_DAYS, _SEASON_WIDTH = 24, 12.0
_YEAR_FADE = 0.5
_RECENT_NIGHTS, _RECENT_REACH = 42, 45.0
_RECENT_WEIGHT, _OTHER_SEASON, _OTHER_WEEKDAY = 0.8, 0.05, 0.05
"""Beside that of the same weekdays of last year's season."""
_TYPE_DRAWS = 0.4
"""A type gets this power of its share of the draws, so that a small one has enough."""
_BANDS = np.linspace(-1.5, 1.5, 6)
_OTHER_DAYS = np.array([-3, -2, -1, 1, 2, 3])
_MOST_SOURCES = 60_000


def lots(stays: Stays) -> Floats:
    """A request that was made up has a `ref`, and so keeps its lot as its rate is estimated anew."""
    return hashed(stays.start, days_ahead(stays), stays.nights, np.where(stays.ref, stays.ref, rates_of(stays)))


class LikeNights:
    """For each open night and stage: that stage of the same season in earlier years, and of the latest nights."""

    def __init__(self, coverage: Coverage, first_open: int) -> None:
        self._coverage, self._first = coverage, first_open
        size, stages = coverage.watched.shape
        self._years = np.arange(1, min(YEARS, size // YEAR_DAYS) + 1)
        apart = np.arange(-size - 28, size + YEAR_DAYS * (YEARS + 1))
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
        self._latest = np.unique(latest)
        self._matrices = self._by_season.take(distances), self._by_distance.take(distances[:, self._latest])

    def summed(self, grids: Floats) -> Floats:
        """For each open night and stage, the weighted sum of its like cells."""
        flat, recent = (
            np.moveaxis(each, -2, 0).reshape(len(self._by_age), -1) for each in (grids, grids * self._by_age)
        )
        sums = self._matrices[0] @ flat + self._matrices[1] @ recent[self._latest]
        return np.moveaxis(sums.reshape(-1, *grids.shape[:-2], grids.shape[-1]), 0, -2)

    def drawn(self, stays: Stays, logs: Floats, expected: Floats, draws: Floats) -> tuple[Ints, Ints, Floats]:
        """About `draws` requests for each open night: their rows, the nights as places, and their weights.

        `expected` are the requests to come, by type, open night and stage, with a party counting once.
        `logs` say how dear each request is beside its level, in deviations.
        """
        coverage, (types, nights, stages) = self._coverage, expected.shape
        effort, units = np.asarray(stays.quantity * np.sqrt(stays.nights), np.float64), stays.quantity * stays.nights
        found, efforts = (self.summed(coverage.by_type(stays, stays.weight * each)) for each in (1, effort))
        scale = np.divide(expected, found, out=np.zeros(found.shape), where=found > 1e-200)
        efforts, cells = (scale * efforts).sum(axis=2), coverage.cells(stays)
        draws = draws * (efforts / (efforts.sum(axis=0) + 1e-300)) ** _TYPE_DRAWS
        density = draws / (efforts + 1e-300)
        rows, night, weight = self._dealt(stays, cells, effort, scale * density[..., None])
        pool = stays.type[rows] * nights + night
        weight /= density.take(pool) * effort[rows]

        # The sample is weighted to have as many cheap and dear units as there are, and then as many in all.
        band, size = np.interp(logs, _BANDS, np.arange(len(_BANDS))), coverage.watched.size
        grids = Between(cells + stays.type * size, band, (types * size, len(_BANDS))).summed(stays.weight * units)
        there = np.einsum(
            "tbns,tns->tnb", self.summed(np.moveaxis(grids.reshape(types, -1, stages, len(_BANDS)), 3, 1)), scale
        )
        there, drawn = there.reshape(-1, len(_BANDS)), Between(pool, band[rows], (types * nights, len(_BANDS)))
        little = there.sum(axis=1, keepdims=True) / (2 * draws.reshape(-1, 1) + 1e-9) + 1e-300
        for _ in range(2):
            weight *= drawn.read((there + little) / (drawn.summed(weight * units[rows]) + little))
        return (
            rows,
            night,
            weight * (there.sum(axis=1) / (drawn.summed(weight * units[rows]).sum(axis=1) + 1e-300))[pool],
        )

    def _dealt(self, stays: Stays, cells: Ints, effort: Floats, density: Floats) -> tuple[Ints, Ints, Floats]:
        """The rows that are drawn, their nights, and for how many draws each counts.

        A row's chance for a night is their likeness, times its `effort`, times the `density` by type, night and stage.
        Within each week it is tried for its own weekday, and for one other that stands for all six.
        """
        (_, nights, stages), lot, margin = density.shape, lots(stays), 4 * _SEASON_DAYS
        table = np.pad(density.transpose(0, 2, 1), ((0, 0), (0, 0), (margin, margin))).astype(np.float32)
        source, age = cells // stages - self._first, self._by_age.ravel()[cells]
        places = (stays.type * stages + cells % stages) * table.shape[-1] + margin + source
        # Of a huge history, a part is enough.
        size = stays.weight * effort * softly(lot * 1e6 % 1, _MOST_SOURCES * stays.quantity / len(stays))
        parts = []

        def deal(rows: Ints, firsts: Ints | int, weeks: int, kernel: Floats, sizes: Floats) -> None:
            other = _OTHER_DAYS[(lot[rows] * 6e4).astype(np.int64) % 6]
            for first, times in ((firsts + 0 * other, 1), (firsts + other, 6)):
                apart = first[:, None] + 7 * np.arange(weeks)
                chances = table.take(places[rows, None] + apart) * kernel.take(apart) * (times * sizes[rows, None])
                turned = (lot[rows] + first * (GOLDEN / 7) + times / 2)[:, None] + np.arange(weeks) * GOLDEN
                turned -= np.floor(turned)
                taken = np.flatnonzero(turned < 1.25 * chances)
                row, chance = rows[taken // weeks], chances.take(taken)
                parts.append((row, source[row] + apart.take(taken), chance * softly(turned.take(taken), chance)))

        for year in self._years.tolist():
            middle = source + year * YEAR_DAYS
            rows = np.flatnonzero((middle >= -_SEASON_DAYS) & (middle < nights + _SEASON_DAYS) & (size > 0))
            deal(rows, year * YEAR_DAYS - 21, 7, self._by_season, size)
        rows = np.flatnonzero(age * size)
        deal(rows, (3 - source[rows]) // 7 * 7 - 7, nights // 7 + 3, self._by_distance, age * size)
        rows, night, draws = map(np.concatenate, zip(*parts, strict=True))
        return rows, night, draws
