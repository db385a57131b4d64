"""What past rounds prove of a cut, whatever the distributions of values. docs/assured.md has the proof.

`passed` counts the past values that pass the cut, a tied one by the tie probability.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.basics.checks import check_capacity, check_probability, check_whole
from firstk.policy.assurance import DEFAULT_CONFIDENCE, check_confidence
from firstk.theory.formulas import binomial_sold, gamma
from firstk.theory.roots import root

MOST_ROUNDS = 10**7
_SPLITS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97)
"""Shares of the chance of error that may go to the low end. The best is chosen without a look at the values."""


class Count(NamedTuple):
    """The shape of a count's distribution: binomial with `trials`, negative binomial with `shape`, else Poisson."""

    trials: float = math.inf
    shape: float = math.inf

    def excess(self, mean: float, levels: Floats) -> Floats:
        """E max(0, count - level) at whole levels, from tails that keep their digits however small they are."""
        at, beta = np.maximum(levels, 1), scipy.special.betainc
        if self.trials < math.inf:
            chance, rest = mean / self.trials, np.maximum(self.trials - at, 1)
            excess = (mean * beta(at, rest, chance) - at * beta(at + 1, rest, chance)) * (at < self.trials)
        elif self.shape < math.inf:
            chance = mean / (mean + self.shape)
            excess = mean * beta(at, self.shape + 1, chance) - at * beta(at + 1, self.shape, chance)
        else:
            excess = mean * scipy.special.gammainc(at, mean) - at * scipy.special.gammainc(at + 1, mean)
        return np.where(levels > 0, excess, mean - levels)

    def sold(self, mean: float, k: int) -> float:
        return mean - float(self.excess(mean, np.array(float(k))))

    def offsets(self, mean: float) -> Floats:
        """Whole numbers up to about a standard deviation."""
        deviation = math.sqrt(max(0.0, mean * (1 - mean / self.trials + mean / self.shape)))
        return np.append(np.arange(8.0), np.ceil(np.linspace(0.1, 1, 40) * deviation))


def assured_share(
    capacity: int, rounds: int, confidence: float = DEFAULT_CONFIDENCE, applicants: int | None = None
) -> float:
    """What the `utilization` rule keeps when it is fitted on so many rounds, in at least `confidence` of histories.

    The number of applicants in a round is Poisson, or always `applicants`.

    >>> 0.79 < assured_share(10, 28) < gamma(10)
    True
    """
    k, r = check_capacity(capacity), check_whole(rounds, "rounds", most=MOST_ROUNDS)
    error = 1 - check_confidence(confidence)
    if applicants is None:
        return with_random_counts(k, r, k * r, error)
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


def least_mean(passed: float, count: Count, error: float) -> float:
    """If the mean count of a given cut is this or less, it reaches `passed` with a chance of at most `error`."""
    levels = np.maximum(math.ceil(passed) - 1 - count.offsets(passed), 0)  # each gives a valid bound

    def chance(mean: float) -> float:
        return float((count.excess(mean, levels) / (passed - levels)).min())

    return 0.0 if passed <= 0 else root(lambda mean: chance(mean) - error, 0.0, passed)


def greatest_mean(passed: float, count: Count, error: float) -> float:
    """If the mean count of a given cut is this or more, it stays within `passed` with a chance of at most `error`."""
    if count.trials < math.inf:
        return count.trials - least_mean(count.trials - passed, count, error)
    levels, beyond = math.floor(passed) + 1 + count.offsets(passed), 2 * passed + 40

    def chance(mean: float) -> float:
        return float(((count.excess(mean, levels) + levels - mean) / (levels - passed)).min())

    while chance(beyond) > error:
        if (beyond := 4 * beyond) > 1e6 * (passed + 1):
            return math.inf
    return root(lambda mean: error - chance(mean), passed, beyond)


def means_of(passed: float, trials: int, error: float, centre: float | None = None) -> tuple[float, float]:
    """Both ends, for a cut whose count was settled before the values were seen.

    With a `centre`, for any cut: the count is rounded outwards to a grid around it, whose points share the error.
    """
    count = Count(trials)
    if centre is None:
        return least_mean(passed, count, error / 2), greatest_mean(passed, count, error / 2)
    step = math.sqrt(centre) / 2
    below, above = math.floor((passed - centre) / step), math.ceil((passed - centre) / step)
    low_error, high_error = (error / 2 / (3.2 * (1 + place**2)) for place in (below, above))
    return (
        least_mean(centre + below * step, count, low_error),
        greatest_mean(min(centre + above * step, trials), count, high_error),
    )


def with_fixed_count(k: int, rounds: int, n: int, passed: float, error: float, centre: float | None = None) -> float:
    """Each round has the same n applicants, alike or not. `centre` is as in `means_of`."""
    trials, count = n * rounds, Count(n * rounds)

    def share(low: float, high: float) -> float:
        return min(float(binomial_sold(n, low / trials, k)) / k, _least_acceptance(k, n, high / trials))

    if centre is not None:
        return share(*means_of(passed, trials, error, centre))
    return max(
        share(least_mean(passed, count, split * error), greatest_mean(passed, count, (1 - split) * error))
        for split in _SPLITS
    )


def with_random_counts(
    k: int, rounds: int, passed: float, error: float, shape: float = math.inf, everyone: bool = False
) -> float:
    """Counts are at most as spread out as a negative binomial of this `shape`. It holds for all cuts at once."""
    split = _best_split(k, rounds, error, shape)
    return _random_share(k, rounds, passed, split * error, (1 - split) * error, shape, everyone)


@functools.lru_cache(maxsize=64)
def _best_split(k: int, rounds: int, error: float, shape: float) -> float:
    """For a cut that k pass in a round."""
    return max(_SPLITS, key=lambda part: _random_share(k, rounds, k * rounds, part * error, (1 - part) * error, shape))


def _random_share(
    k: int, rounds: int, passed: float, low_error: float, high_error: float, shape: float, everyone: bool = False
) -> float:
    count, demand, centre = Count(shape=shape * rounds), Count(shape=shape), k * rounds
    high = greatest_mean(min(passed, centre) if everyone else centre, count, high_error) * max(1, passed / centre)
    chance = demand.sold(high / rounds, k) * rounds / high if high < math.inf else 0.0
    if everyone or passed <= 0:
        return chance * everyone
    pivot = gamma(k) * centre * (1 - 1e-9)  # the `utilization` rule never lets fewer pass
    halvings = max(0, math.ceil(math.log2(pivot / passed)))
    pivot, weight = pivot / 2**halvings, 0.02 / 2**halvings if halvings else 0.98
    low = least_mean(pivot, count, weight * low_error) * passed / pivot
    return min(demand.sold(low / rounds, k) / k, chance)


def _least_acceptance(k: int, n: int, chance: float) -> float:
    """Of an applicant among n whose mean chance of passing is at most `chance`.

    AR lies above the lesser of 1 and a chord through two neighbouring points. That is concave, so binomial demand
    is its worst.
    """
    mean = n * chance
    points = np.unique(np.maximum(k - 1, mean + np.linspace(-1, 3, 41) * math.sqrt(mean + 1)).round())
    slopes = k / ((points + 1) * (points + 2))
    kinks = points - (1 - k / (points + 1)) / slopes
    whole, demand = np.floor(kinks), Count(n)
    beyond = (whole + 1 - kinks) * demand.excess(mean, whole) + (kinks - whole) * demand.excess(mean, whole + 1)
    return max(k / n, float((1 - slopes * beyond).max()))
