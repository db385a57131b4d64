"""Demand: the number of applicants who pass a cut, and what follows from its distribution."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.fitting.static.spectrum import Budget, Mixture, Terms, Window, windows
from firstk.forecast import Forecast, Group, Observed, Poisson
from firstk.theory.formulas import acceptance, binomial_sold, poisson_sold, utilization

Heights = Callable[[Floats], Floats]

_MOST_PRODUCTS = 1e9
_HUGE_ROUND = 10**7
_MANY_BLOCKS = 8


@attrs.frozen(eq=False)
class _Block:
    """Groups, by index, whose counts are drawn together, with each distinct row of counts once."""

    members: list[int]
    weights: Floats
    counts: Floats


class Crowd:
    """A forecast's counts, arranged once for working out demand at many cuts."""

    def __init__(self, forecast: Forecast) -> None:
        self.groups: Sequence[Group] = forecast.groups
        self.poisson = [g for g, group in enumerate(self.groups) if isinstance(group.count, Poisson)]
        varying = [g for g, group in enumerate(self.groups) if group.varies]
        self.fixed = sorted(set(range(len(self.groups))) - {*self.poisson, *varying})
        sizes = [self.groups[g].distribution.size for g in self.fixed]
        self.copies = np.repeat(np.array([self.groups[g].each for g in self.fixed], float), sizes)
        together = [varying] if forecast.joint_counts and varying else [[g] for g in varying]
        self.blocks = [self._block(members) for members in together]
        # Windows widen with the counts, and each block of counts that lie far apart can double their number.
        busiest = sum(
            max(group.count.counts) if isinstance(group.count, Observed) else group.each * group.distribution.size
            for group in self.groups
        )
        self.budget = Budget() if busiest > _HUGE_ROUND or len(self.blocks) > _MANY_BLOCKS else None

    def _block(self, members: list[int]) -> _Block:
        columns = [count.counts for g in members if isinstance(count := self.groups[g].count, Observed)]
        if len(columns) == 1:
            rows, times = np.unique(columns[0], return_counts=True)
        else:
            rows, times = np.unique(np.transpose(columns), axis=0, return_counts=True)
        return _Block(members, times / times.sum(), rows.reshape(len(times), -1).astype(np.float64))

    def iid_sold(self, passing: Floats, capacity: int) -> Floats:
        """E min(k, D) in closed form at many pass probabilities, for a forecast with one distribution."""
        (group,) = self.groups
        if self.poisson:
            return poisson_sold(group.each * passing, capacity)
        if self.fixed:
            return binomial_sold(int(group.each), passing, capacity)
        (block,) = self.blocks
        parts = np.array_split(passing, 1 + len(passing) * len(block.weights) // 2**20)
        return np.concatenate([block.weights @ binomial_sold(block.counts, part, capacity) for part in parts])


class Demand:
    """The exact distribution of demand, given each group's pass probabilities. It is worked out on use."""

    def __init__(self, crowd: Crowd, passing: Sequence[Floats]) -> None:
        self._crowd, self.passing = crowd, passing
        self.mean = sum(group.each * float(p.sum()) for group, p in zip(crowd.groups, passing, strict=True))

    def expect(self, heights: Heights) -> float:
        """E h(D)."""
        return _expect(self._windows, heights)

    def distribution(self) -> tuple[Floats, Floats]:
        """The demands that are not all but impossible, in order, and their probabilities."""
        demands, places = np.unique(np.concatenate([each.support for each in self._windows]), return_inverse=True)
        mass = np.bincount(places, np.concatenate([each.weight * each.mass for each in self._windows])).astype(
            np.float64
        )
        return demands[mass > 1e-14], mass[mass > 1e-14]

    @property
    def reach(self) -> float:
        """The greatest demand that `expect` looks at."""
        return max(float(window.support[-1]) for window in self._windows)

    def fine_masses(self, last: int) -> Floats | None:
        """P(D = 0) to P(D = last) by direct convolution, so that tiny ones keep their digits. None if too costly."""
        terms, demands = self._terms, np.arange(last + 1.0)

        def with_binomials(masses: Floats, counts: Floats, passing: Floats) -> Floats:
            for count, chance in zip(counts.tolist(), passing.tolist(), strict=True):
                masses = np.convolve(masses, _binomial(demands[: int(count) + 1], count, chance))[: last + 1]
            return masses

        counts = np.concatenate([terms.copies, *(each.counts.ravel() for each in terms.mixtures)])
        if (np.minimum(counts, last) + 20).sum() * last > _MOST_PRODUCTS:
            return None
        mean = terms.poisson_mean
        masses = np.exp(scipy.special.xlogy(demands, mean) - mean - scipy.special.gammaln(demands + 1))
        masses = with_binomials(masses, terms.copies, terms.passing)
        for each in terms.mixtures:
            masses = each.weights @ np.array([with_binomials(masses, row, each.passing) for row in each.counts])
        return masses

    def utilization(self, capacity: int) -> float:
        return _unit(self.expect(lambda d: utilization(d, capacity)))

    def acceptance(self, capacity: int) -> float:
        return _unit(self.expect(lambda d: acceptance(d, capacity)))

    def stockout(self, capacity: int) -> float:
        return _unit(self.expect(lambda d: (d >= capacity).astype(np.float64)))

    def chances(self, capacity: int, fixed_too: bool = True) -> list[Floats]:
        """For each applicant of each group, the chance of a unit given that they pass: E AR(D without them).

        Without `fixed_too`, applicants of fixed groups get E AR(D), which is lower and costs nothing.
        """
        crowd, terms = self._crowd, self._terms
        chances = [np.array([self.acceptance(capacity)])] * len(crowd.groups)  # right for a Poisson group
        if crowd.fixed and fixed_too:
            flat = sum(
                window.weight * window.expect_without(acceptance(window.support, capacity), terms.passing)
                for window in self._windows
            )
            ends = np.cumsum([len(self.passing[g]) for g in crowd.fixed])
            for g, part in zip(crowd.fixed, np.split(np.asarray(flat), ends[:-1]), strict=True):
                chances[g] = part
        for place, block in enumerate(crowd.blocks):
            for column, g in enumerate(block.members):
                # An applicant is more likely to find themselves in a round with many like them.
                weights, counts = block.weights * block.counts[:, column], block.counts.copy()
                counts[:, column] -= 1
                mixtures = list(terms.mixtures)
                mixtures[place] = Mixture(weights, counts, mixtures[place].passing).part(np.flatnonzero(weights))[1]
                others = windows(attrs.evolve(terms, mixtures=tuple(mixtures)))
                chances[g] = np.array([_expect(others, lambda d: acceptance(d, capacity))])
        return chances

    @functools.cached_property
    def _terms(self) -> Terms:
        crowd, passing = self._crowd, self.passing
        fixed = [passing[g] for g in crowd.fixed]
        return Terms(
            fixed[0] if len(fixed) == 1 else np.concatenate([np.empty(0), *fixed]),
            crowd.copies,
            sum(crowd.groups[g].each * float(passing[g][0]) for g in crowd.poisson),
            tuple(
                Mixture(block.weights, block.counts, np.concatenate([passing[g] for g in block.members]))
                for block in crowd.blocks
            ),
            crowd.budget,
        )

    @functools.cached_property
    def _windows(self) -> list[Window]:
        return windows(self._terms)


def _expect(parts: list[Window], heights: Heights) -> float:
    return sum(window.weight * float(window.mass @ heights(window.support)) for window in parts)


def _binomial(successes: Floats, count: float, chance: float) -> Floats:
    ways = np.append(0.0, np.cumsum(np.log((count - successes[:-1]) / successes[1:])))
    return np.asarray(
        np.exp(ways + scipy.special.xlogy(successes, chance) + scipy.special.xlog1py(count - successes, -chance))
    )


def _unit(number: float) -> float:
    return min(1.0, max(0.0, number))
