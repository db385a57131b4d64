"""The test of a stale forecast, looked at after every arrival until the pool is sold out."""

import numpy as np
import pytest
from scipy.stats import uniform

from firstk import Discrete, Forecast, Group, Observed, Poisson, fit
from firstk.policy import Passing
from firstk.policy.drift import drift_of, may_be_stale


def first_alarm(policy, passes):
    for arrivals, passed in enumerate(np.cumsum(passes).tolist(), 1):
        if passed == policy.capacity:
            break
        # Between passes only "too seldom" can begin, and it lasts until the next one.
        near_a_pass = passes[arrivals - 1 : arrivals + 1].any() or arrivals == len(passes)
        if near_a_pass and (drift := drift_of(policy.passing, policy.capacity, arrivals, passed)).stale:
            return drift.verdict
    return None


def alarms(factor, rounds, histories=150):
    generator, found = np.random.default_rng(3), []
    stated = fit(Forecast([Group(uniform(), 1000)]), 100)
    for _ in range(histories):
        policy = fit(Forecast.from_history(generator.random((rounds, 1000))), 100) if rounds else stated
        chance = factor * (1 - policy.threshold if factor == 1 else policy.passing.chance)
        found.append(first_alarm(policy, generator.random(1000) < chance))
    return found


@pytest.mark.parametrize("rounds", [0, 1])
def test_a_true_forecast_is_seldom_called_stale_even_from_one_round(rounds):
    assert alarms(1, rounds).count(None) >= 0.95 * 150


@pytest.mark.parametrize(("factor", "verdict"), [(2, "too_often"), (0.4, "too_seldom")])
@pytest.mark.parametrize("rounds", [0, 7])
def test_a_wrong_one_is_found_before_the_pool_sells_out(factor, verdict, rounds):
    assert alarms(factor, rounds, 60).count(verdict) >= 0.9 * 60


def test_the_quick_look_misses_no_alarm():
    passing, counts = Passing(0.3, 0.25, 0.4), [(n, passed) for n in range(90) for passed in range(n + 1)]
    stale = [each for each in counts if drift_of(passing, 20, *each).stale]
    assert len(stale) > 500 and all(may_be_stale(passing, *each) for each in stale)
    assert not may_be_stale(passing, 80, 36)


def test_it_says_where_it_cannot_judge():
    assert "too few" in drift_of(Passing(0.1, 0.1, 0.1), 100, 5, 5).message
    assert "everyone passes" in drift_of(Passing(1, 1, 1), 100, 90, 90).message
    assert drift_of(Passing(0.1, 0.1, 0.1), 100, 500, 52).verdict == "as_forecast"


def test_the_range_covers_every_mix_of_groups_that_a_round_may_get():
    groups = [Group(Discrete([9]), Observed([10, 30])), Group(Discrete([1]), Observed([70, 90]))]
    passing = fit(Forecast(groups), 20, "demand").passing
    assert (passing.low, passing.chance, passing.high) == pytest.approx((10 / 100, 20 / 100, 30 / 100))
    passing = fit(Forecast([Group(Discrete([9]), 20), Group(Discrete([1]), Poisson(80))]), 20, "demand").passing
    assert 20 / 140 < passing.low < 20 / (20 + 102) and 20 / (20 + 60) < passing.high < 20 / 60
