"""The assured share against the exact share, on worlds that are made to hurt."""

import re

import attrs
import numpy as np
import pytest
from scipy.stats import lognorm

from firstk import Forecast, InputError, Policy, fit
from firstk.forecast.history import History
from tests.support.worlds import WORLDS, assured_and_true


@pytest.mark.parametrize("name", WORLDS)
def test_the_true_share_is_seldom_below_the_assured_one(name):
    """At 80% confidence, so that few histories can tell. The soak tests have 95%, and far more of them."""
    assured, exact, true = assured_and_true(WORLDS[name], k=3, rounds=4, histories=40, confidence=0.8)
    assert np.mean(true < assured - 1e-12) <= 0.2 and (assured <= exact).all() and assured.mean() > 0.1


def test_the_figure_for_an_exact_forecast_fails_there():
    _, exact, true = assured_and_true(WORLDS["nearly equal"], k=3, rounds=4, histories=40)
    assert np.mean(true < exact) > 0.25


@pytest.mark.parametrize(("k", "rounds", "target"), [(10, 7, 0.70), (10, 28, 0.79), (100, 7, 0.89)])
@pytest.mark.parametrize("poisson", [False, True])
def test_it_is_sharp_enough_also_with_ties(k, rounds, target, poisson):
    generator = np.random.default_rng(k + rounds)
    counts = generator.poisson(8 * k, (12, rounds)) if poisson else np.full((1, rounds), 8 * k)
    histories = ([generator.integers(5, size=n) for n in each] for each in counts)
    assert np.mean([fit(Forecast.from_history(each), k).assured for each in histories]) >= target


def drawn(counts, level=lambda round: 1.0):
    generator = np.random.default_rng(1)
    return [lognorm(0.4, scale=level(place)).rvs(n, random_state=generator) for place, n in enumerate(counts)]


@pytest.mark.parametrize(
    ("counts", "assumed"),
    [([50] * 7, "Every round has 50"), ([50], "fixed, or Poisson"), ([44, 57, 50, 61, 43], "than a Poisson count, as"),
     ([20, 90, 45, 0, 150, 33, 70], "swings by"), ([30, 60, 110], "swings by")],
)  # fmt: skip
def test_any_counts_get_a_figure_with_what_it_assumes_of_them(counts, assumed):
    policy = fit(Forecast.from_history(drawn(counts)), 10)
    assert 0 < policy.assured < policy.guarantee and assumed in " ".join(policy.assurance.assumptions)
    assert policy.assured_text.startswith(f"From {len(counts)} round") and "random order" in str(policy.assurance)


def test_where_everyone_passes_the_first_k_of_n_are_kept():
    assert fit(Forecast.from_history(drawn([40] * 5)), 10, "first_come").assured == pytest.approx(10 / 40)
    assert fit(Forecast.from_history(drawn([8] * 5)), 10).assured == 1


def test_more_confidence_and_a_rule_that_chooses_by_values_assure_less():
    forecast = Forecast.from_history(drawn([60] * 9))
    usual = fit(forecast, 10, "utilization")
    chosen = fit(forecast, 10, "auto", static_only=True)
    assert chosen.decides_like(usual) and chosen.assured < usual.assured
    assert fit(forecast, 10, confidence=0.99).assured < usual.assured < fit(forecast, 10, confidence=0.8).assured
    with pytest.raises(InputError, match=r"confidence.*95"):
        fit(forecast, 10, confidence=95)


def test_scores_get_the_figure_of_their_ranks():
    rounds = drawn([60] * 9)
    scores = fit(Forecast.from_history([1 / each for each in rounds]), 10, lower_is_better=True)
    assert scores.assured == pytest.approx(fit(Forecast.from_history(rounds), 10).assured)


def test_where_nothing_is_proved_there_is_a_reason():
    steady = History.of(drawn([60] * 9), [np.linspace(0, 100, 60)] * 9)
    reasons = {
        "overlap in time": fit(Forecast.from_history(attrs.evolve(steady, zeros=np.arange(9) * 50.0)), 10),
        "passes rises.*--window": fit(Forecast.from_history(drawn([200] * 20, lambda place: 1 + place / 10)), 50),
        "applicants falls": fit(Forecast.from_history(drawn(range(300, 50, -25))), 10),
        "threshold moves": fit(Forecast.from_history(steady), 10, "adaptive"),
        "no record of a history": fit(Forecast.from_dict({"groups": [{"count": 9, "samples": [1, 2]}]}), 2),
    }
    for reason, policy in reasons.items():
        assert policy.assured is None and re.search(f"^No share is assured.*{reason}", policy.assured_text)
        assert Policy.from_dict(policy.to_dict()).assured_text == policy.assured_text
    assert fit(Forecast.from_history(attrs.evolve(steady, zeros=np.arange(9) * 101.0)), 10).assured > 0.7


def test_rounds_that_are_plainly_unlike_are_named_beside_the_figure():
    policy = fit(Forecast.from_history(drawn([200] * 10, lambda place: 1 + place % 2)), 40)
    assert "do not count on it" in policy.assured_text
    assert "count on" not in fit(Forecast.from_history(drawn([200] * 10)), 40).assured_text
