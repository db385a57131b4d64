"""Completes the booking curves, of requests and of their values, where nights were closed.

A curve has a level for each band of lead times. The curves are taken as draws from one multivariate normal, fitted
by EM. So the unseen end of one follows from its start, as far as the ends of the others followed from theirs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.exposure import Exposure, length
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.smooth import hashed

_ROUNDS = 10
_PRIOR_CURVES = 10.0
"""How many curves the prior covariance is worth."""
_LASTING, _FADING = 0.75, 0.85
"""In the prior, the share of a curve's departure from the mean that lasts, and how the rest carries on a band."""
_RATE_STEP, _VALUE_STEP = 0.5, 0.1
_CURVE, _WEEKDAY, _BAND, _LENGTH = range(4)
_MIX_FACTORS = {(_BAND, _LENGTH): 0.05, (_CURVE, _LENGTH): 2.0, (_WEEKDAY, _LENGTH): 5.0, (_WEEKDAY, _BAND): 5.0}
"""With the number of requests that it takes to move each."""
_MIX_ROUNDS = 3
_NEIGHBOUR = 0.3
_LOW_BOUND, _LEAST_FREE = -1.0, 0.2
"""A bound this far below the rates, in logs, hides next to nothing. At least this share of the rows is taken so."""


def request_rates(exposure: Exposure) -> tuple[Floats, Floats]:
    """Requests a day for each cell, and the variance of their logarithm by curve and band."""
    band, bands = exposure.band(exposure.rows), len(exposure.edges) - 1
    clump = (np.bincount(band, exposure.block, bands) + 1) / (np.bincount(band, minlength=bands) + 1)
    daily = exposure.counts()
    counts, open_days = exposure.by_curve(daily), exposure.by_curve(exposure.open_days)
    mix = _mix(counts / clump[:, None], open_days)
    seen, days = counts.sum(axis=(_WEEKDAY, _LENGTH)), (open_days * mix).sum(axis=(_WEEKDAY, _LENGTH))

    def read(levels: Floats) -> tuple[Floats, Floats]:
        expected = np.exp(levels) * days
        return levels + np.minimum(seen / (expected + 1e-9) - 1, 3), expected / clump

    usual = (seen.sum(axis=0) + 0.5) / (days.sum(axis=0) + 0.5 * days.sum() / seen.sum())
    levels, variances = _complete(np.log((seen + 1) / (days + 1 / usual)), read, _RATE_STEP)
    rates = np.repeat(np.exp(levels)[:, None, :, None] * mix, exposure.weeks, axis=_CURVE).reshape(daily.shape)

    # Where only short stays still found room, the rate of all requests rests on a guess at the share of long ones.
    evidence = (exposure.open_days * rates).sum(axis=0) / clump[:, None]
    guessed = (rates.sum(axis=0) / (1 + evidence / 5)).sum(axis=1) / rates.sum(axis=(0, 2))
    variances += (_RATE_STEP * guessed) ** 2

    # A day that was busier than its week in one band is so in the others, as far as days were.
    expected = (rates * exposure.open_days).sum(axis=2) / clump
    surprise = daily.sum(axis=2) / clump - expected
    shared, possible = ((each.sum(axis=1) ** 2).sum() - (each**2).sum() for each in (surprise, expected))
    variance = max(shared, 0) / (possible + 1)
    busy = 1 + variance * surprise.sum(axis=1) / (1 + variance * expected.sum(axis=1))
    return rates * busy[:, None, None], variances


def value_levels(exposure: Exposure) -> tuple[Floats, Floats, Floats]:
    """The level of nightly rates by first night and band; for each of the rows, a rate over that level which a request
    like it could have; and by cell, the share of the requests that pass its price.

    How rates spread about their level is learned from the rows that met next to no bound.
    """
    rows, (days, bands, _) = exposure.rows, exposure.open_days.shape
    rate = rates_of(rows)
    if not (rate > 0).any():
        return np.ones((days, bands)), rate, np.ones(exposure.prices.shape)
    logs = np.log(np.clip(rate, *np.quantile(rate[rate > 0], [0.01, 0.999])))
    band, day = exposure.band(rows), rows.start - exposure.first
    weights = (rate > 0) / exposure.block
    cell, cells = exposure.curve(rows) * bands + band, days // (7 * exposure.weeks) * bands

    def means(kind: Ints, amounts: Floats, weights: Floats, prior: float = 1e-9, size: int = 0) -> Floats:
        return np.asarray(np.bincount(kind, weights * amounts, size) / (np.bincount(kind, weights, size) + prior))

    seen, bounds = means(cell, logs, weights, size=cells), np.log(exposure.least + 1e-300)
    height = np.where(rate > 0, bounds - seen[cell], np.inf)
    free = height <= max(_LOW_BOUND, np.quantile(height[rate > 0], _LEAST_FREE))
    # A change in who books, or for how long, is no change of level.
    noise, effects = logs - means(cell, logs, weights * free)[cell], np.zeros(len(rows))
    for kind in (rows.group, length(rows)):
        effects += means(kind, noise - effects, weights * free, prior=10)[kind]
    logs, bounds, spare = logs - effects, bounds - effects, (weights @ free) - len(np.unique(cell[free]))
    deviation = np.sqrt((weights * free @ (noise - effects) ** 2 + 0.1) / (max(spare, 0) + 1))
    bounded = np.flatnonzero(exposure.least)

    def misses(levels: Floats) -> tuple[Floats, Floats]:
        """By row: how far it lies above the mean of a normal cut off at its bound, and how much that tells."""
        cut = ((bounds[bounded] - levels[bounded]) / deviation).clip(-6, 2.5)
        lift, miss, tells = 0.798 / scipy.special.erfcx(cut / 2**0.5), logs - levels, np.ones(len(rows))
        miss[bounded] -= np.maximum(deviation * lift, bounds[bounded] - levels[bounded])
        tells[bounded] -= lift * (lift - cut)
        return miss, tells

    def read(levels: Floats) -> tuple[Floats, Floats]:
        miss, tells = (
            np.bincount(cell, weights * each, cells).reshape(-1, bands) for each in misses(levels.ravel()[cell])
        )
        return levels + miss / (tells + 1e-9), tells / deviation**2

    levels, _ = _complete(means(cell, logs, weights, size=cells).reshape(-1, bands), read, _VALUE_STEP)
    levels = np.repeat(levels, 7 * exposure.weeks, axis=0)
    levels += means(day, misses(levels[day, band])[0], weights, prior=15, size=days)[:, None]

    ratios = np.log(rate + 1e-300) - levels[day, band]
    by_length = means(length(rows), ratios.clip(-2, 2), weights * free, prior=10, size=exposure.prices.shape[-1])
    shares = np.linspace(0.002, 0.998, 50)
    spread = np.quantile((ratios - by_length[length(rows)])[free], shares)
    anew = np.interp(hashed(rows.start, rows.time, rate), shares, spread) + by_length[length(rows)]
    passing = 1 - np.interp(np.log(exposure.prices + 1e-300) - levels[..., None] - by_length, spread, shares, left=0)
    return np.exp(levels), np.exp(np.where(free, ratios, anew)), passing


def _mix(counts: Floats, open_days: Floats) -> Floats:
    """How the requests of a curve and band divide among weekdays and lengths, by proportional fitting."""
    mix = counts.sum(axis=(_CURVE, _WEEKDAY, _BAND)) * np.ones(counts.shape)
    totals = counts.sum(axis=(_WEEKDAY, _LENGTH), keepdims=True)
    factors = dict.fromkeys(_MIX_FACTORS, np.ones(1))
    for axes, prior in list(_MIX_FACTORS.items()) * _MIX_ROUNDS:
        expected = mix * open_days
        expected *= totals / (expected.sum(axis=(_WEEKDAY, _LENGTH), keepdims=True) + 1e-9)
        others = tuple(axis for axis in range(4) if axis not in axes)
        seen, expected = counts.sum(others, keepdims=True), expected.sum(others, keepdims=True) / factors[axes]
        if axes[0] != _WEEKDAY:
            seen, expected = _with_neighbours(seen, axes[0]), _with_neighbours(expected, axes[0])
        factor = (seen + prior) / (expected + prior)
        mix *= factor / factors[axes]
        factors[axes] = factor
    return np.asarray(mix / mix.sum(axis=_LENGTH, keepdims=True).mean(axis=_WEEKDAY, keepdims=True))


def _with_neighbours(amounts: Floats, axis: int) -> Floats:
    places = np.arange(amounts.shape[axis])
    return np.moveaxis(np.moveaxis(amounts, axis, -1) @ _NEIGHBOUR ** np.abs(places[:, None] - places), -1, axis)


def _complete(levels: Floats, read: Callable[[Floats], tuple[Floats, Floats]], step: float) -> tuple[Floats, Floats]:
    """The likeliest levels by curve and band, from a first guess at them, and their variances.

    `read` turns a guess into measurements of the levels and their precisions, which are 0 where nothing was seen.
    The mean curve moves by about `step` a band, so it runs on level through bands that no curve has shown.
    """
    curves, bands = levels.shape
    same = np.eye(bands)
    steps = np.diff(same, axis=0)
    smoothness = steps.T @ steps / step**2 + 1e-9 * same
    apart = np.abs(np.subtract.outer(np.arange(bands), np.arange(bands)))
    shape = 0.98 * (_LASTING + (1 - _LASTING) * _FADING**apart) + 0.02 * same

    seen, precision = read(levels)
    trust = precision / (precision + 1 / step**2)
    centre = (trust * seen).sum(axis=0) / (trust.sum(axis=0) + 1e-9)
    scale = ((trust * (seen - centre) ** 2).sum() - (trust / (precision + 1e-9)).sum() / 2) / (trust.sum() + 1e-9)
    covariance = shape * max(scale, (step / 10) ** 2)
    for _ in range(_ROUNDS):
        spread = np.linalg.inv(np.linalg.inv(covariance) + precision[:, :, None] * same)
        gain = spread * precision[:, None, :]
        information = precision[:, :, None] * (same - gain)
        doubt = np.linalg.inv(information.sum(axis=0) + smoothness)
        mean = doubt @ np.einsum("cij,cj->i", information, seen)
        departures = np.einsum("cij,cj->ci", gain, seen - mean)
        scatter = departures.T @ departures + spread.sum(axis=0)
        scale = np.average(scatter.diagonal(), weights=trust.sum(axis=0) + 1e-9) / curves
        covariance = (scatter + _PRIOR_CURVES * scale * shape) / (curves + _PRIOR_CURVES)
        levels = mean + departures
        seen, precision = read(levels)
    unlearned = same - gain
    return levels, np.einsum("cii->ci", spread) + ((unlearned @ doubt) * unlearned).sum(axis=2)
