import math
from collections import Counter

import numpy as np
import pytest
import scipy.stats as st
from hypothesis import given
from hypothesis import strategies as hs

from firstk import (
    Allocator,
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
    trade_off,
)
from tests.support import enumeration
from tests.support.enumeration import gamma, random_applicant

CONDITIONS = {
    "utilization": lambda d, k: min(1, d / k) - gamma(k),
    "demand": lambda d, k: d - k,
    "stockout": lambda d, k: (d >= k) - st.poisson.sf(k - 1, k),
    "balanced": lambda d, k: min(1, d / k) - min(1, k / (d + 1)),
    "adversarial": lambda d, k: min(1, d / k) - (d < k),
}
seeds = hs.integers(0, 10**6)


def group(applicant, count=1):
    return Group(Discrete(list(applicant), list(applicant.values())), count)


def instance(seed, most=6):
    rng = np.random.default_rng(seed)
    applicants = [random_applicant(rng) for _ in range(rng.integers(2, most))]
    return applicants, Forecast([group(each) for each in applicants]), int(rng.integers(1, len(applicants)))


@pytest.mark.parametrize("rule", CONDITIONS)
@pytest.mark.parametrize("seed", range(8))
def test_rules_and_values_match_enumeration(rule, seed):
    applicants, forecast, k = instance(seed)
    policy = fit(forecast, k, rule)
    value, demand = enumeration.static(applicants, k, policy.threshold, policy.tie_probability)
    found = evaluate(policy, forecast)
    assert sum(p * CONDITIONS[rule](d, k) for d, p in demand.items()) == pytest.approx(0, abs=1e-11)
    assert found.value == pytest.approx(value, rel=1e-11)
    assert found.prophet == pytest.approx(enumeration.prophet(applicants, k), rel=1e-11)
    assert found.stockout == pytest.approx(sum(p for d, p in demand.items() if d >= k), abs=1e-12)
    assert found.demand == pytest.approx(sum(p * d for d, p in demand.items()))
    by_value = sorted(((v, p) for each in applicants for v, p in each.items()), reverse=True)
    taken = np.diff(np.minimum(np.cumsum([0] + [p for _, p in by_value]), k))
    assert found.lp == pytest.approx(taken @ [v for v, _ in by_value])


@pytest.mark.parametrize("rule", CONDITIONS)
def test_lower_is_better_meets_the_same_condition(rule):
    applicants, forecast, k = instance(3)
    policy = fit(forecast, k, rule, lower_is_better=True)
    _, demand = enumeration.static(applicants, k, policy.threshold, policy.tie_probability, lower=True)
    assert sum(p * CONDITIONS[rule](d, k) for d, p in demand.items()) == pytest.approx(0, abs=1e-11)
    assert evaluate(policy, forecast).value is None


@pytest.mark.parametrize("joint", [False, True])
def test_observed_counts_are_a_mixture(joint):
    a, b, first, second = {1: 0.5, 3: 0.5}, {0: 0.3, 3: 0.3, 9: 0.4}, [0, 1, 3], [1, 0, 2]
    forecast = Forecast([group(a, Observed(first)), group(b, Observed(second))], joint_counts=joint)
    cases = list(zip(first, second, strict=True)) if joint else [(m, n) for m in first for n in second]
    policy = fit(forecast, 2)
    value, best, demand = 0, 0, Counter()
    for m, n in cases:
        one, distribution = enumeration.static([a] * m + [b] * n, 2, policy.threshold, policy.tie_probability)
        value, best = value + one / len(cases), best + enumeration.prophet([a] * m + [b] * n, 2) / len(cases)
        demand.update({d: p / len(cases) for d, p in distribution.items()})
    found = evaluate(policy, forecast)
    assert (found.value, found.prophet) == pytest.approx((value, best), rel=1e-11)
    assert found.utilization == pytest.approx(sum(p * min(1, d / 2) for d, p in demand.items()))
    assert policy.guarantee <= value / found.lp


def test_varying_counts_do_not_get_the_papers_guarantee():
    counts = [15, 20, 30, 200]
    policy = fit(Forecast([Group(st.uniform(), Observed(counts))]), 10)
    q = 1 - policy.threshold
    sold = np.mean([st.binom(n, q).expect(lambda d: np.minimum(d, 10)) for n in counts])
    assert sold / 10 == pytest.approx(gamma(10))
    assert policy.guarantee == pytest.approx(sold / (q * np.mean(counts))) and policy.guarantee < 0.5
    assert "not guaranteed" in " ".join(policy.notes)
    assert "random order" in " ".join(fit(Forecast([Group(st.uniform(), counts)]), 10, "adversarial").assumptions)


@given(seeds, hs.sampled_from([*CONDITIONS, "best_static", "first_come"]))
def test_every_guarantee_holds_against_the_lp(seed, rule):
    rng = np.random.default_rng(seed)
    counts = [int(rng.integers(1, 40)), Poisson(rng.uniform(0, 30)), Observed(rng.integers(1, 40, 4))]
    forecast = Forecast([group(random_applicant(rng), counts[rng.integers(3)]) for _ in range(rng.integers(1, 4))])
    policy = fit(forecast, int(rng.integers(1, 12)), rule)
    found = evaluate(policy, forecast)
    assert policy.guarantee * found.lp <= found.value + 1e-9
    assert found.value <= found.prophet + 1e-9 <= found.lp + 2e-9
    assert policy.assumptions and policy.proof


@given(seeds, hs.floats(0, 1))
def test_lemma_1_holds_for_any_cut(seed, tie):
    applicants, forecast, k = instance(seed, most=5)
    threshold = next(iter(applicants[0]))
    _, demand = enumeration.static(applicants, k, threshold, tie)
    bound = min(
        sum(p * min(1, d / k) for d, p in demand.items()), sum(p * min(1, k / (d + 1)) for d, p in demand.items())
    )
    found = evaluate(Policy(k, threshold, tie), forecast)
    assert found.value >= bound * found.lp - 1e-12


@given(seeds)
def test_theorems_2_and_3(seed):
    _, forecast, k = instance(seed, most=30)
    for rule, promised in (("utilization", gamma(k)), ("balanced", gamma(k)), ("demand", min(gamma(k), k / (k + 1)))):
        policy = fit(forecast, k, rule)
        assert evaluate(policy, forecast).share + 1e-12 >= policy.guarantee >= promised - 1e-12


@pytest.mark.parametrize("seed", range(6))
def test_adversarial_holds_in_the_worst_order(seed):
    applicants, forecast, k = instance(seed, most=5)
    policy, worst = fit(forecast, k, "adversarial"), 0
    for values, p in enumeration.outcomes(applicants):
        ties = values.count(policy.threshold)
        for won in range(ties + 1):
            passing = sorted([v for v in values if v > policy.threshold] + [policy.threshold] * won)
            worst += p * st.binom.pmf(won, ties, policy.tie_probability) * sum(passing[:k])
    assert worst >= policy.guarantee * enumeration.prophet(applicants, k) - 1e-12
    assert "random order" not in " ".join(policy.assumptions)


@pytest.mark.parametrize("seed", range(10))
def test_no_cut_beats_best_static(seed):
    applicants, forecast, k = instance(seed, most=5)
    best = evaluate(fit(forecast, k, "best_static"), forecast).value
    cuts = [(t, p) for t in {v for each in applicants for v in each} for p in np.linspace(0, 1, 11)]
    assert best >= max(enumeration.static(applicants, k, *cut)[0] for cut in cuts) - 1e-10


def test_best_static_on_a_density_matches_the_closed_form():
    grid = np.linspace(0, 1, 200_001)
    value = (1 - grid**10) * (1 + grid) / 2
    assert fit(Forecast([Group(st.uniform(), 10)]), 1, "best_static").threshold == pytest.approx(
        grid[value.argmax()], abs=1e-4
    )


def test_stockout_is_labelled_a_conjecture():
    assert "conjecture" in " ".join(fit(instance(1)[1], 1, "stockout").notes)


def test_everyone_passes_where_the_target_is_out_of_reach():
    few = fit(Forecast([Group(st.expon(), 3)]), 3)
    assert (few.threshold, few.tie_probability, few.guarantee) == (0, 1, 1)
    thin = fit(Forecast([Group(st.expon(), Poisson(2))]), 5, lower_is_better=True)
    assert "cannot be reached" in thin.notes[0]
    assert Allocator(thin).offer("slow", 1e300).accepted


def test_custom_statistic():
    applicants, forecast, k = instance(5)
    policy = fit(forecast, k, Statistic(math.sqrt, 1.1))
    _, demand = enumeration.static(applicants, k, policy.threshold, policy.tie_probability)
    assert sum(p * math.sqrt(d) for d, p in demand.items()) == pytest.approx(1.1, abs=1e-11)
    for bad, message in [(Statistic(lambda d: -d, 1), "non-decreasing"), (Statistic(float, -1), "nobody passes")]:
        with pytest.raises(InputError, match=message):
            fit(forecast, k, bad)


@given(seeds, hs.sampled_from([*CONDITIONS]), hs.sampled_from([math.sqrt, math.exp, lambda v: 7 + v**3]))
def test_an_increasing_transformation_leaves_the_accepted_set_alone(seed, rule, transform):
    rng = np.random.default_rng(seed)
    rounds = [rng.integers(0, 12, rng.integers(8, 30)).tolist() for _ in range(4)]

    def accepted(score):
        policy = fit(Forecast.from_history(rounds, score=score), 4, rule)
        arrivals = [(str(place), score(value)) for place, value in enumerate(rounds[0])]
        return [decision.accepted for decision in Allocator(policy, seed="s").offer_many(arrivals)]

    assert accepted(float) == accepted(transform)


def test_trade_off_runs_from_generous_to_strict():
    points = trade_off(Forecast([Group(st.uniform(), 50)]), 1)
    for point in points:
        sold = 1 - point.threshold**50
        assert (point.utilization, point.stockout, point.value) == pytest.approx(
            (sold, sold, sold * (1 + point.threshold) / 2)
        )
    assert [p.threshold for p in points] == sorted(p.threshold for p in points)


@pytest.mark.parametrize("capacity", [0, -1, 1.5, True, "3", math.nan])
def test_bad_capacity(capacity):
    with pytest.raises(InputError, match="capacity"):
        fit(instance(0)[1], capacity)


def test_rules_that_do_not_apply_are_refused():
    for options in ({"rule": "greedy"}, {"rule": "adaptive", "lower_is_better": True}, {"rule": "auto"}):
        with pytest.raises(InputError, match=options["rule"]):
            fit(instance(0)[1], 1, **options)
