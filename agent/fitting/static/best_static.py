"""The cut with the highest expected value."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.errors import InputError
from firstk.fitting.static.cuts import Cut, Cuts
from firstk.fitting.static.values import cut_value

_PEAKS = 3


def best_static(cuts: Cuts, capacity: int) -> Cut:
    """A grid over expected demand, then a close search around its highest peaks.

    The value need not have a single peak, and has a kink where one atom ends and the next begins.
    """
    total = cuts.forecast.expected_count
    centre = min(capacity, total)
    near = centre + math.sqrt(centre) * np.linspace(-5, 5, 15)
    grid = np.concatenate([np.geomspace(centre / 1000, total, 14), near, centre * np.linspace(0.2, 3, 8)])
    kinks = np.empty(0) if cuts.ladder is None else cuts.ladder[1][1:]
    # The best values may be so rare that the grid starts beyond them.
    grid = np.concatenate([grid, kinks[:32], _atom_ends(cuts, centre / 1000)])
    grid = np.append(np.unique(grid[(grid > 0) & (grid < total * (1 - 1e-12))]), total)
    values = _valuer(cuts, capacity)
    heights = values(grid)
    if not np.isfinite(heights).all():
        raise InputError("best_static needs expected values, and this forecast's mean is infinite. Use utilization.")
    padded = np.pad(heights, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
    found = [total, grid[heights.argmax()]]
    for peak in peaks[np.argsort(-heights[peaks])[:_PEAKS]]:
        low, high = grid[peak - 1] if peak else 0.0, grid[min(peak + 1, len(grid) - 1)]
        best = scipy.optimize.minimize_scalar(
            lambda mean: -values(np.array([mean]))[0],
            bounds=(low, high),
            method="bounded",
            options={"xatol": 1e-7 * (high - low)},
        ).x
        place = int(kinks.searchsorted(best))
        found += [*kinks[max(0, place - 1) : place + 1], best, *_atom_ends(cuts, best)]
    final = values(np.array(found))
    # The first of equals, so that passing everyone, or a whole atom, is preferred to a needless lottery.
    return cuts.with_demand(float(found[int(np.argmax(final >= final.max() * (1 - 1e-14)))]))


def _atom_ends(cuts: Cuts, mean: float) -> list[float]:
    """The expected demands at both ends of the atom, if any, that a cut lies in. A ladder knows them already."""
    if cuts.ladder is not None:
        return []
    threshold = cuts.with_demand(mean).threshold
    return [end for tie in (0.0, 1.0) if (end := cuts.demand(Cut(threshold, tie)).mean) > 0]


def _valuer(cuts: Cuts, capacity: int) -> Callable[[Floats], Floats]:
    """The value of the cuts with given expected demands."""
    if cuts.ladder is None or not cuts.forecast.is_iid:
        return lambda means: np.array([cut_value(cuts, cuts.with_demand(m), capacity) for m in means.tolist()])
    values, before = cuts.ladder
    worth = np.append(0.0, np.cumsum(values * np.diff(before)))
    # With one distribution: the units sold, times the mean value of those who pass.
    return lambda means: (
        cuts.crowd.iid_sold(np.minimum(means / before[-1], 1.0), capacity) * np.interp(means, before, worth) / means
    )
