"""How busy and how dear each night is at each stage of booking, in logs: an additive mixed model.

A figure is the sum of effects: season, weekday, holidays, growth, and drifts by night and by day of booking.
Each effect is shrunk by its own variance, which is estimated from the history (MacKay's update, from a weak prior).
That settles how far last year, recent nights and a night's own early requests are each believed.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.coverage import Coverage

YEAR = 365.25


class Axis(NamedTuple):
    """What an effect follows, and the stages of booking that feel it."""

    follows: Literal["night", "booked", "stage"]
    lead: float | None = None
    """It is felt most where this share of requests has a shorter lead, or else by all alike."""
    reach: float = 1 / 3
    least: float = 0.0
    """How much it is felt out of reach. Below zero, what some stages gain the others lose."""


_NIGHT, _BOOKED, _STAGE = Axis("night"), Axis("booked"), Axis("stage")
_BY_LEAD = tuple(Axis("night", lead, 0.9 / 7) for lead in np.linspace(0.05, 0.95, 8).tolist())
_BOOKED_EARLY, _SOONER = Axis("booked", 1.0, 0.8), Axis("night", 1.0, 0.4, -0.5)


class Effect(NamedTuple):
    """Straight between knots `spacing` days apart, or one line if that is 0. It repeats after `period` days."""

    axis: Axis
    spacing: float
    period: float
    busy: float
    """The prior deviation of its knots, for the number of requests."""
    dear: float
    """The same for their rates."""
    by_weekday: bool = False


EFFECTS = (
    Effect(_NIGHT, 0, 0, 0.1, 0.08),
    Effect(_STAGE, 1, 0, 1.0, 1.0),
    # What comes back every year: seasons, holidays by date, and holidays by weekday.
    Effect(_NIGHT, YEAR / 6, YEAR, 0.3, 0.3),
    Effect(_NIGHT, YEAR / 24, YEAR, 0.12, 0.08),
    Effect(_NIGHT, YEAR / 122, YEAR, 0.1, 0.04),
    Effect(_NIGHT, 3.5, YEAR_DAYS, 0.1, 0.04),
    *(Effect(axis, YEAR / 12, YEAR, 0.3, 0.06) for axis in _BY_LEAD),
    Effect(_BOOKED, YEAR / 12, YEAR, 0.05, 0.02),
    Effect(_BOOKED_EARLY, YEAR / 12, YEAR, 0.25, 0.02),
    # The week.
    Effect(_NIGHT, 1, 7, 0.2, 0.08),
    Effect(_SOONER, 1, 7, 0.15, 0.04),
    Effect(_NIGHT, YEAR / 4, YEAR, 0.08, 0.03, by_weekday=True),
    # What does not come back. Early bookings are the most fickle, and may be only those of later on, made sooner.
    Effect(_NIGHT, 150, 0, 0.05, 0.05),
    Effect(_NIGHT, 30, 0, 0.05, 0.04),
    Effect(_NIGHT, 8, 0, 0.08, 0.04),
    *(Effect(axis, 45, 0, 0.1 + 0.3 * place / len(_BY_LEAD), 0.04) for place, axis in enumerate(_BY_LEAD)),
    Effect(_SOONER, 0, 0, 0.1, 0.02),
    Effect(_SOONER, 180, 0, 0.15, 0.01),
    Effect(_BOOKED, 150, 0, 0.06, 0.04),
    Effect(_BOOKED, 28, 0, 0.06, 0.03),
    Effect(_BOOKED_EARLY, 60, 0, 0.3, 0.03),
)
_OWN_BUSY, _OWN_DEAR = 0.1, 0.04
_PRIOR_KNOTS = 8.0
_ROUNDS = 3
_ROUGH_DAYS = 9.0
_FULL_CELL = 30.0
"""Requests in one cell share accidents, so however many there are, they count for no more than these."""


@attrs.frozen(eq=False)
class Surface:
    logs: Floats
    """For each night and stage."""
    doubt: Floats
    """For each open night, the variance of the error in its stages that are still to come."""


class Model:
    """Effects add up to a series for each axis, and each cell of the grid takes one entry from every series."""

    def __init__(self, coverage: Coverage, first_open: int) -> None:
        self._coverage, nights = coverage, coverage.nights
        weeks = ((nights[:, None] - coverage.leads) // 7).astype(np.int64)
        stages = np.arange(len(coverage.usual))
        # Each series, and each cell's place in it.
        series = {
            "night": (nights, nights[:, None] - nights[0]),
            "booked": (np.arange(weeks.min(), weeks.max() + 1) * 7 + 3, weeks - weeks.min()),
            "stage": (stages, stages),
        }
        days = {effect.axis: series[effect.axis.follows][0] for effect in EFFECTS}
        shorter = (coverage.usual.cumsum() - coverage.usual / 2) / coverage.usual.sum()
        places, felt = np.empty((*weeks.shape, len(days)), np.int64), np.ones((*weeks.shape, len(days)))
        for number, (axis, first) in enumerate(zip(days, np.cumsum([0, *map(len, days.values())]), strict=False)):
            places[..., number] = first + series[axis.follows][1]
            if axis.lead is not None:
                felt[..., number] = np.maximum(1 - abs(shorter - axis.lead) / axis.reach, axis.least)
        self._cells = _rows(places, felt, sum(map(len, days.values())))
        middle = np.average(nights, weights=coverage.watched.sum(axis=1))
        blocks, owners = zip(*(_basis(axis, each, middle) for axis, each in days.items()), strict=True)
        self._series = scipy.sparse.csr_array(scipy.sparse.block_diag(blocks, "csr"))
        self._owners = np.concatenate(owners)
        ahead = ((1.001 - coverage.watched) * coverage.usual)[first_open:]
        open_cells = np.arange(weeks.size).reshape(weeks.shape)[first_open:]
        self._ahead = (
            _rows(open_cells, ahead / ahead.sum(axis=1, keepdims=True), weeks.size) @ self._cells @ self._series
        )

    def busy(self, counts: Floats) -> Surface:
        """Of the requests, as a multiple of the usual: one step of a quasi-Poisson fit, from a rough one."""
        usual = self._coverage.watched * self._coverage.usual + 1e-12
        means = usual * (_smoothed(counts) + 0.1) / (_smoothed(usual) + 0.1)
        weekday = self._coverage.nights % 7
        seen, expected = (np.bincount(weekday, each.sum(axis=1)) + 5 for each in (counts, means))
        means *= (seen / expected)[weekday, None]
        means *= ((counts.sum(axis=1) + 20) / (means.sum(axis=1) + 20))[:, None]
        misses = ((counts - means) ** 2 / (1 + means / _FULL_CELL)).sum(axis=0)
        dispersion = np.maximum((1.1 * misses + 30) / (means.sum(axis=0) + 20), 1)
        targets = np.log(means / usual) + (counts / means - 1).clip(max=20)
        priors = np.array([effect.busy for effect in EFFECTS])
        return self._fitted(targets, means / (dispersion + means / _FULL_CELL), priors**2, _OWN_BUSY**2)

    def dear(self, counts: Floats, sums: Floats) -> Surface:
        """Of the mean log rate, from the number of rates in each cell and the sum of their logs."""
        centre = sums.sum() / max(counts.sum(), 1e-12)
        means, weights = sums / np.maximum(counts, 1e-12) - centre, counts / (1 + counts / _FULL_CELL)
        misses = means - _smoothed(means * weights) / (_smoothed(weights) + 1e-12)
        misses -= ((misses * weights).sum(axis=1) / (weights.sum(axis=1) + 20))[:, None]
        noise = (1.1 * (weights * misses**2).sum(axis=0) + 1) / (np.minimum(counts, 1).sum(axis=0) + 10)
        priors = np.array([effect.dear for effect in EFFECTS])
        found = self._fitted(means, weights / noise, priors**2, _OWN_DEAR**2)
        return Surface(found.logs + centre, found.doubt)

    def _fitted(self, targets: Floats, weights: Floats, priors: Floats, own_prior: float) -> Surface:
        """Ridge regression that revises its penalties. Each night's own effect is solved for apart from the others."""
        size, evidence = len(targets), weights.sum(axis=1)
        weighted = scipy.sparse.csr_array(self._cells.T * weights.ravel())
        products, sums = weighted @ self._cells, weighted @ targets.ravel()
        by_own = scipy.sparse.csr_array(products[:size].T / (evidence + 1 / own_prior))
        gram = (self._series.T.tocsr() @ ((products - by_own @ products[:size]) @ self._series)).toarray()
        used = np.flatnonzero(gram.diagonal() > 1e-6)
        gram, sums = gram[np.ix_(used, used)], (self._series.T @ (sums - by_own @ sums[:size]))[used]

        owners, knots, variances = self._owners[used], np.zeros(len(self._owners)), priors
        for _ in range(_ROUNDS):
            penalised = gram.copy()
            penalised[np.diag_indices_from(gram)] += 1 / variances[owners]
            root = scipy.linalg.cholesky(penalised.T, lower=True, overwrite_a=True, check_finite=False)
            inverse = scipy.linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
            knots[used] = inverse.T @ (inverse @ sums)
            spent = np.bincount(owners, 1 - np.einsum("ij,ij->j", inverse, inverse) / variances[owners], len(priors))
            squares = np.bincount(owners, knots[used] ** 2, len(priors))
            variances = (squares + _PRIOR_KNOTS * priors) / (spent + _PRIOR_KNOTS)

        fitted = (self._cells @ (self._series @ knots)).reshape(targets.shape)
        misses, own_variance = (weights * (targets - fitted)).sum(axis=1), own_prior
        # The other effects have taken up part of each night's miss.
        free = max(0.3, 1 - 0.5 * spent.sum() / max(np.count_nonzero(evidence > 1e-6), 1))
        for _ in range(2 * _ROUNDS):
            own_doubt = 1 / (evidence + 1 / own_variance)
            own = own_doubt * misses
            own_variance = (own @ own + _PRIOR_KNOTS * own_prior) / (free * (evidence @ own_doubt) + _PRIOR_KNOTS)

        unseen = variances[self._owners]
        unseen[used] = 0
        errors = self._ahead[:, used] @ inverse.T
        doubt = np.einsum("ij,ij->i", errors, errors) + self._ahead.power(2) @ unseen + own_doubt[-len(errors) :]
        return Surface(fitted + own[:, None], doubt)


def _smoothed(grid: Floats) -> Floats:
    return scipy.ndimage.gaussian_filter1d(grid, _ROUGH_DAYS, axis=0, mode="constant")


def _basis(axis: Axis, days: Ints, middle: float) -> tuple[scipy.sparse.csr_array, Ints]:
    """From the knots of an axis's effects to its series, and the effect that each knot belongs to."""
    numbers = [number for number, effect in enumerate(EFFECTS) if effect.axis == axis]
    knots, shares = zip(*(_knots(EFFECTS[number], days, middle) for number in numbers), strict=True)
    sizes = [each.max() + 1 for each in knots]
    columns = [each + first for each, first in zip(knots, np.cumsum(sizes) - sizes, strict=True)]
    return _rows(np.hstack(columns), np.hstack(shares), sum(sizes)), np.repeat(numbers, sizes)


def _knots(effect: Effect, days: Ints, middle: float) -> tuple[Ints, Floats]:
    """For each day, the knots that it lies between and the share of each."""
    if not effect.spacing:
        return np.zeros((len(days), 1), np.int64), ((days - middle) / YEAR).clip(max=3)[:, None]
    before, past = np.divmod(days / effect.spacing, 1)
    knots = before.astype(np.int64)[:, None] + (0, 1)
    knots = knots % round(effect.period / effect.spacing) if effect.period else knots - knots.min()
    return 7 * knots + days[:, None] % 7 if effect.by_weekday else knots, np.stack([1 - past, past], -1)


def _rows(columns: Ints, entries: Floats, width: int) -> scipy.sparse.csr_array:
    """A sparse matrix with a row for each list along the last axis."""
    starts = np.arange(0, columns.size + 1, columns.shape[-1])
    matrix = scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(starts) - 1, width))
    matrix.eliminate_zeros()
    return matrix
