"""The cuts of a forecast, from passing nobody to passing everyone, and the one solver along them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firstk.basics.arrays import Floats
from firstk.fitting.static.demand import Crowd, Demand
from firstk.forecast import Discrete, Forecast, Group
from firstk.policy import NO_LIMIT
from firstk.theory.roots import root

_THINNED_APPLICANTS = 2048


class Cut(NamedTuple):
    """Passes a value beyond `threshold`, and one equal to it with `tie_probability`."""

    threshold: float
    tie_probability: float


Residual = Callable[[Cut], float]
"""Never falls as more applicants pass, and is exactly zero where it is close enough to zero."""


def snapped(residual: float, tolerance: float) -> float:
    return 0.0 if abs(residual) <= tolerance else residual


class Cuts:
    def __init__(self, forecast: Forecast, lower_is_better: bool = False) -> None:
        self.forecast, self.lower_is_better = forecast, lower_is_better
        self.crowd = Crowd(forecast)
        self.everyone = Cut(NO_LIMIT if lower_is_better else 0.0, 1.0)
        self.nobody = Cut(0.0 if lower_is_better else NO_LIMIT, 0.0)
        self.distributions = [group.distribution for group in forecast.groups]
        self._recent: dict[Cut, Demand] = {}

    def demand(self, cut: Cut) -> Demand:
        # A pass over a million applicants is the whole cost of a fit, so none is made twice.
        if cut not in self._recent:
            if len(self._recent) >= 4:
                del self._recent[next(iter(self._recent))]
            self._recent[cut] = Demand(self.crowd, self._passing(cut))
        return self._recent[cut]

    def atoms(self, low: float, high: float, most: int) -> Floats:
        return np.unique(np.concatenate([each.atoms(low, high, most) for each in self.distributions]))

    @functools.cached_property
    def ladder(self) -> tuple[Floats, Floats] | None:
        """With finitely many values: those from best to worst, and the expected demand before each and at the end."""
        tables = [each for each in self.distributions if isinstance(each, Discrete)]
        if len(tables) < len(self.distributions):
            return None
        values, places = np.unique(np.concatenate([table.values for table in tables]), return_inverse=True)
        masses = [group.each * table.probabilities for group, table in zip(self.forecast.groups, tables, strict=True)]
        order = slice(None, None, 1 if self.lower_is_better else -1)
        return values[order], np.append(0.0, np.cumsum(np.bincount(places, np.concatenate(masses))[order]))

    def with_demand(self, mean: float, tolerance: float = 1e-14) -> Cut:
        """The cut whose expected demand is `mean`, within the relative `tolerance`."""
        if mean >= self.forecast.expected_count:
            return self.everyone
        if mean <= 0:
            return self.nobody
        if self.ladder is None:
            return self._between(
                lambda cut: snapped(self.demand(cut).mean / mean - 1, tolerance), self.everyone, self.nobody
            )
        values, before = self.ladder
        # A mean that rounding has pushed just past the end of one value stays with that value.
        place = min(int(before.searchsorted(mean * (1 - 4e-16))), len(values)) - 1
        share = (mean - before[place]) / max(before[place + 1] - before[place], 1e-300)
        return Cut(float(values[place]), 1.0 if share > 1 - 1e-15 else float(share))

    def solve(self, residual: Residual, start: float) -> Cut | None:
        """The cut where the residual is zero, or None if it is negative even when everyone passes.

        The search begins at the expected demand `start` and widens by standard deviations, since
        the distribution of a demand far from the capacity is both costly and of no use.
        """
        residual = functools.cache(residual)
        total = self.forecast.expected_count
        mean = min(start, total)
        step = math.sqrt(mean) / 4
        guess = self.with_demand if self.ladder is not None else self._guesser(mean)
        cut = guess(mean)
        rising = residual(cut) < 0
        while residual(cut) != 0 and (residual(cut) < 0) == rising:
            if cut == (self.everyone if rising else self.nobody):
                return None if rising else cut
            last, last_mean = cut, mean
            mean = min(total, mean + step) if rising else max(mean - step, mean / 16 if mean > 1e-30 else 0.0)
            cut, step = guess(mean), step * 3
        if residual(cut) == 0:
            return cut
        if self.ladder is not None:
            return self.with_demand(root(lambda m: residual(self.with_demand(m)), last_mean, mean))
        return self._between(residual, *((cut, last) if rising else (last, cut)))

    def _guesser(self, mean: float) -> Callable[[float], Cut]:
        """A cheap and rough `with_demand`, at its best near `mean`."""
        tolerance = min(0.01, 0.02 / math.sqrt(mean))
        total = self.forecast.expected_count
        if max(each.size for each in self.distributions) <= 4 * _THINNED_APPLICANTS:
            return lambda m: self.with_demand(m, tolerance)
        groups = []
        for group, each in zip(self.forecast.groups, self.distributions, strict=True):
            thin = each.thinned(_THINNED_APPLICANTS)
            groups.append(Group(thin, group.count if thin is each else round(group.each * each.size / thin.size)))
        few = Cuts(Forecast(groups), self.lower_is_better)
        # One pass over all applicants tells how far off the few are.
        bias = mean / max(self.demand(few.with_demand(mean, tolerance)).mean, mean / 100)
        return lambda m: self.everyone if m >= total else few.with_demand(m * bias, tolerance)

    def _between(self, residual: Residual, loose: Cut, strict: Cut) -> Cut:
        """The zero between a cut where the residual is positive and one where it is negative."""
        residual = functools.cache(residual)
        while loose.threshold != strict.threshold and (cut := self._next_probe(loose, strict)) is not None:
            if residual(cut) == 0:
                return cut
            loose, strict = (cut, strict) if residual(cut) > 0 else (loose, cut)
        if loose.threshold == strict.threshold:
            threshold = loose.threshold
            return Cut(
                threshold,
                root(lambda p: residual(Cut(threshold, p)), strict.tie_probability, loose.tie_probability),
            )
        ends = {loose.threshold: loose, strict.threshold: strict}
        threshold = root(lambda t: residual(ends.get(t) or Cut(t, 1.0)), *ends)
        return ends.get(threshold) or Cut(threshold, 1.0)

    def _next_probe(self, loose: Cut, strict: Cut) -> Cut | None:
        """A cut that narrows the bracket; None once it is near and free of atoms, so smooth."""
        if loose.tie_probability > 0 and self._is_atom(loose.threshold):
            return Cut(loose.threshold, 0.0)
        if strict.tie_probability < 1 and self._is_atom(strict.threshold):
            return Cut(strict.threshold, 1.0)
        low, high = sorted((loose.threshold, strict.threshold))
        if high > 8 * max(low, 1.0) and low < 1e300:
            return Cut(4 * max(low, 0.25), 1.0)
        inside = self.atoms(low, high, 1)
        return Cut(float(inside[len(inside) // 2]), 1.0) if len(inside) else None

    def _is_atom(self, threshold: float) -> bool:
        return threshold < NO_LIMIT and any(each.at(threshold) is not None for each in self.distributions)

    def _passing(self, cut: Cut) -> list[Floats]:
        if cut == self.everyone or cut.threshold == NO_LIMIT:
            passes = cut == self.everyone or self.lower_is_better
            return [np.full(each.size, float(passes)) for each in self.distributions]
        passing = []
        for each in self.distributions:
            beyond = each.beyond(cut.threshold, self.lower_is_better)
            tied = each.at(cut.threshold) if cut.tie_probability else None
            passing.append(beyond if tied is None else np.minimum(beyond + cut.tie_probability * tied, 1.0))
        return passing
