"""The paper's results, recomputed through `fit` and `evaluate` and set beside what it claims."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np
import scipy

from firstk.fitting import Statistic, evaluate, fit
from firstk.fitting.static.cuts import Cuts
from firstk.forecast import Discrete, Forecast, Group, Poisson
from firstk.policy import Policy
from firstk.theory.appendix_table import PRINTED
from firstk.theory.bernoulli import minimize_bernoulli
from firstk.theory.formulas import gamma

_ONE = Discrete([1.0], [1.0])
_SEARCH_INSTANCES = 300


@attrs.frozen
class Check:
    result: str
    claim: str
    found: str
    agrees: bool


def recompute() -> list[Check]:
    parts = (_gamma, _example_1, _example_2, _switch, _proposition_1, _proposition_2, _table, _conjecture)
    return [check for part in parts for check in part()]


def _share(forecast: Forecast, k: int, rule: str | Statistic) -> float:
    return evaluate(fit(forecast, k, rule), forecast).share or 0.0


def _near(result: str, claim: str, claimed: float, found: float, tolerance: float) -> Check:
    return Check(result, f"{claim} = {claimed:.6f}", f"{found:.6f}", abs(found - claimed) <= tolerance)


def _rare(value: float, chance: float, otherwise: float = 0.0) -> Discrete:
    return Discrete([otherwise, value], [1 - chance, chance])


def binomial_acceptance(k: int, n: int) -> float:
    """E AR(Bin(n, k/n)), of Figure 2: the demand rule on n like applicants."""
    cuts = Cuts(Forecast([Group(_ONE, n)]))
    return cuts.demand(cuts.with_demand(k)).acceptance(k)


def _gamma() -> Iterator[Check]:
    for k in (1, 2, 5, 10, 100):
        # Against the formula as printed, not against the function that `fit` aims at.
        printed = 1 - math.exp(k * math.log(k) - k - math.lgamma(k + 1))
        found = _share(Forecast([Group(_ONE, Poisson(50 * k))]), k, "demand")
        yield _near(f"gamma_k, k = {k}", "1 - e^-k k^k / k!", printed, found, 1e-9)


def _example_1() -> Iterator[Check]:
    n = 10**6
    for k in (1, 3, 10):
        w = float(k * scipy.special.gammaincc(k, k) / scipy.special.gammainc(k + 1, k))
        forecast = Forecast([Group(_rare(n * w, 1 / n**2, otherwise=1.0), n)])
        yield _near(
            f"Example 1, k = {k}: best threshold, n = 10^6",
            "gamma_k",
            gamma(k),
            _share(forecast, k, "best_static"),
            1e-5,
        )


def _example_2_forecast(k: int, epsilon: float = 1e-6) -> Forecast:
    return Forecast([Group(_rare(1.0, 1 - epsilon / k), k), Group(_rare(1 / epsilon**2, epsilon), 1)])


def _example_2() -> Iterator[Check]:
    for k in (1, 2, 4):
        forecast = _example_2_forecast(k)
        yield _near(f"Example 2, k = {k}: demand", "k/(k+1)", k / (k + 1), _share(forecast, k, "demand"), 1e-4)
        found = _share(forecast, k, "utilization")
        yield Check(
            f"Example 2, k = {k}: utilization",
            f"at least gamma_k = {gamma(k):.6f}",
            f"{found:.6f}",
            found >= gamma(k),
        )


def _switch() -> Iterator[Check]:
    for k in (4, 5):
        worst = min(
            _share(_example_2_forecast(k), k, "demand"),
            *(binomial_acceptance(k, n) for n in (*range(k, 200), 10**8)),
        )
        claim, claimed = ("k/(k+1)", k / (k + 1)) if k <= 4 else ("gamma_k", gamma(k))
        yield _near(f"Theorem 3, k = {k}: worst case of demand", claim, claimed, worst, 1e-6)


def _proposition_1() -> Iterator[Check]:
    n = 10**6
    for k in (1, 2, 3, 4):
        hard = (
            Forecast([Group(_ONE, n)]),
            Forecast([Group(Discrete([0.0], [1.0]), n), Group(_rare(n, 1 / n), 1)]),
            _example_2_forecast(k),
        )
        targets = k * np.array([0.25, 0.5, 0.8, 0.95, 0.99, 1, 1.01, 1.05, 1.25, 2])
        best = max(min(_share(each, k, Statistic(float, target)) for each in hard) for target in targets)
        result = f"Proposition 1, k = {k}: best of 10 demand targets"
        yield Check(result, f"below gamma_k = {gamma(k):.6f}", f"{best:.6f}", best < gamma(k))


def _random_values(generator: np.random.Generator) -> Discrete:
    size = generator.integers(1, 5)
    return Discrete(np.exp(generator.normal(0, 3, size)), generator.dirichlet(np.full(size, 0.4)))


def _least_margin(forecasts: Iterator[tuple[Forecast, int]], rule: str) -> float:
    return min(_share(forecast, k, rule) - gamma(k) for forecast, k in forecasts)


def _proposition_2() -> Iterator[Check]:
    generator = np.random.default_rng(2)
    instances = (
        (Forecast([Group(_random_values(generator), k + int(10 ** generator.uniform(0, 4)))]), k)
        for k in generator.integers(1, 5, _SEARCH_INSTANCES).tolist()
    )
    margin = _least_margin(instances, "demand")
    result = f"Proposition 2: demand on {_SEARCH_INSTANCES} IID instances, k <= 4"
    yield Check(result, "share - gamma_k >= 0", f"least {margin:.2e}", margin >= -1e-12)


def _table() -> Iterator[Check]:
    matching, rising = 0, True
    for k, row in PRINTED.items():
        found = []
        for n in range(k + 1, k + 12):
            forecast = Forecast([Group(_ONE, n)])
            policy = fit(forecast, k, "demand")
            # P(D = k) is the chance of selling k units out, less that of selling k + 1.
            one_more = Policy(k + 1, policy.threshold, policy.tie_probability)
            exactly = evaluate(policy, forecast).stockout - evaluate(one_more, forecast).stockout
            found.append((1 - k / (n + 1)) * exactly + 1 / (2 * (n + 1)))
        matching += sum(round(1e4 * phi) == printed for phi, printed in zip(found, row, strict=True))
        rising = rising and found == sorted(found)
    entries = sum(map(len, PRINTED.values()))
    text = f"{matching} match, rows {'rise' if rising else 'do not rise'}"
    yield Check(
        "Appendix table of phi_k(k + l)",
        f"{entries} entries, rows rise",
        text,
        matching == entries and rising,
    )


def _conjecture() -> Iterator[Check]:
    generator = np.random.default_rng(3)
    instances = (
        (
            Forecast(
                [Group(_random_values(generator), int(10 ** generator.uniform(0, 2.5))) for _ in range(3)]
                + [Group(_ONE, k)]
            ),
            k,
        )
        for k in generator.integers(1, 11, _SEARCH_INSTANCES).tolist()
    )
    margin = _least_margin(instances, "stockout")
    # Theorem 4 finds the least of Lemma 1's bound over all instances with up to 40 applicants.
    for k in range(2, 7):
        target = float(scipy.special.gammainc(k, k))
        for risk in (lambda d, k=k: min(1, d / k), lambda d, k=k: min(1, k / (d + 1))):
            worst = minimize_bernoulli(risk, lambda d, k=k: d >= k, target, 40)  # type: ignore[misc]
            assert worst is not None
            # A bound below gamma_k is no counterexample yet, so try the instance that it points to.
            like = Group(_rare(1.0, worst.p), worst.fractional)
            sure = Group(Discrete([1 + 1e-9], [1.0]), worst.ones)
            for extra in (Group(Discrete([1 - 1e-9], [1.0]), 10 * k), Group(_rare(1e16, 1e-8), 1)):
                margin = min(margin, _share(Forecast([like, sure, extra]), k, "stockout") - gamma(k))
    found = f"{'no' if margin >= -1e-7 else 'a'} counterexample; least share - gamma_k {margin:.2e}"
    yield Check("Stockout conjecture (a search, no proof)", "gamma_k is conjectured", found, margin >= -1e-7)
