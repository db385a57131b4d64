import itertools

import numpy as np
import pytest
from scipy.stats import binom, poisson

from firstk import gamma, minimize_bernoulli
from firstk.theory import assured_share, rounds_needed, sampling


@pytest.mark.parametrize("trials", [None, 40, 5000])
@pytest.mark.parametrize("passed", [0.4, 3, 17.6, 39])
def test_the_ends_are_where_the_best_convex_bound_equals_the_error(trials, passed):
    counts = np.arange(400.0)
    for end, sign in ((sampling.least_mean, 1), (sampling.greatest_mean, -1)):
        mean = end(passed, trials, 0.03)
        mass = poisson(mean).pmf(counts) if trials is None else binom(trials, mean / trials).pmf(counts)
        levels = [level for level in range(60) if sign * (passed - level) > 0]
        bounds = [mass @ np.maximum(sign * (counts - level), 0) / abs(passed - level) for level in levels]
        assert min(bounds) == pytest.approx(0.03, rel=1e-6)


@pytest.mark.parametrize(("k", "n"), [(1, 6), (2, 9), (5, 30)])
def test_the_least_chance_of_a_unit_is_a_little_below_that_of_theorem_4(k, n):
    for mean in (0.5 * k, k, 1.7 * k, 2.9 * k):
        least = minimize_bernoulli(lambda d: min(1, k / (d + 1)), lambda d: d, mean, n).value
        assert least - 0.1 < sampling._least_acceptance(k, n, mean / n) <= least + 1e-12


def test_the_bound_from_moments_holds_for_counts_of_two_sizes():
    for k, quiet, busy, often, chance in itertools.product((1, 4), (0, 9), (12, 80), (0.1, 0.6), (0.05, 0.3, 1.0)):
        mean, deviation = quiet + often * (busy - quiet), (busy - quiet) * (often * (1 - often)) ** 0.5
        demands = np.arange(busy + 1)
        mass = (1 - often) * binom(quiet, chance).pmf(demands) + often * binom(busy, chance).pmf(demands)
        lemma = mass @ np.minimum(demands, k) / max(mean * chance, k * (chance < 1))
        assert 0 < sampling.with_moments(k, (chance, chance), (mean, mean), deviation / mean) <= lemma + 1e-12
    # All or nobody is the worst case, so there it is exact.
    assert sampling.with_moments(4, (1, 1), (20, 20), 1) == pytest.approx(4 / 40)


@pytest.mark.parametrize("applicants", [None, 50])
def test_the_rounds_needed_are_the_fewest_that_will_do(applicants):
    needed = rounds_needed(10, 0.8, applicants=applicants)
    assert assured_share(10, needed - 1, applicants=applicants) < 0.8 <= assured_share(10, needed, 0.95, applicants)
    assert rounds_needed(10, gamma(10) + 1e-9, applicants=applicants) is None


def test_many_rounds_come_close_to_the_papers_share():
    assert gamma(10) - 0.002 < assured_share(10, 10**5) < gamma(10)
