"""How busy and how dear each night is at each stage of booking, in logs: an additive mixed model.

A figure is the sum of effects: season, weekday, holidays, growth, and drifts by night and by day of booking.
Each effect is shrunk by its own variance, which is estimated from the history (MacKay's update, from a weak prior).
That settles how far last year, recent nights and a night's own early requests are each believed.
"""

from __future__ import annotations

import math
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
TYPE_EFFECTS = (
    # How a room type departs from the house, in its share of the requests and in its rates.
    Effect(_STAGE, 1, 0, 0.2, 0.05),
    Effect(_NIGHT, YEAR / 6, YEAR, 0.2, 0.06),
    Effect(_NIGHT, YEAR / 24, YEAR, 0.1, 0.03),
    Effect(_NIGHT, 1, 7, 0.08, 0.02),
    Effect(_NIGHT, 150, 0, 0.1, 0.04),
    Effect(_NIGHT, 30, 0, 0.1, 0.03),
)
_OWN_BUSY, _OWN_DEAR = 0.1, 0.04
_PRIOR_KNOTS = 8.0
_ROUNDS = 2
_REVISIONS = 1
_DOUBT_DAYS = 4
_Part = tuple[Ints, Floats]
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
    """The effects that all stages of a night feel alike have a row for each night, and the others one for each cell."""

    def __init__(self, coverage: Coverage, first_open: int, effects: Sequence[Effect] = EFFECTS) -> None:
        nights, stages = coverage.nights[:, None], np.arange(len(coverage.usual))[None]
        self._coverage, self._effects = coverage, sorted(effects, key=lambda effect: effect.axis != _NIGHT)
        days = {"night": nights, "booked": (nights - coverage.leads).astype(np.int64) // 7 * 7 + 3, "stage": stages}
        shorter = (coverage.usual.cumsum() - coverage.usual / 2) / coverage.usual.sum()
        middle = np.average(coverage.nights, weights=coverage.watched.sum(axis=1))
        parts: tuple[list[_Part], list[_Part]] = [], []
        for effect in self._effects:
            axis, (knots, shares) = effect.axis, _knots(effect, days[effect.axis.follows], middle)
            if axis.lead is not None:
                shares = shares * np.maximum(1 - abs(shorter - axis.lead) / axis.reach, axis.least)[:, None]
            parts[axis != _NIGHT].append((knots, shares))
        self._by_night, self._by_cell = _matrix(parts[0], nights.shape), _matrix(parts[1], coverage.watched.shape)
        self._across = self._by_night.T.tocsr(), self._by_cell.T.tocsr()
        self._owners = np.repeat(np.arange(len(effects)), [knots.max() + 1 for knots, _ in parts[0] + parts[1]])
        ahead = (1.001 - coverage.watched) * coverage.usual
        ahead = np.hstack([self._by_night.toarray(), self._summed(ahead / ahead.sum(axis=1, keepdims=True))])
        self._ahead = ahead[first_open:]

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
        priors = np.array([effect.busy for effect in self._effects])
        return self._fitted(targets, means / (dispersion + means / _FULL_CELL), priors**2, _OWN_BUSY**2)

    def dear(self, counts: Floats, sums: Floats) -> Surface:
        """Of the mean log rate, from the number of rates in each cell and the sum of their logs."""
        centre = sums.sum() / max(counts.sum(), 1e-12)
        means, weights = sums / np.maximum(counts, 1e-12) - centre, counts / (1 + counts / _FULL_CELL)
        misses = means - _smoothed(means * weights) / (_smoothed(weights) + 1e-12)
        misses -= ((misses * weights).sum(axis=1) / (weights.sum(axis=1) + 20))[:, None]
        noise = (1.1 * (weights * misses**2).sum(axis=0) + 1) / (np.minimum(counts, 1).sum(axis=0) + 10)
        priors = np.array([effect.dear for effect in self._effects])
        found = self._fitted(means, weights / noise, priors**2, _OWN_DEAR**2)
        return Surface(found.logs + centre, found.doubt)

    def _summed(self, weights: Floats) -> Floats:
        """For each night, the weighted sum of its cells' rows."""
        starts = np.arange(0, weights.size + 1, weights.shape[1])
        by_night = scipy.sparse.csr_array((weights.ravel(), np.arange(weights.size), starts))
        return np.asarray((by_night @ self._by_cell).toarray())

    def _fitted(self, targets: Floats, weights: Floats, priors: Floats, own_prior: float) -> Surface:
        """Ridge regression that revises its penalties. Each night's own effect is solved for apart from the others."""
        gram, sums = self._equations(targets, weights, own_prior)
        owners, variances = self._owners, priors
        for _ in range(_REVISIONS):
            inverse = scipy.linalg.lapack.dtrtri(
                _root(gram.copy("F"), variances[owners]), lower=True, overwrite_c=True
            )[0]
            knots, doubts = inverse.T @ (inverse @ sums), np.einsum("ij,ij->j", inverse, inverse)
            # What each knot's own evidence says, with the others' penalties held as they are.
            precision, pull = np.maximum(1 / doubts - 1 / variances[owners], 0), knots / doubts
            for _ in range(_ROUNDS):
                doubts = 1 / (precision + 1 / variances[owners])
                spent, squares = np.bincount(owners, precision * doubts), np.bincount(owners, (pull * doubts) ** 2)
                variances = (squares + _PRIOR_KNOTS * priors) / (spent + _PRIOR_KNOTS)
        root = _root(gram, variances[owners])
        by_night, by_cell = np.split(
            scipy.linalg.cho_solve((root, True), sums, check_finite=False), [self._by_night.shape[1]]
        )

        fitted = (self._by_night @ by_night)[:, None] + (self._by_cell @ by_cell).reshape(targets.shape)
        evidence, misses, own_variance = weights.sum(axis=1), (weights * (targets - fitted)).sum(axis=1), own_prior
        # The other effects have taken up part of each night's miss.
        free = max(0.3, 1 - 0.5 * spent.sum() / max(np.count_nonzero(evidence > 1e-6), 1))
        for _ in range(6):
            own_doubt = 1 / (evidence + 1 / own_variance)
            own = own_doubt * misses
            own_variance = (own @ own + _PRIOR_KNOTS * own_prior) / (free * (evidence @ own_doubt) + _PRIOR_KNOTS)

        ahead = np.arange(len(self._ahead))
        errors = scipy.linalg.solve_triangular(root, self._ahead[::_DOUBT_DAYS].T, lower=True, check_finite=False)
        doubt = np.interp(ahead, ahead[::_DOUBT_DAYS], np.einsum("ij,ij->j", errors, errors))
        return Surface(fitted + own[:, None], doubt + own_doubt[-len(ahead) :])

    def _equations(self, targets: Floats, weights: Floats, own_prior: float) -> tuple[Floats, Floats]:
        """The normal equations of the knots. Only the lower half of their matrix is filled."""
        (nights, cells), size = self._across, self._by_night.shape[1]
        evidence, totals, summed = weights.sum(axis=1), (weights * targets).sum(axis=1), self._summed(weights)
        own = 1 / (evidence + 1 / own_prior)
        left, taken = own / own_prior, summed * np.sqrt(own)[:, None]
        gram = np.zeros((len(self._owners),) * 2, order="F")
        gram[:size, :size] = (_scaled(nights, evidence * left) @ self._by_night).toarray()
        gram[size:, :size] = (_scaled(nights, left) @ summed).T
        gram[size:, size:] = ((_scaled(cells, weights.ravel()) @ self._by_cell).toarray() - taken.T @ taken).T
        return gram, np.append(nights @ (totals * left), cells @ (weights * targets).ravel() - (own * totals) @ summed)


def _root(gram: Floats, variances: Floats) -> Floats:
    """Cholesky's, with the penalties added. It takes the place of `gram`."""
    gram[np.diag_indices_from(gram)] += 1 / variances
    return np.asarray(scipy.linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False))


def _scaled(matrix: scipy.sparse.csr_array, columns: Floats) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((matrix.data * columns[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)


def _smoothed(grid: Floats) -> Floats:
    return scipy.ndimage.gaussian_filter1d(grid, _ROUGH_DAYS, axis=0, mode="constant")


def _knots(effect: Effect, days: Ints, middle: float) -> _Part:
    """For each day, the knots that it lies between and the share of each."""
    if not effect.spacing:
        return np.zeros((*days.shape, 1), np.int64), ((days - middle) / YEAR).clip(max=3)[..., None]
    places = days / effect.spacing
    knots, past = np.floor(places).astype(np.int64)[..., None] + (0, 1), places - np.floor(places)
    knots = knots % round(effect.period / effect.spacing) if effect.period else knots - knots.min()
    return 7 * knots + days[..., None] % 7 if effect.by_weekday else knots, np.stack([1 - past, past], -1)


def _matrix(parts: list[_Part], shape: tuple[int, ...]) -> scipy.sparse.csr_array:
    """A row for each place in a grid of this shape, and a column for each knot of each effect."""
    rows, columns, entries, width = [], [], [], 0
    for part in parts:
        knots, shares = (np.broadcast_to(each, (*shape, part[0].shape[-1])).ravel() for each in part)
        felt = np.flatnonzero(shares)
        rows.append(felt * math.prod(shape) // len(knots))
        columns.append(width + knots[felt])
        entries.append(shares[felt])
        width += knots.max() + 1
    places = np.concatenate(rows), np.concatenate(columns)
    return scipy.sparse.csr_array((np.concatenate(entries), places), (math.prod(shape), width))
