import math

import numpy as np
import pytest
import scipy.special as sp
import scipy.stats as st

from firstk import (
    Discrete,
    Forecast,
    Group,
    InputError,
    Observed,
    Poisson,
    Policy,
    Statistic,
    evaluate,
    fit,
    gamma,
    simulate,
)
from firstk.fitting.static.spectrum import Terms, windows


def convolved(passing):
    mass = np.ones(1)
    for p in passing:
        mass = np.convolve(mass, [1 - p, p])
    return mass


@pytest.mark.parametrize("shape", [(0.02, 5), (1, 1), (5, 0.02), (0.01, 0.01), (500, 500)], ids=str)
@pytest.mark.parametrize("n", [3, 300, 4000])
def test_demand_matches_direct_convolution(shape, n):
    passing = np.random.default_rng(n).beta(*shape, n)
    passing[:3] = [0.5, 1.0, 0.0]
    (window,) = windows(Terms(passing, np.ones(n), 0.0, ()))
    rows = window.support.astype(int)
    exact = np.pad(convolved(passing), (0, rows[-1]))
    assert np.abs(window.mass - exact[rows]).max() < 1e-13 and exact[rows].sum() > 1 - 1e-12
    heights = np.minimum(1, passing.sum() / (window.support + 1))
    for i in (0, 1, 2, n - 1):
        without = convolved(np.delete(passing, i))
        expected = without @ np.minimum(1, passing.sum() / (np.arange(n) + 1))
        assert window.expect_without(heights, passing[i : i + 1])[0] == pytest.approx(expected, abs=1e-12)


def test_uniform_closed_forms():
    forecast = Forecast([Group(st.uniform(), 100)])
    policy = fit(forecast, 10, "demand")
    found = evaluate(policy, forecast)
    assert policy.threshold == pytest.approx(0.9, abs=1e-12)
    assert found.value == pytest.approx(0.95 * st.binom(100, 0.1).expect(lambda d: np.minimum(d, 10)), rel=1e-11)
    assert (found.prophet, found.lp) == pytest.approx((sum(range(91, 101)) / 101, 9.5), rel=1e-11)


@pytest.mark.parametrize(("n", "k"), [(5, 1), (10**9, 1), (10**12, 1), (10**9, 10**6), (10**6 + 5, 10**6)])
def test_exponential_at_every_scale(n, k):
    forecast = Forecast([Group(st.expon(), n)])
    policy = fit(forecast, k)
    q, found = math.exp(-policy.threshold), evaluate(policy, forecast)
    sold = n * q * st.binom.cdf(k - 1, n - 1, q) + k * st.binom.sf(k, n, q)
    assert sold / k == pytest.approx(1 - st.poisson.pmf(k, k), abs=1e-9)
    assert found.value == pytest.approx(sold * (policy.threshold + 1), rel=1e-9)
    assert found.prophet == pytest.approx(k * (1 + sp.digamma(n + 1) - sp.digamma(k + 1)), rel=1e-9)


def test_a_tie_probability_of_one_in_a_trillion():
    policy = fit(Forecast([Group(Discrete([1], [1]), 10**12)]), 1)
    assert policy.tie_probability == pytest.approx(1e-12, rel=1e-9, abs=0)


def test_a_poisson_count_meets_gamma_where_demand_is_k():
    policy = fit(Forecast([Group(st.uniform(), Poisson(80))]), 8)
    assert (policy.threshold, policy.guarantee) == pytest.approx((0.9, gamma(8)), abs=1e-11)


@pytest.mark.parametrize("alpha", [1.01, 1.5, 3])
def test_heavy_tails(alpha):
    forecast = Forecast([Group(st.pareto(alpha), 100)])
    policy = fit(forecast, 1)
    found = evaluate(policy, forecast)
    assert found.value == pytest.approx((1 - 1 / math.e) * policy.threshold * alpha / (alpha - 1), rel=1e-8)
    assert found.prophet == pytest.approx(100 * sp.beta(100, 1 - 1 / alpha), rel=1e-8)


@pytest.mark.parametrize("distribution", [st.pareto(0.5), st.halfcauchy(), st.zipf(1.5)], ids=lambda d: d.dist.name)
def test_an_infinite_mean_has_a_threshold_and_no_values(distribution):
    forecast = Forecast([Group(distribution, 100)])
    found = evaluate(fit(forecast, 3), forecast)
    assert found.utilization == pytest.approx(gamma(3)) and found.value == math.inf and "do not exist" in found.note
    assert found.to_dict()["prophet"] is None
    for rule in ("best_static", "adaptive"):
        with pytest.raises(InputError, match="infinite"):
            fit(forecast, 3, rule)


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("loc", [0, 0.1, -2])
def test_a_scipy_lattice_equals_its_table(loc, lower):
    steps = np.arange(60)
    table = Discrete(np.maximum(steps + loc, 0), st.poisson.pmf(steps, 4))
    one, other = (Forecast([Group(each, 30)]) for each in (st.poisson(4, loc=loc), table))
    a, b = (fit(each, 4, lower_is_better=lower) for each in (one, other))
    assert (a.threshold, a.tie_probability) == pytest.approx((b.threshold, b.tie_probability))
    assert evaluate(a, one).to_dict() == pytest.approx(evaluate(b, other).to_dict())


def test_array_parameters_are_that_many_applicants():
    scales = [1, 2, 3, 5, 8.0]
    one, other = (
        Forecast([Group(st.lognorm(0.6, scale=scales), 2)]),
        Forecast([Group(st.lognorm(0.6, scale=s), 2) for s in scales]),
    )
    assert evaluate(fit(one, 3), one).to_dict() == pytest.approx(evaluate(fit(other, 3), other).to_dict())


def test_many_unlike_applicants_hit_the_target():
    distribution = st.lognorm(0.6, scale=np.random.default_rng(0).lognormal(4, 0.5, 20_000))
    mass = convolved(distribution.sf(fit(Forecast([Group(distribution)]), 200).threshold))
    assert mass @ np.minimum(1, np.arange(len(mass)) / 200) == pytest.approx(1 - st.poisson.pmf(200, 200), abs=1e-11)


def test_a_target_finer_than_a_float_is_not_claimed():
    policy = fit(Forecast([Group(st.beta(0.1, 0.1), 500)]), 2)
    assert policy.guarantee < gamma(2) and "too close" in policy.notes[0]


def test_counts_far_apart():
    forecast = Forecast([Group(st.uniform(), Observed([10, 10**9]))])
    assert evaluate(Policy(1000, 0.5), forecast).utilization == pytest.approx((5 / 1000 + 1) / 2)


def test_many_distinct_values_in_groups_stay_close_to_exact():
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=12_000)
    pooled, split = (
        Forecast([Group(values, Poisson(12))]),
        Forecast([Group(part, Poisson(6)) for part in (values[:6000], values[6000:])]),
    )
    found = evaluate(Policy(3, 1.0), split)
    assert found.prophet == pytest.approx(evaluate(Policy(3, 1.0), pooled).prophet, rel=1e-6) and "pooled" in found.note


MIXED = {
    "density and atoms": [Group(st.lognorm(0.5, scale=100), 40), Group(Discrete([80, 120], [0.7, 0.3]), 50)],
    "mass below zero": [Group(st.norm(-1, 1), 25)],
    "narrow peak": [Group(st.norm(1e6, 1), 6), Group(st.triang(0.3, scale=50), Poisson(20))],
    "unlike lattices": [Group(st.binom([3, 5, 9, 20], 0.4), 5), Group(st.geom(0.001), 2)],
    "observed": [Group(st.gamma(2), Observed([2, 10, 60])), Group(st.uniform([0, 1, 2], 3))],
}


@pytest.mark.parametrize("rule", ["utilization", "best_static"])
@pytest.mark.parametrize("name", MIXED)
def test_simulation_agrees_with_exact_evaluation(name, rule):
    forecast = Forecast(MIXED[name])
    policy = fit(forecast, 8, rule)
    exact, run = evaluate(policy, forecast), simulate(policy, forecast, 20_000, confidence=0.9999)
    for figure in ("value", "prophet", "share", "utilization", "stockout"):
        estimate = getattr(run, figure)
        slack = 2e-4 + 1e-7 * estimate.mean  # for events too rare to have come up
        assert estimate.low - slack <= getattr(exact, figure) <= estimate.high + slack, figure
    assert run.share.high - run.share.low < 0.03


def test_simulation_is_seeded():
    runs = [simulate(Policy(2, 0.5), Forecast([Group(st.uniform(), 5)]), 100, seed=seed) for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize("count", [400, Poisson(400), Observed([100, 400])], ids=str)
def test_a_statistic_that_grows_fast_meets_its_target(count):
    policy = fit(Forecast([Group(st.uniform(), count)]), 10, Statistic(lambda d: 3.0**d, 59049))
    p = 1 - policy.threshold
    generating = {
        int: (1 + 2 * p) ** 400,
        Poisson: math.exp(800 * p),
        Observed: ((1 + 2 * p) ** 100 + (1 + 2 * p) ** 400) / 2,
    }
    assert generating[type(count)] == pytest.approx(59049, rel=1e-8)


def test_a_frechet_tail_without_a_mean():
    forecast = Forecast([Group(st.invweibull(0.8), 100)])
    policy = fit(forecast, 10)
    assert evaluate(policy, forecast).value == math.inf and "infinite" in simulate(policy, forecast, 10).note


def test_draws_of_a_family_shifted_below_zero():
    forecast, policy = Forecast([Group(st.poisson(3, loc=-3.5), 8)]), Policy(8, 0)
    mean = sum(max(0, j - 3.5) * st.poisson(3).pmf(j) for j in range(60))
    assert 8 * mean in simulate(policy, forecast, confidence=0.999).value


def test_the_interval_of_a_rare_event_is_no_point():
    forecast, truth = Forecast([Group(st.expon(), 100)]), st.binom(100, math.exp(-3.4)).sf(9)
    assert sum(truth in simulate(Policy(10, 3.4), forecast, 200, seed=seed).stockout for seed in range(40)) >= 36


def test_the_prophet_on_a_wide_discrete_family():
    # The best of two draws from 0 to m - 1.
    m = 50_000
    best = evaluate(Policy(1, 0), Forecast([Group(st.randint(0, m), 2)])).prophet
    assert best == pytest.approx((m - 1) * (4 * m + 1) / (6 * m), rel=1e-10)
