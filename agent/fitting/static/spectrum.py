"""The distribution of a sum of independent counts, from its characteristic function on a window.

With w = exp(-i theta) - 1, an applicant who passes with probability p has the function 1 + p w.
Three things are left out, each below 1e-17 in every probability (docs/methods.md): the mass outside
the window, the frequencies where the function has died away, and the tail of a power series.
"""

from __future__ import annotations

import bisect
import functools
import math

import attrs
import numpy as np
import scipy
from numpy.typing import NDArray

from firstk.basics.arrays import Floats
from firstk.errors import InputError

Complexes = NDArray[np.complex128]

_NEGLIGIBLE = 42.0  # exp(-42) is under 1e-18
_DIRECT_APPLICANTS = 256
_SERIES_RATIO = 0.25
_WIDE_WINDOW = 2**14
_WIDEST_WINDOW = 2**24
_MIXTURE_CELLS = 2000  # what a mixture costs however short the window is
_CELLS = 2**20
# Odd, so that theta is never pi, where 1 + p w is zero for p = 1/2; and quick for the FFT.
_LENGTHS = sorted(3**a * 5**b * 7**c for a in range(20) for b in range(10) for c in range(3))


@attrs.frozen(eq=False)
class Mixture:
    """Groups whose counts are drawn together: row s of `counts`, with probability `weights[s]`."""

    weights: Floats
    counts: Floats
    passing: Floats

    def part(self, rows: NDArray[np.intp]) -> tuple[float, Mixture]:
        weight = float(self.weights[rows].sum())
        return weight, Mixture(self.weights[rows] / weight, self.counts[rows], self.passing)


@attrs.define
class Budget:
    """The cells that one fit or evaluation may still spend on windows that are wide, or that are many."""

    cells: float = 1.5e8

    def spend(self, length: int, kept: int, mixtures: tuple[Mixture, ...]) -> None:
        self.cells -= length + sum(_MIXTURE_CELLS + kept * sum(each.counts.shape) for each in mixtures)
        if self.cells < 0 or length > _WIDEST_WINDOW:
            raise InputError(
                "the forecast's counts are too large, or too far apart, to work out demand exactly within seconds. "
                "Count applicants and units in thousands, or state fewer groups or fewer observed counts."
            )


@attrs.frozen(eq=False)
class Terms:
    """Independent parts of demand: `copies[i]` applicants who each pass with `passing[i]`, and so on."""

    passing: Floats
    copies: Floats
    poisson_mean: float
    mixtures: tuple[Mixture, ...]
    budget: Budget | None = None


@attrs.frozen(eq=False)
class Window:
    """P(D = first + j) for each j, within one case of a mixture whose probability is `weight`."""

    weight: float
    first: int
    mass: Floats
    spectrum: Complexes
    w: Complexes

    @property
    def support(self) -> Floats:
        return np.arange(self.first, self.first + len(self.mass), dtype=np.float64)

    def expect_without(self, heights: Floats, passing: Floats) -> Floats:
        """E h(D without applicant i), for applicants of `Terms.passing`; `heights` is h on the support."""
        kept = len(self.w)
        terms = np.conj(np.fft.rfft(heights)[:kept]) * self.spectrum / len(heights)
        terms[1:] *= 2
        rows = max(1, _CELLS // kept)
        parts = [
            ((1 / (1 + passing[at : at + rows, None] * self.w)) @ terms).real for at in range(0, len(passing), rows)
        ]
        return np.concatenate(parts)


def windows(terms: Terms, weight: float = 1.0) -> list[Window]:
    expected = terms.copies * terms.passing
    fixed_mean = float(expected.sum())
    least = most = fixed_mean + terms.poisson_mean
    calmest = wildest = max(0.0, fixed_mean - float(np.einsum("i,i", expected, terms.passing))) + terms.poisson_mean
    spans = []
    for mixture in terms.mixtures:
        means = mixture.counts @ mixture.passing
        variances = mixture.counts @ (mixture.passing * (1 - mixture.passing))
        spans.append(means.max() - means.min())
        least, most = least + means.min(), most + means.max()
        calmest, wildest = calmest + variances.min(), wildest + variances.max()
    # Bernstein's inequality, and one place more for the distribution without an applicant.
    reach = _NEGLIGIBLE / 3 + math.sqrt(_NEGLIGIBLE**2 / 9 + 2 * _NEGLIGIBLE * wildest) + 1
    if spans and max(spans) > max(_WIDE_WINDOW, 4 * reach):
        return _split(terms, int(np.argmax(spans)), weight)
    first = max(0, math.floor(least - reach))
    length = _LENGTHS[bisect.bisect_left(_LENGTHS, most + reach - first + 1)]
    # |1 + p w|^2 = 1 - p (1 - p) |w|^2, so the whole function is at most exp(-variance |w|^2 / 2).
    radius = math.sqrt(2 * _NEGLIGIBLE / max(calmest - 0.25, _NEGLIGIBLE / 2))
    kept = min(length // 2, math.ceil(math.asin(min(1.0, radius / 2)) * length / math.pi)) + 1
    if terms.budget is not None and (length > _WIDE_WINDOW or weight < 1):
        terms.budget.spend(length, kept, terms.mixtures)
    w = _steps(length, kept)

    logs, certain = _log_product(terms.passing, terms.copies, w)
    logs += terms.poisson_mean * w
    if turns := (first - certain) % length:
        logs += 2j * math.pi / length * (np.arange(len(w)) * turns % length)
    # Where demand is nearly always zero, the function less one keeps the relative accuracy of the rest.
    rare = most < 0.1
    spectrum, less_one = np.exp(logs), np.expm1(logs) if rare else logs
    for mixture in terms.mixtures:
        other = _mixed(mixture, w, np.expm1 if rare else np.exp)
        spectrum *= other + rare
        if rare:
            less_one += other + less_one * other
    mass = np.fft.irfft(less_one if rare else spectrum, length)
    mass[0] += rare
    return [Window(weight, first, mass, spectrum, w)]


def _split(terms: Terms, place: int, weight: float) -> list[Window]:
    """Cases that lie far apart get a window each, not one across the gap."""
    mixture = terms.mixtures[place]
    means = mixture.counts @ mixture.passing
    low = means < (means.min() + means.max()) / 2
    found = []
    for rows in (np.flatnonzero(low), np.flatnonzero(~low)):
        share, part = mixture.part(rows)
        mixtures = (*terms.mixtures[:place], part, *terms.mixtures[place + 1 :])
        found += windows(attrs.evolve(terms, mixtures=mixtures), weight * share)
    return found


@functools.lru_cache(maxsize=64)
def _steps(length: int, kept: int) -> Complexes:
    theta = 2 * math.pi / length * np.arange(kept)
    return np.asarray(-2 * np.sin(theta / 2) ** 2 - 1j * np.sin(theta))


def _mixed(mixture: Mixture, w: Complexes, exponential: np.ufunc) -> Complexes:
    logs = scipy.special.log1p(mixture.passing[:, None] * w)
    rows, total = max(1, _CELLS // len(w)), np.zeros(len(w), np.complex128)
    for at in range(0, len(mixture.weights), rows):
        counts, weights = mixture.counts[at : at + rows], mixture.weights[at : at + rows]
        exponents = (counts @ logs.view(np.float64)).view(np.complex128)
        total += (weights @ exponential(exponents).view(np.float64)).view(np.complex128)
    return total


def _log_product(passing: Floats, copies: Floats, w: Complexes) -> tuple[Complexes, int]:
    """The log of the product of (1 + p w)^copies, but for a shift by the number that it also returns.

    An applicant who is likely to pass counts as one, less an applicant who is unlikely to fail.
    """
    if not len(passing):
        return np.zeros(len(w), np.complex128), 0
    likely = passing > 0.5
    if not likely.any():
        return _log_unlikely(passing, copies, w), 0
    logs = _log_unlikely(passing[~likely], copies[~likely], w)
    return logs + np.conj(_log_unlikely(1 - passing[likely], copies[likely], w)), round(copies[likely].sum())


def _log_unlikely(p: Floats, copies: Floats, w: Complexes) -> Complexes:
    radius = float(abs(w[-1]))
    if len(p) <= _DIRECT_APPLICANTS:
        return _log_direct(p, copies, w)
    logs = np.zeros(len(w), np.complex128)
    large = p > _SERIES_RATIO / radius
    if large.any():
        logs += _log_direct(p[large], copies[large], w)
        p, copies = p[~large], copies[~large]
    # log(1 + p w) = p w - (p w)^2 / 2 + ..., so only the power sums of p are needed.
    powers, order = copies * p, 1
    while len(p):
        power_sum = float(powers.sum())
        logs -= power_sum * (-w) ** order / order
        if power_sum * radius**order < 1e-18:
            break
        if order % 3 == 0:  # most applicants have nothing to add after a few terms
            alive = powers > 1e-20 / len(p) / radius**order
            p, powers = p[alive], powers[alive]
        powers *= p
        order += 1
    return logs


def _log_direct(p: Floats, copies: Floats, w: Complexes) -> Complexes:
    return np.asarray((copies @ scipy.special.log1p(p[:, None] * w).view(np.float64)).view(np.complex128))
