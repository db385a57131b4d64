"""How often a stated forecast's arrivals pass a cut, which a live pool checks them against."""

from __future__ import annotations

import math

import numpy as np

from firstk.fitting.static.cuts import Cut, Cuts
from firstk.forecast import Group, Observed, Poisson
from firstk.policy import Passing, Policy
from firstk.policy.drift import FORECAST_ERROR


def passing_of(policy: Policy, cuts: Cuts) -> Passing:
    """Where groups' counts are random, so is their mix, and the range holds for the mix that a round happens to get."""
    forecast, demand = cuts.forecast, cuts.demand(Cut(policy.threshold, policy.tie_probability))
    chance, groups = min(1.0, demand.mean / forecast.expected_count), forecast.groups
    if len(groups) == 1 or all(isinstance(group.count, Poisson) for group in groups):
        return Passing(chance, chance, chance)
    chances = np.array([each.mean() for each in demand.passing])
    order = np.argsort(chances)
    fewest, most = np.array([_counts(group, FORECAST_ERROR / len(groups)) for group in groups])[order].T
    chances, ends = chances[order], []
    # The mix is at its lowest with the most of those below some chance and the fewest of the others; and the reverse.
    for before, after in ((most, fewest), (fewest, most)):
        arrivals, passes = (
            after @ weights + np.append(0, np.cumsum((before - after) * weights))
            for weights in (np.ones(len(groups)), chances)
        )
        ends += (passes[arrivals > 0.5] / arrivals[arrivals > 0.5]).clip(0, 1).tolist()
    return Passing(chance, min(chance, *ends), max(chance, *ends))


def _counts(group: Group, error: float) -> tuple[float, float]:
    """The fewest and the most applicants, but for a chance of `error`; a Poisson count's by Bernstein's inequality."""
    if isinstance(group.count, Observed):
        return min(group.count.counts), max(group.count.counts)
    mean = group.each * group.distribution.size
    surprise = math.log(2 / error) if isinstance(group.count, Poisson) else 0.0
    reach = math.sqrt(2 * mean * surprise)
    return max(0.0, mean - reach), mean + reach + surprise
