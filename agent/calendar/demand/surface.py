"""How busy and how dear each night is at each stage of booking, in logs: an additive mixed model.

A figure is the sum of effects: season, weekday, holidays, growth, and drifts by night and by day of booking.
Each effect is shrunk by its own variance, which is estimated from the history (MacKay's update, from a weak prior).
That settles how far last year, recent nights and a night's own early requests are each believed.
"""

from __future__ import annotations

from collections.abc import Sequence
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
_BOOKED_EARLY, _SOONER = Axis("booked", 1.0, 0.8), Axis("night", 1.0, 0.4, -0.5)


def _by_lead(count: int) -> list[Axis]:
    return [Axis("night", lead, 0.9 / (count - 1)) for lead in np.linspace(0.05, 0.95, count).tolist()]


class Effect(NamedTuple):
    """Straight between knots `spacing` days apart, or one line if that is 0. It repeats after `period` days."""

    axis: Axis
    spacing: float
    period: float
    prior: float
    """The deviation of its knots."""
    by_weekday: bool = False


BUSY = (
    Effect(_NIGHT, 0, 0, 0.1),
    Effect(_STAGE, 1, 0, 1.0),
    # What comes back every year: seasons, holidays by date, and holidays by weekday.
    Effect(_NIGHT, YEAR / 6, YEAR, 0.3),
    Effect(_NIGHT, YEAR / 24, YEAR, 0.12),
    Effect(_NIGHT, YEAR / 122, YEAR, 0.1),
    Effect(_NIGHT, 3.5, YEAR_DAYS, 0.1),
    *(Effect(axis, YEAR / 12, YEAR, 0.3) for axis in _by_lead(8)),
    Effect(_BOOKED, YEAR / 12, YEAR, 0.05),
    Effect(_BOOKED_EARLY, YEAR / 12, YEAR, 0.25),
    # The week.
    Effect(_NIGHT, 1, 7, 0.2),
    Effect(_SOONER, 1, 7, 0.15),
    Effect(_NIGHT, YEAR / 4, YEAR, 0.08, by_weekday=True),
    # What does not come back. Early bookings are the most fickle, and may be only those of later on, made sooner.
    Effect(_NIGHT, 150, 0, 0.05),
    Effect(_NIGHT, 30, 0, 0.05),
    Effect(_NIGHT, 8, 0, 0.08),
    *(Effect(axis, 45, 0, 0.1 + 0.3 * place / 8) for place, axis in enumerate(_by_lead(8))),
    Effect(_SOONER, 0, 0, 0.1),
    Effect(_SOONER, 180, 0, 0.15),
    Effect(_BOOKED, 150, 0, 0.06),
    Effect(_BOOKED, 28, 0, 0.06),
    Effect(_BOOKED_EARLY, 60, 0, 0.3),
)
DEAR = (
    Effect(_NIGHT, 0, 0, 0.08),
    Effect(_STAGE, 1, 0, 1.0),
    Effect(_NIGHT, YEAR / 6, YEAR, 0.3),
    Effect(_NIGHT, YEAR / 24, YEAR, 0.08),
    Effect(_NIGHT, YEAR / 122, YEAR, 0.04),
    Effect(_NIGHT, 3.5, YEAR_DAYS, 0.04),
    *(Effect(axis, YEAR / 12, YEAR, 0.06) for axis in _by_lead(8)),
    Effect(_BOOKED, YEAR / 12, YEAR, 0.02),
    Effect(_BOOKED_EARLY, YEAR / 12, YEAR, 0.02),
    Effect(_NIGHT, 1, 7, 0.08),
    Effect(_SOONER, 1, 7, 0.04),
    Effect(_NIGHT, YEAR / 4, YEAR, 0.03, by_weekday=True),
    Effect(_NIGHT, 150, 0, 0.05),
    Effect(_NIGHT, 30, 0, 0.04),
    Effect(_NIGHT, 8, 0, 0.04),
    *(Effect(axis, 45, 0, 0.04) for axis in _by_lead(8)),
    Effect(_SOONER, 0, 0, 0.02),
    Effect(_BOOKED, 150, 0, 0.04),
    Effect(_BOOKED, 28, 0, 0.03),
    Effect(_BOOKED_EARLY, 60, 0, 0.03),
)
TYPE_BUSY = (
    Effect(_STAGE, 1, 0, 0.2),
    Effect(_NIGHT, YEAR / 6, YEAR, 0.2),
    Effect(_NIGHT, YEAR / 24, YEAR, 0.1),
    *(Effect(axis, YEAR / 6, YEAR, 0.12) for axis in _by_lead(3)),
    Effect(_NIGHT, 1, 7, 0.08),
    Effect(_NIGHT, 150, 0, 0.1),
    Effect(_NIGHT, 30, 0, 0.1),
)
"""How a room type's share of the requests departs from its usual one."""
TYPE_DEAR = tuple(effect._replace(prior=0.3 * effect.prior) for effect in TYPE_BUSY)
_OWN_BUSY, _OWN_DEAR = 0.1, 0.04
_PRIOR_KNOTS = 8.0
_ROUNDS = 2
_DOUBT_DAYS = 5
"""The doubt changes slowly, so it is worked out for one night in so many."""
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
    """An effect that all stages feel alike has a figure for each night. The others change slowly, and have one for each
    week and stage, or else one for each weekday.
    """

    def __init__(self, coverage: Coverage, first_open: int, effects: Sequence[Effect]) -> None:
        nights, stages = coverage.nights, len(coverage.usual)
        effects = sorted(effects, key=lambda effect: effect.axis != _NIGHT)
        self._coverage, self._priors = coverage, np.array([effect.prior for effect in effects]) ** 2
        self._inside = slice(nights[0] % 7, nights[0] % 7 + len(nights))
        weeks = np.arange(nights[0] // 7, nights[-1] // 7 + 1)[:, None] * 7 + 3
        days = {"night": weeks, "booked": weeks - coverage.leads.round().astype(np.int64), "stage": np.arange(stages)}
        shorter = (coverage.usual.cumsum() - coverage.usual / 2) / coverage.usual.sum()
        middle = np.average(nights, weights=coverage.watched.sum(axis=1))
        by_night, by_week, by_weekday = [], [], np.zeros(stages)
        for effect in effects:
            axis = effect.axis
            if axis == _NIGHT:
                by_night.append((np.arange(len(nights)), *_knots(effect, nights, middle)))
                continue
            felt = (
                np.ones(stages)
                if axis.lead is None
                else np.maximum(1 - abs(shorter - axis.lead) / axis.reach, axis.least)
            )
            rows = np.arange(len(weeks))[:, None] * (stages + 7)
            if effect.period == 7:
                by_weekday = felt
                by_week.append((rows + stages + np.arange(7), *_knots(effect, np.arange(7), middle)))
            else:
                knots, shares = _knots(effect, days[axis.follows], middle)
                by_week.append((rows + np.arange(stages), knots, shares * felt[:, None]))
        self._by_night, self._by_week = _matrix(by_night, len(nights)), _matrix(by_week, len(weeks) * (stages + 7))
        self._dense = self._by_week.toarray().reshape(len(weeks), stages + 7, -1)
        self._cells = np.dstack([np.tile(np.eye(stages), (7, 1, 1)), np.eye(7)[:, None] * by_weekday[:, None]])
        """By weekday and stage, how a cell takes from the figures of its week."""
        self._owners = np.repeat(np.arange(len(effects)), [knots.max() + 1 for _, knots, _ in by_night + by_week])
        ahead, some = (1.001 - coverage.watched) * coverage.usual, slice(first_open, None, _DOUBT_DAYS)
        ahead = self._nightly(self._taken(ahead / ahead.sum(axis=1, keepdims=True)) @ self._dense)
        self._ahead, self._open = np.hstack([self._by_night[some].toarray(), ahead[some]]), len(nights) - first_open

    def busy(self, counts: Floats, usual: Floats) -> Surface:
        """Of the requests, as a multiple of the `usual`: one step of a quasi-Poisson fit, from a rough one."""
        usual = usual + 1e-12
        means = usual * (_smoothed(counts) + 0.1) / (_smoothed(usual) + 0.1)
        weekday = self._coverage.nights % 7
        seen, expected = (np.bincount(weekday, each.sum(axis=1)) + 5 for each in (counts, means))
        means *= (seen / expected)[weekday, None]
        means *= ((counts.sum(axis=1) + 20) / (means.sum(axis=1) + 20))[:, None]
        misses = ((counts - means) ** 2 / (1 + means / _FULL_CELL)).sum(axis=0)
        dispersion = np.maximum((1.1 * misses + 30) / (means.sum(axis=0) + 20), 1)
        targets = np.log(means / usual) + (counts / means - 1).clip(max=20)
        return self._fitted(targets, means / (dispersion + means / _FULL_CELL), _OWN_BUSY**2)

    def dear(self, counts: Floats, sums: Floats) -> Surface:
        """Of the mean log rate, from the number of rates in each cell and the sum of their logs."""
        centre = sums.sum() / max(counts.sum(), 1e-12)
        means, weights = sums / np.maximum(counts, 1e-12) - centre, counts / (1 + counts / _FULL_CELL)
        misses = means - _smoothed(means * weights) / (_smoothed(weights) + 1e-12)
        misses -= ((misses * weights).sum(axis=1) / (weights.sum(axis=1) + 20))[:, None]
        noise = (1.1 * (weights * misses**2).sum(axis=0) + 1) / (np.minimum(counts, 1).sum(axis=0) + 10)
        found = self._fitted(means, weights / noise, _OWN_DEAR**2)
        return Surface(found.logs + centre, found.doubt)

    def _weekly(self, nightly: Floats) -> Floats:
        whole = np.zeros((7 * len(self._dense), *nightly.shape[1:]))
        whole[self._inside] = nightly
        return whole.reshape(-1, 7, *nightly.shape[1:])

    def _nightly(self, weekly: Floats) -> Floats:
        return weekly.reshape(-1, weekly.shape[-1])[self._inside]

    def _taken(self, grid: Floats) -> Floats:
        """By week and weekday, the sum over a night's cells of what they take from that week's figures."""
        return np.asarray(np.einsum("wds,dsf->wdf", self._weekly(grid), self._cells))

    def _fitted(self, targets: Floats, weights: Floats, own_prior: float) -> Surface:
        """Ridge regression that revises its penalties. Each night's own effect is solved for apart from the others."""
        gram, sums = self._equations(targets, weights, own_prior)
        variances, spent = _revised(gram, sums, self._priors, self._owners)
        root = _root(gram, variances[self._owners])
        knots = scipy.linalg.cho_solve((root, True), sums, check_finite=False)
        by_night, by_week = np.split(knots, [self._by_night.shape[1]])
        fitted = self._nightly(np.einsum("wf,dsf->wds", self._dense @ by_week, self._cells))
        fitted += (self._by_night @ by_night)[:, None]

        evidence, misses, own_variance = weights.sum(axis=1), (weights * (targets - fitted)).sum(axis=1), own_prior
        # The other effects have taken up part of each night's miss.
        free = max(0.3, 1 - 0.5 * spent / max(int((evidence > 1e-6).sum()), 1))
        for _ in range(3 * _ROUNDS):
            own_doubt = 1 / (evidence + 1 / own_variance)
            own = own_doubt * misses
            own_variance = (own @ own + _PRIOR_KNOTS * own_prior) / (free * (evidence @ own_doubt) + _PRIOR_KNOTS)

        ahead = np.arange(self._open)
        errors = scipy.linalg.solve_triangular(root, self._ahead.T, lower=True, check_finite=False)
        doubt = np.interp(ahead, ahead[::_DOUBT_DAYS], np.einsum("ij,ij->j", errors, errors))
        return Surface(fitted + own[:, None], doubt + own_doubt[-self._open :])

    def _equations(self, targets: Floats, weights: Floats, own_prior: float) -> tuple[Floats, Floats]:
        """The normal equations of the knots, less what the nights' own effects take. The lower half is filled."""
        evidence, totals, size = weights.sum(axis=1), (weights * targets).sum(axis=1), self._by_night.shape[1]
        own, taken = 1 / (evidence + 1 / own_prior), self._taken(weights)
        nights = scipy.sparse.csr_array(self._by_night.T * (own / own_prior))
        cells = self._cells.reshape(-1, taken.shape[-1])
        within = cells.T * self._weekly(weights).reshape(len(taken), 1, -1) @ cells
        within -= (taken * self._weekly(own[:, None])).transpose(0, 2, 1) @ taken
        gram = np.zeros((len(self._owners),) * 2)
        gram[:size, :size] = (scipy.sparse.csr_array(nights * evidence) @ self._by_night).toarray()
        gram[:size, size:] = nights @ self._nightly(taken @ self._dense)
        gram[size:, size:] = self._by_week.T @ (within @ self._dense).reshape(self._by_week.shape)
        rest = self._taken(weights * (targets - (own * totals)[:, None])).sum(axis=1)
        return gram.T, np.append(nights @ totals, self._by_week.T @ rest.ravel())


def _revised(gram: Floats, sums: Floats, priors: Floats, owners: Ints) -> tuple[Floats, float]:
    """Each effect's variance, and the degrees of freedom that all of them spend."""
    inverse = scipy.linalg.lapack.dtrtri(_root(gram.copy("F"), priors[owners]), lower=True, overwrite_c=True)[0]
    knots, doubts, variances = inverse.T @ (inverse @ sums), np.einsum("ij,ij->j", inverse, inverse), priors
    # What the evidence says of each knot, with the penalties of the others held as they are.
    precision, pull = np.maximum(1 / doubts - 1 / priors[owners], 0), knots / doubts
    for _ in range(_ROUNDS):
        doubts = 1 / (precision + 1 / variances[owners])
        spent, squares = np.bincount(owners, precision * doubts), np.bincount(owners, (pull * doubts) ** 2)
        variances = (squares + _PRIOR_KNOTS * priors) / (spent + _PRIOR_KNOTS)
    return variances, float(spent.sum())


def _root(gram: Floats, variances: Floats) -> Floats:
    """Cholesky's, with the penalties added. It takes the place of `gram`."""
    gram[np.diag_indices_from(gram)] += 1 / variances
    return np.asarray(scipy.linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False))


def _smoothed(grid: Floats) -> Floats:
    return scipy.ndimage.gaussian_filter1d(grid, _ROUGH_DAYS, axis=0, mode="constant")


def _knots(effect: Effect, days: Ints, middle: float) -> tuple[Ints, Floats]:
    """For each day, the knots that it lies between and the share of each."""
    if not effect.spacing:
        return np.zeros((*days.shape, 1), np.int64), ((days - middle) / YEAR).clip(max=3)[..., None]
    places = days / effect.spacing
    knots, past = np.floor(places).astype(np.int64)[..., None] + (0, 1), places - np.floor(places)
    knots = knots % round(effect.period / effect.spacing) if effect.period else knots - knots.min()
    return 7 * knots + days[..., None] % 7 if effect.by_weekday else knots, np.stack([1 - past, past], -1)


def _matrix(parts: list[tuple[Ints, Ints, Floats]], height: int) -> scipy.sparse.csr_array:
    """From each effect's rows, and their knots and shares: a column for each knot of each effect."""
    entries, width = [], 0
    for rows, knots, shares in parts:
        whole = np.broadcast_arrays(rows[..., None], width + knots, shares)
        entries.append([each[whole[2] != 0] for each in whole])
        width += knots.max() + 1
    rows, columns, shares = map(np.concatenate, zip(*entries, strict=True))
    return scipy.sparse.csr_array((shares, (rows, columns)), (height, width))
