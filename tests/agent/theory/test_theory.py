import numpy as np
import pytest
import scipy.optimize
import scipy.stats as st

from firstk import InputError, Statistic, bound_from_utilization, gamma, minimize_bernoulli, worst_case
from firstk.theory import adversarial_guarantee
from firstk.theory.bernoulli import _roots


@pytest.mark.parametrize("k", [1, 2, 49, 50, 51, 1000, 10**6])
def test_gamma(k):
    assert gamma(k) == pytest.approx(1 - st.poisson.pmf(k, k), abs=1e-12)


def test_published_bounds():
    assert [adversarial_guarantee(k) for k in (1, 2, 3)] == pytest.approx([0.5, 0.58588, 0.63092], abs=1e-5)
    found = [bound_from_utilization(10, used) for used in (0, 0.8, gamma(10), 0.95, 0.99, 1)]
    assert [each.guarantee for each in found] == pytest.approx([0, 0.8, gamma(10), 0.773885, 0.634372, 0], abs=1e-6)
    assert [each.advice for each in found] == ["lower", "lower", "keep", "raise", "raise", "raise"]


def test_a_known_count_uses_the_binomial():
    demand = st.binom(30, 0.45)
    used, chance = demand.expect(lambda d: np.minimum(1, d / 10)), demand.expect(lambda d: np.minimum(1, 10 / (d + 1)))
    assert bound_from_utilization(10, used, 30).guarantee == pytest.approx(chance)
    assert bound_from_utilization(10, 1, 30).guarantee == pytest.approx(10 / 31)
    with pytest.raises(InputError, match="cannot use more"):
        bound_from_utilization(10, 0.9, 5)


def expect(heights, probabilities):
    mass = np.ones(1)
    for p in probabilities:
        mass = np.convolve(mass, [1 - p, p])
    return mass @ heights


@pytest.mark.parametrize("seed", range(12))
def test_theorem_4_against_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    f, g = rng.normal(size=(2, n + 1))
    phi = expect(g, rng.random(n))
    best = minimize_bernoulli(f.__getitem__, g.__getitem__, phi, n)
    assert (expect(f, best.probabilities), expect(g, best.probabilities)) == pytest.approx((best.value, phi), abs=1e-9)
    constraint = {"type": "eq", "fun": lambda p: expect(g, p) - phi}
    runs = [
        scipy.optimize.minimize(
            lambda p: expect(f, p), rng.random(n), bounds=[(0, 1)] * n, constraints=constraint, tol=1e-12
        )
        for _ in range(40)
    ]
    assert best.value == pytest.approx(min(run.fun for run in runs if abs(constraint["fun"](run.x)) < 1e-9), abs=1e-6)


def test_no_solution():
    assert minimize_bernoulli(float, float, 3.5, 3) is None


def test_every_root_is_found():
    assert sorted(_roots(np.array([-0.48, 0.52, -0.48]), 1e-14)) == pytest.approx([0.4, 0.6])  # 2p(1 - p) = 0.48
    assert next(_roots(np.array([1.0, -2.0, 4.0]), 1e-14)) == pytest.approx(1 / 3, abs=1e-6)  # (3p - 1)^2 = 0


@pytest.mark.parametrize("k", [1, 4, 5])
def test_worst_case_recovers_theorems_2_and_3(k):
    assert worst_case(Statistic(lambda d: min(1, d / k), gamma(k)), k, 60) == pytest.approx(gamma(k))
    binomials = [st.binom(n, k / n).expect(lambda d: np.minimum(1, k / (d + 1))) for n in range(k + 1, 61)]
    assert worst_case(Statistic(float, k), k, 60) == pytest.approx(min(k / (k + 1), *binomials))
