import numpy as np
import pytest
from scipy.stats import binom, nbinom, poisson

from firstk import gamma, minimize_bernoulli
from firstk.theory import assured_share, rounds_needed, sampling
from firstk.theory.sampling import Count

LAWS = {
    Count(): poisson,
    Count(40): lambda mean: binom(40, mean / 40),
    Count(5000): lambda mean: binom(5000, mean / 5000),
    Count(shape=30): lambda mean: nbinom(30, 30 / (30 + mean)),
}


@pytest.mark.parametrize("count", LAWS)
@pytest.mark.parametrize("passed", [0.4, 3, 17.6, 39])
def test_the_ends_are_where_the_best_convex_bound_equals_the_error(count, passed):
    counts = np.arange(400.0)
    for end, sign in ((sampling.least_mean, 1), (sampling.greatest_mean, -1)):
        mass = LAWS[count](end(passed, count, 0.03)).pmf(counts)
        levels = [level for level in range(60) if sign * (passed - level) > 0]
        bounds = [mass @ np.maximum(sign * (counts - level), 0) / abs(passed - level) for level in levels]
        assert min(bounds) == pytest.approx(0.03, rel=1e-6)


@pytest.mark.parametrize(("k", "n"), [(1, 6), (2, 9), (5, 30)])
def test_the_least_chance_of_a_unit_is_a_little_below_that_of_theorem_4(k, n):
    for mean in (0.5 * k, k, 1.7 * k, 2.9 * k):
        least = minimize_bernoulli(lambda d: min(1, k / (d + 1)), lambda d: d, mean, n).value
        assert least - 0.1 < sampling._least_acceptance(k, n, mean / n) <= least + 1e-12


def test_with_many_rounds_uneven_counts_keep_what_lemma_1_gives_them():
    demands = np.arange(400)
    sold = nbinom(4, 4 / (4 + 13)).pmf(demands) @ np.minimum(demands, 10)
    assert sold / 13 - 0.003 < sampling.with_random_counts(10, 10**6, 13e6, 0.05, shape=4) < sold / 13


@pytest.mark.parametrize("applicants", [None, 50])
def test_the_rounds_needed_are_the_fewest_that_will_do(applicants):
    needed = rounds_needed(10, 0.8, applicants=applicants)
    assert assured_share(10, needed - 1, applicants=applicants) < 0.8 <= assured_share(10, needed, 0.95, applicants)
    assert rounds_needed(10, gamma(10) + 1e-9, applicants=applicants) is None


def test_many_rounds_come_close_to_the_papers_share():
    assert gamma(10) - 0.002 < assured_share(10, 10**5) < gamma(10)
