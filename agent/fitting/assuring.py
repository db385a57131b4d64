"""The share that a static policy keeps of the unknown truth behind its history. docs/assured.md has the proof."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.fitting.playing.trials import Chronology
from firstk.fitting.static.cuts import Cut, Cuts
from firstk.fitting.static.guarantee import NO_RETURNS, RANDOM_ORDER, SCORES
from firstk.forecast.history import History
from firstk.policy import Assurance, Passing, Policy
from firstk.policy.drift import FORECAST_ERROR
from firstk.theory import sampling

_ALIKE = "Past and coming rounds are alike and independent, and the history holds every applicant."
_INDEPENDENT = "Applicants' values are independent of each other, from any distributions."
_FIXED_OR_POISSON = "The number of applicants is fixed, or Poisson. So short a history cannot show if it varies more."
_ONE_POPULATION = "Applicants come from one population, of any mix of kinds. Their number varies no more than"
_NONE = "No share is assured from past rounds: "
_OVERLAP = (
    f"{_NONE}they overlap in time, so the latest may be unfinished, and what moves one moves its neighbours. "
    "If yours are whole and independent all the same, name --round and --value and leave out --time."
)
_TREND = f"{_NONE}{{}} from round to round, so the next will not be like them. Keep to recent ones with --window."
_UNLIKE = (
    "But these rounds' values differ by more than chance, which breaks what that assumes: do not count on it. "
    "Fit on like rounds alone, with --window or --where."
)
_TOO_EVEN, _TOO_UNEVEN, _BEYOND_DOUBT = 0.005, 0.02, 1e-6
"""How seldom Poisson counts are taken for fixed or uneven ones, and like rounds for unlike ones."""


def with_assurance(policy: Policy, cuts: Cuts, confidence: float, by_ranks: bool) -> Policy:
    """`by_ranks` says that the rule saw ranks alone, so that without groups the counts settle how many pass."""
    history, cut = cuts.forecast.history, Cut(policy.threshold, policy.tie_probability)
    assert history is not None
    values, everyone = history.values, cut == cuts.everyone
    beyond = values < cut.threshold if policy.lower_is_better else values > cut.threshold
    passes = history.totals(beyond) + cut.tie_probability * history.totals(values == cut.threshold)
    passed, trials = min(float(passes.sum()), len(values)), len(values)
    settled = (
        by_ranks and cuts.forecast.is_iid and math.isclose(cuts.demand(cut).mean * len(history), passed, rel_tol=1e-9)
    )
    sample = _Sample(history, policy.capacity, passed, everyone, None if settled else policy.capacity * len(history))
    policy = attrs.evolve(policy, passing=Passing(passed / trials, *sample.chances(FORECAST_ERROR)))

    unlike = _unlike(history, passes)
    if obstacle := _OVERLAP if Chronology(history).overlap else _trend(history, passes, unlike):
        return attrs.evolve(policy, assurance=Assurance(len(history), confidence, notes=(obstacle,)))
    share, counts = sample.share(1 - confidence)
    assumptions = [_ALIKE, _INDEPENDENT, counts, RANDOM_ORDER, *[SCORES] * policy.lower_is_better, NO_RETURNS]
    grounds = Assurance(len(history), confidence, assumptions, [_UNLIKE] * unlike)
    return attrs.evolve(policy, assured=max(0.0, min(share, policy.guarantee or 0.0)), assurance=grounds)


@attrs.frozen
class _Sample:
    history: History
    capacity: int
    passed: float
    everyone: bool
    centre: int | None
    """Where the values had a say in how many pass."""

    def chances(self, error: float) -> tuple[float, float]:
        """The range of the true chance that an applicant passes."""
        if self.everyone:
            return 1.0, 1.0
        trials = len(self.history.values)
        low, high = sampling.means_of(self.passed, trials, error, self.centre)
        return low / trials, high / trials

    def share(self, error: float) -> tuple[float, str]:
        """With what it assumes of the counts, which is what they look like."""
        counts, k = self.history.counts, self.capacity
        rounds, n, total = len(counts), int(counts[0]), int(counts.sum())
        if (counts == n).all():
            fixed = min(1.0, k / n)
            if not self.everyone:
                fixed = sampling.with_fixed_count(k, rounds, n, self.passed, error, self.centre)
            by_chance = math.lgamma(total + 1) - rounds * math.lgamma(n + 1) - total * math.log(rounds)
            if by_chance < math.log(_TOO_EVEN):
                return fixed, f"Every round has {n:,} applicants, alike or not."
            return min(fixed, self._random(error)), _FIXED_OR_POISSON
        if _dispersion(counts.astype(np.float64)) > _TOO_UNEVEN:
            return self._random(error), f"{_ONE_POPULATION} a Poisson count, as the past counts suggest."
        # The usual upper limit of a variance. It is shown, since it is assumed and not proved.
        variance, mean = counts.var() * rounds / scipy.special.chdtri(rounds - 1, 1 - error), float(counts.mean())
        swing = math.ceil(100 * math.sqrt(variance - mean) / mean) / 100
        return self._random(error, swing**-2), (
            f"{_ONE_POPULATION} a Poisson count whose mean swings by {swing:.0%} between rounds "
            "(a negative binomial), as the past counts suggest."
        )

    def _random(self, error: float, shape: float = math.inf) -> float:
        return sampling.with_random_counts(self.capacity, len(self.history), self.passed, error, shape, self.everyone)


def _dispersion(counts: Floats) -> float:
    """The chance that Poisson counts vary as much."""
    return float(scipy.special.chdtrc(len(counts) - 1, counts.var() * len(counts) / counts.mean()))


def _unlike(history: History, passes: Floats) -> bool:
    """Whether the share that passes differs between rounds beyond doubt. The arcsine evens out its variance."""
    counts, passes = history.counts[history.counts > 0], passes[history.counts > 0]
    angles = np.arcsin(np.sqrt((passes + 3 / 8) / (counts + 3 / 4)))
    usual = np.arcsin(np.sqrt((counts * passes.sum() / counts.sum() + 3 / 8) / (counts + 3 / 4)))
    spread = float(4 * counts @ (angles - usual) ** 2)
    return len(counts) > 1 and bool(scipy.special.chdtrc(len(counts) - 1, spread) < _BEYOND_DOUBT)


def _trend(history: History, passes: Floats, unlike: bool) -> str | None:
    """Where rounds differ beyond doubt, and a straight line explains most of it."""
    counts = history.counts.astype(np.float64)
    if len(counts) < 4:
        return None
    for what, series, differs in (
        ("the share that passes", passes / np.maximum(counts, 1), unlike),
        ("the number of applicants", counts, _dispersion(counts) < _BEYOND_DOUBT),
    ):
        slope = float(np.corrcoef(np.arange(len(series)), series)[0, 1]) if differs and np.ptp(series) else 0.0
        if slope**2 > 0.5 and scipy.special.betainc(len(series) / 2 - 1, 0.5, max(0, 1 - slope**2)) < 1e-4:
            return _TREND.format(f"{what} {'rises' if slope > 0 else 'falls'}")
    return None
