from collections import Counter

import numpy as np
import pytest

from firstk.forecast.history import History
from firstk.replay import diagnose


def flagged(rounds, capacity=10):
    findings = [finding for finding in diagnose(History.of(rounds), capacity) if finding.flagged]
    assert all(finding.effect and finding.advice for finding in findings)
    return {finding.name for finding in findings}


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.pareto(1.2, rng.poisson(30)),
        lambda rng: rng.integers(0, 3, rng.poisson(6)),
        lambda rng: rng.permutation(rng.exponential(np.arange(1, 26))),
    ],
    ids=["poisson", "few and tied", "unlike applicants"],
)
def test_false_alarms_stay_at_their_stated_rate(make):
    rng = np.random.default_rng(0)
    alarms = Counter(name for _ in range(1500) for name in flagged([make(rng) for _ in range(20)]))
    assert max(alarms.values()) <= 27  # 15 are expected at 1%, and more than 27 once in 600 times


@pytest.mark.parametrize(
    ("name", "make", "rounds"),
    [
        ("order", lambda rng, r: rng.random(30) + np.linspace(0, 0.3, 30), 30),
        ("counts", lambda rng, r: rng.random(rng.poisson(30 * rng.gamma(6, 1 / 6))), 30),
        ("drift", lambda rng, r: rng.random(30) + r / 80, 30),
        ("history", lambda rng, r: rng.random(30), 3),
        ("cut_off", lambda rng, r: rng.random(min(10, rng.poisson(11))), 30),
        ("cut_off", lambda rng, r: rng.random(10), 30),
    ],
)
def test_each_departure_is_found(name, make, rounds):
    rng = np.random.default_rng(1)
    assert flagged([make(rng, r) for r in range(rounds)]) == {name}
