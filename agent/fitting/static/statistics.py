"""Demand statistics: rules that set the cut so that E g(D) meets a target (section 5.2 of the paper)."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.basics.checks import as_number
from firstk.errors import InputError, shown
from firstk.fitting.static.demand import Demand
from firstk.theory.formulas import acceptance, gamma, utilization

_ALWAYS_CHECKED = 2000
_ROUNDING = 1e-16
"""About the error of each probability of a demand, however small that probability is."""


def _target(thing: object) -> float:
    if not math.isfinite(target := as_number(thing)):
        raise InputError(f"a statistic's target must be a finite number; got {shown(thing)}")
    return target


def _check_callable(statistic: object, field: object, g: Callable[[int], float]) -> None:
    if not callable(g):
        raise InputError(f"a statistic's g must be a function of the demand; got {shown(g)}")


@attrs.frozen
class Statistic:
    """Your own rule: the cut where E g(demand) = `target`. `g` takes a whole number and never falls."""

    g: Callable[[int], float] = attrs.field(validator=_check_callable)
    target: float = attrs.field(converter=_target)
    name: str = "custom"

    def heights(self, first: int, last: int) -> Floats:
        """g on a range of demands, refused if it falls there or is not a finite number."""
        heights = np.empty(last - first + 1)
        for demand in range(first, last + 1):
            height = self._height(demand)
            heights[demand - first] = height if isinstance(height, bool | np.bool_) else as_number(height)
            if not math.isfinite(heights[demand - first]):
                raise InputError(f"g({demand}) is {shown(height)}; a statistic must be a finite number")
        if (falls := np.flatnonzero(np.diff(heights) < 0)).size:
            at = int(falls[0])
            raise InputError(
                f"g must be non-decreasing, but g({first + at}) = {heights[at]:g} "
                f"and g({first + at + 1}) = {heights[at + 1]:g}"
            )
        return heights

    def _height(self, demand: int) -> float:
        try:
            return self.g(demand)
        except OverflowError:
            return math.inf

    def gap(self, capacity: int, largest_demand: float) -> Gap:
        last = int(min(largest_demand, max(_ALWAYS_CHECKED, 4 * capacity)))
        while last > 4 * capacity and as_number(self._height(last)) > 1e300:  # g outgrows a float long after it matters
            last = last * 7 // 8
        known = self.heights(0, last)
        if self.target <= known[0]:
            raise InputError(f"the target {self.target:g} must be above g(0) = {known[0]:g}, or nobody passes")

        def g(support: Floats) -> Floats:
            demands = np.minimum(support, largest_demand).astype(np.int64)  # a window may overshoot
            if demands[-1] < len(known):
                return known[demands]
            return np.asarray(self.heights(int(demands[0]), int(demands[-1]))[demands - demands[0]])

        scale = self.target - known[0]

        def gap(demand: Demand) -> float:
            rough, top = demand.expect(g), demand.reach
            noise = _ROUNDING * (g(np.array([top]))[0] - known[0]) / max(scale, rough - known[0])
            if noise > 1e-10 and top < len(known) and (masses := demand.fine_masses(len(known) - 1)) is not None:
                rough = float(masses @ known)
            elif noise > 1e-4:
                raise InputError(
                    f"g grows too fast for E g(demand) to be worked out here: g({top:.0f}) is {self.g(int(top)):g}"
                )
            return float((rough - self.target) / scale)

        return gap


Gap = Callable[[Demand], float]
"""E g(D) less its target, on a scale of about one."""


def _utilization(k: int) -> Gap:
    target = gamma(k)
    return lambda demand: demand.utilization(k) - target


def _demand(k: int) -> Gap:
    return lambda demand: demand.mean / k - 1


def _stockout(k: int) -> Gap:
    target = float(scipy.special.gammainc(k, k))  # P(Pois(k) >= k)
    return lambda demand: demand.stockout(k) - target


def _balanced(k: int) -> Gap:
    return lambda demand: demand.expect(lambda d: utilization(d, k) - acceptance(d, k))


def _adversarial(k: int) -> Gap:
    return lambda demand: demand.expect(lambda d: utilization(d, k) - (d < k))


STATISTICS: dict[str, Callable[[int], Gap]] = {
    "utilization": _utilization,
    "demand": _demand,
    "stockout": _stockout,
    "balanced": _balanced,
    "adversarial": _adversarial,
}
