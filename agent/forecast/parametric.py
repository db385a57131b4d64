"""scipy.stats distributions, with scalar or array parameters. Mass below zero counts as zero."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import scipy.stats

from firstk.basics.arrays import Floats
from firstk.errors import InputError, shown
from firstk.forecast.discrete import Discrete
from firstk.forecast.distribution import Distribution, spread
from firstk.forecast.quadrature import integrate, integrate_tail
from firstk.forecast.scipy_kinds import Frozen, Function, Law, RandomVariable

_CELLS = 2**20  # the most survival probabilities that are worked out in one call
_EXACT_STEPS = 4096
_FAMILIES: Any = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)


def from_scipy(thing: Any) -> Distribution:
    law: Law
    if type(thing).__name__ == "CustomDistribution" and str(thing).startswith("Zeta("):
        thing = scipy.stats.zipf(thing.a)  # only in this form is its tail quick
    if hasattr(thing, "iccdf"):  # scipy exports no base class of its random variables, and before 1.15 has none
        if isinstance(thing, type):
            raise InputError("a scipy.stats distribution needs its parameters, as in Normal(mu=100, sigma=20)")
        law = RandomVariable(thing)
    else:
        family, given = _family_and_parameters(thing)
        if hasattr(family, "xk"):
            return Discrete(family.xk + given.get("loc", 0), family.pk)
        law = Frozen(family, given)
    return Lattice(law) if law.discrete else Continuous(law)


def _family_and_parameters(frozen: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(frozen, _FAMILIES):
        if frozen.numargs:
            raise InputError(f"{frozen.name} needs its parameters, as in scipy.stats.{frozen.name}({frozen.shapes})")
        frozen = frozen()
    family: Any = getattr(frozen, "dist", None)
    if not isinstance(family, _FAMILIES):
        raise InputError(
            "a distribution is a scipy.stats one such as lognorm(0.5) or Normal(mu=100, sigma=20), a Discrete, or a "
            f"list of samples; got {shown(frozen)}"
        )
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return family, {**dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


class Parametric(Distribution):
    def __init__(self, law: Law) -> None:
        self._law, self.size, self.support, self._phase = law, law.size, law.support, law.phase

    @functools.cached_property
    def has_mean(self) -> bool:
        return self.support[1] < math.inf or self._law.has_mean()

    def survival_curve(self, thresholds: Floats) -> Floats:
        return self._weighted_survival(thresholds, np.full(self.size, 1 / self.size))

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        return np.asarray(np.maximum(self._law.sample(generator, count) + self._phase, 0.0), np.float64)

    def thinned(self, most: int) -> Parametric:
        thin = self._law.thinned(most)
        return self if thin is self._law else type(self)(thin)

    def _call(self, function: Function, x: float | Floats) -> Floats:
        result = self._law.evaluate(function, x)
        if math.isnan(result.sum()):
            raise InputError(f"scipy cannot work out {self._law.name}.{function} near {np.max(x):g}")
        return result

    def _survival(self, x: float | Floats) -> Floats:
        return self._call("sf", x)

    def _weighted_survival(self, x: Floats, weights: Floats) -> Floats:
        rows = max(1, _CELLS // self.size)
        return np.concatenate([self._survival(x[at : at + rows, None]) @ weights for at in range(0, len(x), rows)])

    def __repr__(self) -> str:
        return f"<{self._law.name}: {self.size:,} unlike applicants>" if self.size > 1 else repr(self._law)


class Continuous(Parametric):
    has_density = True

    def beyond(self, threshold: float, lower_is_better: bool) -> Floats:
        if not lower_is_better:
            return self._survival(threshold)
        return self._call("cdf", threshold) if threshold > 0 else np.zeros(self.size)

    def at(self, threshold: float) -> Floats | None:
        return self._call("cdf", 0.0) if threshold == 0 and self.support[0] < 0 else None

    def atoms(self, low: float, high: float, most: int) -> Floats:
        return np.zeros(int(low < 0 < high and self.support[0] < 0))

    def excess(self, threshold: float, weights: Floats) -> float:
        if not self.has_mean:
            return math.inf
        if threshold >= self.support[1]:
            return 0.0

        def survival(x: Floats) -> Floats:
            return self._weighted_survival(x, weights)

        edges = [threshold, *(x for x in self._landmarks(threshold) if threshold < x < math.inf)]
        body = integrate(survival, edges, splits=max(20, min(2000, 10**7 // self.size // 40)))
        if max(edges) >= self.support[1]:
            return body
        return body + integrate_tail(survival, max(*edges, 1e-300), body)

    def _landmarks(self, threshold: float) -> list[float]:
        """Where the survival function falls, so that no narrow peak hides between two nodes."""
        levels = np.array([1 - 1e-12, 1 - 1e-4, 0.5, 1e-2, 1e-5, 1e-9] + [1e-14] * (self.size < 1000))[:, None]
        marks = self._law.thinned(64).landmarks(threshold, levels)
        if self.size > 64:
            marks = np.sort(marks, axis=1)[1:, marks.shape[1] // 2]
        return [*self.support, *np.ravel(marks).tolist()]


class Lattice(Parametric):
    """A discrete family, whose atoms are one apart."""

    def beyond(self, threshold: float, lower_is_better: bool) -> Floats:
        step = self._step(threshold)
        if not lower_is_better:
            return self._survival(step)
        below = step - (step + self._phase == threshold)
        return self._call("cdf", below) if threshold > 0 else np.zeros(self.size)

    def survival_curve(self, thresholds: Floats) -> Floats:
        return super().survival_curve(np.array([self._step(t) for t in thresholds.tolist()]))

    def at(self, threshold: float) -> Floats | None:
        step = self._step(threshold)
        if threshold == 0:
            return 1 - self._survival(step)
        return self._call("pmf", step) if step + self._phase == threshold else None

    def atoms(self, low: float, high: float, most: int) -> Floats:
        first = max(self._step(max(low, -0.5)) + 1, self.support[0])
        last = min(self._step(high), self.support[1], 2.0**53)
        last -= last + self._phase == high
        return first + spread(max(0, int(last - first + 1)), most) + self._phase

    def excess(self, threshold: float, weights: Floats) -> float:
        if not self.has_mean:
            return math.inf
        step = self._step(threshold)
        total = (step + 1 + self._phase - threshold) * float(self._survival(step) @ weights)
        for first in np.arange(step + 1, step + 1 + _EXACT_STEPS, 32):
            heights = self._weighted_survival(first + np.arange(32.0), weights)
            total += float(heights.sum())
            if heights[-1] <= 1e-20 * total:
                return total

        # The rest of the staircase has the area of the line through its corners, plus half a step.
        def line(x: Floats) -> Floats:
            floor = np.floor(x)
            left, right = (self._weighted_survival(floor + shift, weights) for shift in (0, 1))
            return np.asarray(left + (right - left) * (x - floor))

        start = step + 1 + _EXACT_STEPS
        total += float(line(np.array([start]))[0]) / 2
        if self.support[1] < math.inf:
            return total + integrate(line, (start, max(start, self.support[1])), total)
        return total + integrate_tail(line, start, total)

    def _step(self, threshold: float) -> float:
        """The greatest whole j whose atom j + phase is at most the threshold."""
        nearest = float(round(threshold - self._phase))
        return nearest - (nearest + self._phase > threshold)
