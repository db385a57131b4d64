"""scipy's random variables, each against the frozen distribution that is the same law."""

import math

import numpy as np
import pytest
import scipy.stats as st

from firstk import Forecast, Group, InputError, Policy, evaluate, fit, simulate

pytestmark = pytest.mark.skipif(not hasattr(st, "Binomial"), reason="needs scipy 1.16")

MEANS = np.linspace(50, 90, 6)
MANY = np.linspace(50, 90, 100)
TWINS = {
    "mass below zero": (lambda: st.Normal(mu=10, sigma=20), st.norm(10, 20)),
    "a table of parameters": (lambda: st.Normal(mu=MEANS.reshape(2, 3), sigma=9), st.norm(MEANS, 9)),
    "transformed": (lambda: st.exp(st.Normal(mu=4, sigma=0.5)), st.lognorm(0.5, scale=math.exp(4))),
    "truncated": (lambda: st.truncate(st.Normal(mu=50, sigma=20), 30, 60), st.truncnorm(-1, 0.5, 50, 20)),
    "made and scaled": (lambda: st.make_distribution(st.gamma)(a=2.5) * MANY, st.gamma(2.5, scale=MANY)),
    "a power law": (lambda: st.make_distribution(st.pareto)(b=1.2), st.pareto(1.2)),
    "no mean": (lambda: st.abs(st.make_distribution(st.cauchy)()), st.halfcauchy()),
    "discrete": (lambda: st.Binomial(n=10, p=MEANS / 100), st.binom(10, MEANS / 100)),
    "discrete with a long tail": (lambda: st.make_distribution(st.zipf)(a=2.5), st.zipf(2.5)),
    "mixed": (
        lambda: st.Mixture([st.Uniform(a=0, b=1), st.Uniform(a=1, b=2)], weights=[0.25, 0.75]),
        st.rv_histogram(([1, 3], [0, 1, 2]), density=True)(),
    ),
}


def figures(distribution):
    forecast = Forecast([Group(distribution, 20)])
    policy, lower = fit(forecast, 4), fit(forecast, 4, lower_is_better=True)
    found = evaluate(policy, forecast)
    assert found.utilization in simulate(policy, forecast, 200, confidence=0.9999).utilization
    return policy.threshold, policy.tie_probability, lower.threshold, found.value, found.prophet, found.lp


@pytest.mark.parametrize("name", TWINS)
def test_the_same_law_gives_the_same_figures(name):
    make, frozen = TWINS[name]
    assert figures(make()) == pytest.approx(figures(frozen), rel=1e-8)


def test_a_rare_and_narrow_part_of_a_mixture_is_not_missed():
    mixture = st.Mixture([st.Normal(mu=100, sigma=5), st.Normal(mu=1e6, sigma=1)], weights=[0.999, 0.001])
    found = evaluate(Policy.first_come(1), Forecast([Group(mixture, 1)]))
    assert found.value == pytest.approx(0.999 * 100 + 0.001 * 1e6, rel=1e-10)


def test_a_file_names_one():
    group = {"count": 20, "distribution": "Normal", "params": {"mu": [50, 70], "sigma": 9}}
    expected = fit(Forecast([Group(st.norm([50, 70], 9), 20)]), 4).threshold
    assert fit(Forecast.from_dict({"groups": [group]}), 4).threshold == pytest.approx(expected)
    with pytest.raises(InputError, match="Normal takes the params mu, sigma"):
        Forecast.from_dict({"groups": [{**group, "params": {"loc": 50}}]})


def test_missing_or_wrong_parameters_are_refused():
    with pytest.raises(InputError, match="needs its parameters"):
        Group(st.Normal)
    with pytest.raises(InputError, match=r"Normal.*does not take"):
        Group(st.Normal(mu=5, sigma=[1, -1]))
