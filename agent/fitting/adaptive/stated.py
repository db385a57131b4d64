"""A schedule for a stated forecast: it has no times, so the clock counts arrivals."""

from __future__ import annotations

import math

import numpy as np

from firstk.basics.arrays import Floats
from firstk.errors import InputError
from firstk.fitting.adaptive.hindsight import hindsight_schedule
from firstk.fitting.adaptive.program import Curve, counted_prices, rounded, step_grid, unit_grid
from firstk.fitting.static.cuts import Cuts
from firstk.forecast import Forecast
from firstk.policy import Schedule
from firstk.policy.tables import Pace, Table

EXACT_CELLS = 100_000
"""Up to this many arrivals times units, every price is worked out and kept."""

_MANY_UNITS = 200


def stated_schedule(cuts: Cuts, capacity: int) -> Schedule:
    curve = excess_curve(cuts)
    if not np.isfinite(curve.excess).all():
        raise InputError("adaptive needs expected values, and this forecast's mean is infinite. Use utilization.")
    counts, mass = cuts.demand(cuts.everyone).distribution()
    most = int(counts[-1])
    exact = most * min(capacity, most) <= EXACT_CELLS and most <= 20_000
    if not exact and len(counts) == 1 and capacity >= _MANY_UNITS:
        return hindsight_schedule(curve, most)
    units = np.arange(1.0, min(capacity, most) + 1) if exact else unit_grid(capacity)
    places = np.arange(float(most)) if exact else count_places(counts, mass, 160)
    prices = counted_prices([curve] * len(places), places, counts, mass, units)
    return Schedule("count", Table(places, units, rounded(prices, 11 if exact else 6).tolist()), Pace(places))


def count_places(counts: Floats, mass: Floats, steps: int) -> Floats:
    """Places on a counting clock: evenly spread, and close together wherever rounds tend to end."""
    ends = counts[np.cumsum(mass).searchsorted(np.linspace(0.001, 0.999, steps // 3) * mass.sum())]
    before_first_end = step_grid(max(ends[0], 1.0), steps)
    places = np.concatenate([before_first_end, np.linspace(0, counts[-1], steps // 2), ends, counts[-1:]])
    return np.unique((places.round() - 1).clip(0, counts[-1] - 1))


def excess_curve(cuts: Cuts, more: Floats | None = None) -> Curve:
    """E max(V - x, 0) of an applicant picked at random, on a fine grid that holds every x in `more`."""
    forecast = cuts.forecast
    if cuts.ladder is not None:
        grid = cuts.ladder[0]
    else:
        shares = np.concatenate([1 - np.geomspace(1e-6, 0.4, 8), np.geomspace(0.5, 1e-5 / forecast.expected_count, 40)])
        marks = np.unique([0, *(cuts.with_demand(share * forecast.expected_count, 1e-3).threshold for share in shares)])
        grid = np.concatenate(
            [np.linspace(marks[:-1], marks[1:], 65).ravel(), cuts.atoms(0, marks[-1], 100_000), marks]
        )
    grid = np.unique(np.concatenate([[0.0], grid, [] if more is None else more]))
    half = np.diff(grid) / 2
    # Two Gauss nodes to an interval, which is exact for steps and next to exact for a density.
    areas = half * sum(survival(forecast, grid[:-1] + half * (1 + side / math.sqrt(3))) for side in (-1, 1))
    beyond = sum(
        group.distribution.excess(grid[-1], np.full(group.distribution.size, group.each)) for group in forecast.groups
    )
    return Curve(grid, beyond / forecast.expected_count + np.append(np.cumsum(areas[::-1])[::-1], 0.0))


def survival(forecast: Forecast, thresholds: Floats) -> Floats:
    """P(V > t) of an applicant picked at random."""
    parts = [
        group.each * group.distribution.size * group.distribution.thinned(2048).survival_curve(thresholds)
        for group in forecast.groups
    ]
    return np.asarray(np.sum(parts, axis=0) / forecast.expected_count)
