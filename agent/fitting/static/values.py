"""Exact expected values: of a cut, of the prophet, and of the LP relaxation."""

from __future__ import annotations

import math

import numpy as np

from firstk.basics.arrays import Floats
from firstk.fitting.static.cuts import Cut, Cuts
from firstk.fitting.static.demand import Demand
from firstk.forecast import Discrete
from firstk.forecast.quadrature import integrate
from firstk.policy import NO_LIMIT

_MOST_ATOMS = 200_000
_MOST_DEMANDS = 5000


def cut_value(cuts: Cuts, cut: Cut, capacity: int) -> float:
    """The sum over applicants of E[V; passes] times their chance of a unit once they pass."""
    demand = cuts.demand(cut)
    if demand.mean == 0:
        return 0.0
    total = 0.0
    for group, passing, chance in zip(cuts.forecast.groups, demand.passing, demand.chances(capacity), strict=True):
        weights = group.each * chance
        total += cut.threshold * float(weights @ passing) + group.distribution.excess(cut.threshold, weights)
    return total


def lp_value(cuts: Cuts, capacity: int) -> float:
    """The integral of min(k, E D(t)), which is k up to the cut where E D = k."""
    threshold = cuts.with_demand(capacity).threshold
    return capacity * threshold + sum(
        group.distribution.excess(threshold, np.full(group.distribution.size, group.each))
        for group in cuts.forecast.groups
    )


def prophet_value(cuts: Cuts, capacity: int, lp: float) -> tuple[float, bool]:
    """The integral of E min(k, D(t)), and whether near values had to be pooled to afford it.

    It is the LP's value less the integral of a shortfall that is zero unless E D(t) is near k.
    """
    if lp == 0 or cuts.forecast.largest_count <= capacity:
        return lp, False
    only = cuts.distributions[0]
    if cuts.forecast.is_iid and isinstance(only, Discrete):
        return float(np.diff(only.values, prepend=0.0) @ cuts.crowd.iid_sold(only.tail[:-1], capacity)), False

    def shortfall(demand: Demand) -> float:
        if cuts.forecast.is_iid:  # the closed form needs no window, which a huge count would make wide
            return min(demand.mean, capacity) - float(cuts.crowd.iid_sold(demand.passing[0], capacity)[0])
        if demand.mean < capacity:
            return demand.expect(lambda d: np.maximum(d - capacity, 0))
        return demand.expect(lambda d: np.maximum(capacity - d, 0))

    def shortfalls(thresholds: Floats) -> Floats:
        return np.array([shortfall(cuts.demand(Cut(t, 0.0))) for t in thresholds.tolist()])

    edges = [cuts.with_demand(capacity).threshold]
    for direction in (1, -1):
        mean, step = min(capacity, cuts.forecast.expected_count), 2 * math.sqrt(capacity)
        while mean > 1e-30:
            mean, step = max(mean + direction * step, mean / 30), 2 * step
            cut = cuts.with_demand(mean, 1e-4)
            edges += [cut.threshold] if cut.threshold < NO_LIMIT else []
            if cut == cuts.everyone or shortfall(cuts.demand(cut)) * max(edges) < 1e-14 * lp:
                break
    atoms = cuts.atoms(min(edges), max(edges), _MOST_ATOMS)
    if any(each.has_density for each in cuts.distributions) or len(atoms) >= _MOST_ATOMS:
        jumps = atoms if len(atoms) <= _MOST_DEMANDS // 5 else atoms[:0]
        return lp - integrate(shortfalls, [*edges, *jumps], lp, splits=200), len(jumps) < len(atoms)

    points = np.unique(np.concatenate([edges, atoms]))
    widths, lefts = np.diff(points), points[:-1]
    if cuts.forecast.is_iid:
        above = only.survival_curve(lefts)
        most = np.minimum(above * cuts.forecast.expected_count, capacity)
        return lp - float(widths @ (most - cuts.crowd.iid_sold(above, capacity))), False
    cases = sum(len(block.weights) for block in cuts.crowd.blocks)
    affordable = max(400, _MOST_DEMANDS // max(1, cases // 30))
    if len(lefts) <= affordable:
        return lp - float(widths @ shortfalls(lefts)), False
    # Demand at the mean pass probabilities of a run of neighbours is right to the first order.
    lost, middle = 0.0, int(np.searchsorted(lefts, edges[0]))
    runs = np.unique([*np.linspace(0, len(lefts), affordable).astype(int), middle])
    for run in np.split(np.arange(len(lefts)), runs[1:-1]):
        passing = [cuts.demand(Cut(t, 0.0)).passing for t in lefts[run].tolist()]
        mean_passing = [np.average(group, axis=0, weights=widths[run]) for group in zip(*passing, strict=True)]
        lost += float(widths[run].sum()) * shortfall(Demand(cuts.crowd, mean_passing))
    return lp - lost, True
