"""scipy.stats has two kinds of distribution: frozen ones such as `lognorm(0.5)`, and random variables such as
`Normal(mu=3, sigma=1)`. A `Law` is either, with its array parameters flat, and without scipy's known traps.
"""

from __future__ import annotations

import abc
import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import scipy
import scipy.stats

from firstk.basics.arrays import Floats, check_numbers
from firstk.errors import InputError, shown

Function = Literal["sf", "cdf", "pmf"]

_UNUSABLE = {
    "vonmises": "is a distribution on a circle. Use vonmises_line.",
    "poisson_binom": "has an array as one parameter. Give its values and their probabilities instead.",
}


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Far tails overflow and underflow on the way to a right answer."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


class Law(abc.ABC):
    """Results have one column for each of `size` applicants. A discrete law has its atoms on whole numbers."""

    name: str
    size: int
    discrete: bool
    support: tuple[float, float]
    phase = 0.0
    """What is to be added to a discrete law's values, since scipy finds no atom where that leaves a rounding error."""

    @abc.abstractmethod
    def evaluate(self, function: Function, x: float | Floats) -> Floats:
        """At a number, or at a column of numbers."""

    @abc.abstractmethod
    def landmarks(self, threshold: float, shares: Floats) -> Floats:
        """Where a continuous law's survival function has fallen to a column of shares of what it is at a threshold."""

    @abc.abstractmethod
    def has_mean(self) -> bool:
        """Asked only if the values have no upper end."""

    @abc.abstractmethod
    def sample(self, generator: np.random.Generator, count: int) -> Floats: ...

    def thinned(self, most: int) -> Law:
        return self


class Frozen(Law):
    def __init__(self, family: Any, given: dict[str, Any]) -> None:
        self._family, self.name = family, family.name
        self.discrete = isinstance(family, scipy.stats.rv_discrete)
        if self.name in _UNUSABLE:
            raise InputError(f"{self.name} {_UNUSABLE[self.name]}")
        try:
            shape = np.broadcast_shapes(*map(np.shape, given.values()))
        except ValueError:
            raise InputError(f"the array parameters of {self.name} differ in length") from None
        self.size = math.prod(shape)
        self._params: dict[str, Any] = {
            name: check_numbers(np.broadcast_to(value, shape).ravel(), name, signed=True) if np.ndim(value) else value
            for name, value in given.items()
        }
        try:
            if self.discrete:
                self._split_loc()
            with _quietly():
                self.support = _extent(*family.support(**self._params))
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{self.name} does not take the parameters {shown(given, 120)}") from None

    def _split_loc(self) -> None:
        loc = self._params.get("loc", 0)
        phases = np.unique(np.mod(loc, 1))
        if len(phases) > 1:
            raise InputError(f"the `loc` values of {self.name} must differ by whole numbers; use several groups")
        self.phase, self._params["loc"] = float(phases.item()), np.floor(loc)

    def evaluate(self, function: Function, x: float | Floats) -> Floats:
        with np.errstate(all="ignore"):
            if (self.name, function) != ("zipf", "sf"):
                return np.atleast_1d(getattr(self._family, function)(x, **self._params))
            # scipy sums this family's probabilities one by one, which a far threshold cannot afford.
            power, rank = self._params["a"], np.maximum(x - self._params["loc"], 0) + 1
            return np.atleast_1d(scipy.special.zeta(power, rank) / scipy.special.zeta(power, 1))

    def landmarks(self, threshold: float, shares: Floats) -> Floats:
        with _quietly():
            return np.asarray(self._family.isf(shares * self.evaluate("sf", threshold), **self._params))

    def has_mean(self) -> bool:
        # scipy integrates a mean that it has no formula for, one applicant at a time.
        shapes = {name: value for name, value in self._params.items() if name not in ("loc", "scale")}
        rows = np.unique([f(value) for value in shapes.values() if np.ndim(value) for f in (np.argmin, np.argmax)])
        extremes = _picked(shapes, rows)
        if self.name == "invweibull":  # scipy uses its formula for the mean where it does not hold
            return bool(np.all(extremes["c"] > 1))
        with _quietly():
            return bool(np.isfinite(self._family.mean(**extremes)).all())

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        params = self._params
        if self.discrete:  # some families draw only with integer parameters
            params = {name: _whole_if_possible(value) for name, value in params.items()}
        return np.asarray(self._family.rvs(**params, size=(count, self.size), random_state=generator))

    def thinned(self, most: int) -> Law:
        if self.size <= most:
            return self
        thin = Frozen(self._family, _picked(self._params, np.random.default_rng(0).integers(self.size, size=most)))
        thin.phase = self.phase
        return thin

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{name}={value}' for name, value in self._params.items())})"


class RandomVariable(Law):
    """scipy offers no way to pick some of its applicants, so it cannot be thinned."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self._parts: list[Any] = getattr(variable, "components", [variable])
        self._weights: list[float] = list(getattr(variable, "weights", [1.0]))
        self._truncated = ["truncate(" in str(part) for part in self._parts]
        self.name = shown(self, 100)
        self.discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
        low, high = variable.support()
        self._shape, self.size = np.shape(low), np.size(low)
        try:
            self.support = _extent(low, high)
        except ValueError:
            raise InputError(f"{self.name} has parameters that it does not take, which scipy shows as nan") from None

    def evaluate(self, function: Function, x: float | Floats) -> Floats:
        return np.asarray(sum(weight * self._of_part(at, function, x) for at, weight in enumerate(self._weights)))

    def _of_part(self, at: int, function: Function, x: float | Floats) -> Floats:
        part, method = self._parts[at], "ccdf" if function == "sf" else function
        if self._truncated[at]:  # scipy has formulas only for its logarithms, and would integrate the density
            result = np.exp(self._flat(getattr(part, f"log{method}"), x)).clip(max=1)
        else:
            result = self._flat(getattr(part, method), x)
        if np.isnan(result).any():  # scipy cannot integrate over the last few floats before an end
            for end, name in zip(part.support(), ("sf", "cdf"), strict=True):
                near = np.isclose(x, np.ravel(end), rtol=1e-13, atol=1e-300)
                result = np.where(np.isnan(result) & near, float(function == name), result)
        return result

    def landmarks(self, threshold: float, shares: Floats) -> Floats:
        """Those of each part of a mixture, since a light and narrow part leaves no trace in the whole's."""
        levels = [shares * self._of_part(at, "sf", threshold) for at in range(len(self._parts))]
        return np.concatenate([self._flat(part.iccdf, each) for part, each in zip(self._parts, levels, strict=True)])

    def has_mean(self) -> bool:
        """Whether the density falls faster than 1/x^2 far out. scipy integrates an infinite mean to a finite number."""
        x = np.array([[1e50], [1e100]])
        for part in self._parts:
            near, far = self._flat(part.logpmf if self.discrete else part.logpdf, x) + 2 * np.log(x)
            if (np.isfinite(far) & (far > near - 1e-6)).any():
                return False
        return True

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        return np.reshape(self._variable.sample(count, rng=generator), (count, self.size))

    def _flat(self, function: Any, x: float | Floats) -> Floats:
        rows = np.shape(x)[:-1]
        points = np.broadcast_to(np.asarray(x, np.float64), (*rows, self.size)).reshape(rows + self._shape)
        with _quietly():
            return np.reshape(function(points), (*rows, self.size))

    def __repr__(self) -> str:
        return " ".join(str(self._variable).split())


def _extent(low: Any, high: Any) -> tuple[float, float]:
    """The least and the greatest of all applicants' ends. scipy gives NaN for parameters that it does not take."""
    ends = float(np.min(low)), float(np.max(high))
    if np.isnan(ends).any():
        raise ValueError("no support")
    return ends


def _picked(params: dict[str, Any], rows: Any) -> dict[str, Any]:
    return {name: value[rows] if np.ndim(value) else value for name, value in params.items()}


def _whole_if_possible(value: Any) -> Any:
    return np.asarray(value).astype(np.int64) if np.all(np.mod(value, 1) == 0) else value
