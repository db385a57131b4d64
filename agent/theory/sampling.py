"""What past rounds prove of a cut, whatever the distributions of values. docs/assured.md has the proof.

`passed` counts the past values that pass the cut, a tied one by the tie probability. `trials` is the number of
past values where that is taken as given, and None where it is Poisson.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.basics.checks import check_capacity, check_probability, check_whole
from firstk.policy.assurance import DEFAULT_CONFIDENCE, check_confidence
from firstk.theory.formulas import binomial_sold, gamma, poisson_sold
from firstk.theory.roots import root

MOST_ROUNDS = 10**7
_SPLITS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97)
"""Shares of the chance of error that may go to the low end. The best is chosen without a look at the values."""


def assured_share(
    capacity: int, rounds: int, confidence: float = DEFAULT_CONFIDENCE, applicants: int | None = None
) -> float:
    """What the `utilization` rule keeps when it is fitted on so many rounds, in at least `confidence` of histories.

    The number of applicants in a round is Poisson, or always `applicants`.

    >>> round(assured_share(10, 28), 2)
    0.8
    """
    k, r = check_capacity(capacity), check_whole(rounds, "rounds", most=MOST_ROUNDS)
    error = 1 - check_confidence(confidence)
    if applicants is None:
        return with_poisson_counts(k, r, k * r, error)
    if (n := check_whole(applicants, "applicants")) <= k:
        return 1.0
    chance = root(lambda p: float(binomial_sold(n, p, k)) / k - gamma(k), 0.0, 1.0)
    return with_fixed_count(k, r, n, chance * n * r, error)


def rounds_needed(
    capacity: int, share: float, confidence: float = DEFAULT_CONFIDENCE, applicants: int | None = None
) -> int | None:
    """The fewest rounds whose `assured_share` is `share` or more; None if not even `MOST_ROUNDS` will do."""
    share, too_few, enough = check_probability(share, "share"), 0, 1
    while assured_share(capacity, enough, confidence, applicants) < share:
        if enough == MOST_ROUNDS:
            return None
        too_few, enough = enough, min(4 * enough, MOST_ROUNDS)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if assured_share(capacity, middle, confidence, applicants) < share:
            too_few = middle
        else:
            enough = middle
    return enough


def least_mean(passed: float, trials: int | None, error: float) -> float:
    """If the mean count of a given cut is this or less, it reaches `passed` with a chance of at most `error`."""

    def chance(mean: float) -> float:
        levels = _levels(passed, trials, below=True)
        return float((_excess(mean, trials, levels) / (passed - levels)).min())

    return 0.0 if passed <= 0 else _crossing(lambda mean: chance(mean) - error, 0.0, passed)


def greatest_mean(passed: float, trials: int | None, error: float) -> float:
    """If the mean count of a given cut is this or more, it stays within `passed` with a chance of at most `error`."""
    if trials is not None:
        return trials - least_mean(trials - passed, trials, error)

    def chance(mean: float) -> float:
        levels = _levels(passed, None, below=False)
        shortfall = levels * _poisson_below(levels, mean) - mean * _poisson_below(levels - 1, mean)
        return float((shortfall / (levels - passed)).min())

    return _crossing(lambda mean: error - chance(mean), passed, passed + 10 * math.sqrt(passed) + 40)


def means_of(passed: float, trials: int, error: float, centre: float | None = None) -> tuple[float, float]:
    """Both ends, for a cut whose count was settled before the values were seen.

    With a `centre`, for any cut: the count is rounded outwards to a grid around it, whose points share the error.
    """
    if centre is None:
        return least_mean(passed, trials, error / 2), greatest_mean(passed, trials, error / 2)
    step = math.sqrt(centre) / 2
    below, above = math.floor((passed - centre) / step), math.ceil((passed - centre) / step)
    low_error, high_error = (error / 2 / (3.2 * (1 + place**2)) for place in (below, above))
    return (
        least_mean(centre + below * step, trials, low_error),
        greatest_mean(min(centre + above * step, trials), trials, high_error),
    )


def with_fixed_count(k: int, rounds: int, n: int, passed: float, error: float, centre: float | None = None) -> float:
    """Each round has the same n applicants, alike or not. `centre` is as in `means_of`."""
    trials = n * rounds

    def share(low: float, high: float) -> float:
        return min(float(binomial_sold(n, low / trials, k)) / k, _least_acceptance(k, n, high / trials))

    if centre is not None:
        return share(*means_of(passed, trials, error, centre))
    return max(
        share(least_mean(passed, trials, split * error), greatest_mean(passed, trials, (1 - split) * error))
        for split in _SPLITS
    )


def with_poisson_counts(k: int, rounds: int, passed: float, error: float, everyone: bool = False) -> float:
    """It holds for all cuts at once, and is sharpest for one that k pass in a round."""
    centre, (low, high, high_error) = k * rounds, _poisson_range(k, rounds, error)
    high *= max(1.0, passed / centre)
    if everyone:
        return _poisson_acceptance(k, (greatest_mean(passed, None, high_error) if passed < centre else high) / rounds)
    return _poisson_share(k, max(0.0, low - max(0.0, centre - passed)) / rounds, high / rounds)


def with_moments(k: int, chances: tuple[float, float], means: tuple[float, float], variation: float) -> float:
    """The chance of passing and the mean count lie in these ranges.

    The count's standard deviation is at most `variation` times its mean. The chances (1, 1) stand for passing everyone.
    """
    demands = np.linspace(chances[0] * means[0], chances[1] * means[1], 257)
    variances = demands * (1 - chances[0]) + (demands * variation) ** 2
    squares = demands**2 + variances
    sold = np.where(
        squares > 2 * k * demands,
        k * demands**2 / np.maximum(squares, 1e-300),
        (demands + k - np.sqrt(variances + (demands - k) ** 2)) / 2,
    )
    # Both rise with the mean demand, so each step sets the fewest that are sold against the most that ask.
    return float((sold[:-1] / np.maximum(demands[1:], 0 if chances[0] == 1 else k)).min())


@functools.lru_cache(maxsize=64)
def _poisson_range(k: int, rounds: int, error: float) -> tuple[float, float, float]:
    """The ends for a count of k a round, and the error that went to the high one."""
    centre = k * rounds
    ranges = [
        (least_mean(centre, None, split * error), greatest_mean(centre, None, (1 - split) * error), (1 - split) * error)
        for split in _SPLITS
    ]
    return max(ranges, key=lambda ends: _poisson_share(k, ends[0] / rounds, ends[1] / rounds))


def _poisson_share(k: int, low: float, high: float) -> float:
    return min(float(poisson_sold(low, k)) / k, _poisson_acceptance(k, high))


def _poisson_acceptance(k: int, mean: float) -> float:
    return float(poisson_sold(mean, k)) / mean


def _least_acceptance(k: int, n: int, chance: float) -> float:
    """Of an applicant among n whose mean chance of passing is at most `chance`.

    AR lies above the lesser of 1 and a chord through two neighbouring points. That is concave, so binomial demand
    is its worst.
    """
    mean = n * chance
    points = np.unique(np.maximum(k - 1, mean + np.linspace(-1, 3, 41) * math.sqrt(mean + 1)).round())
    slopes = k / ((points + 1) * (points + 2))
    kinks = points - (1 - k / (points + 1)) / slopes
    whole = np.floor(kinks)
    beyond = (whole + 1 - kinks) * _excess(mean, n, whole) + (kinks - whole) * _excess(mean, n, whole + 1)
    return max(k / n, float((1 - slopes * beyond).max()))


def _levels(passed: float, trials: int | None, below: bool) -> Floats:
    """Whole numbers near `passed`, on one side. Each gives a valid bound."""
    spread = math.sqrt(passed * (1 - passed / (trials or math.inf)))
    offsets = np.append(np.arange(8.0), np.ceil(np.linspace(0.1, 1, 40) * spread))
    return np.maximum(math.ceil(passed) - 1 - offsets, 0) if below else math.floor(passed) + 1 + offsets


def _excess(mean: float, trials: int | None, levels: Floats) -> Floats:
    """E max(0, count - level) at whole levels, from tails that keep their digits however small they are."""
    at = np.maximum(levels, 1)
    if trials is None:
        excess = mean * scipy.special.gammainc(at, mean) - at * scipy.special.gammainc(at + 1, mean)
    else:
        chance, rest = mean / trials, np.maximum(trials - at, 1)
        excess = mean * scipy.special.betainc(at, rest, chance) - at * scipy.special.betainc(at + 1, rest, chance)
        excess = np.where(at < trials, excess, 0.0)
    return np.where(levels > 0, excess, mean - levels)


def _poisson_below(levels: Floats, mean: float) -> Floats:
    return np.where(levels > 0, scipy.special.gammaincc(np.maximum(levels, 1), mean), 0.0)


def _crossing(rising: Callable[[float], float], low: float, high: float) -> float:
    return float(scipy.optimize.brentq(rising, low, high, xtol=1e-12, rtol=1e-13))
