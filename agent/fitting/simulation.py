"""Seeded simulation of a policy on a forecast, with applicants in random order."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy.special

from firstk.arrays import Floats, Ints
from firstk.checks import check_whole
from firstk.errors import InputError
from firstk.forecast import Forecast, Observed, Poisson
from firstk.history import History
from firstk.playing import Prophet, play
from firstk.policy import Policy

_CHUNK_ARRIVALS = 1_000_000
_MOST_APPLICANTS = 50_000_000


@attrs.frozen
class Estimate:
    """A mean over rounds with its confidence interval."""

    mean: float
    low: float
    high: float

    def __contains__(self, number: float) -> bool:
        return self.low <= number <= self.high


@attrs.frozen
class Simulation:
    """Where lower is better, `value` and `prophet` count the best k applicants instead of summing scores."""

    rounds: int
    confidence: float
    value: Estimate
    prophet: Estimate
    share: Estimate
    utilization: Estimate
    stockout: Estimate


def simulate(
    policy: Policy, forecast: Forecast, rounds: int = 10_000, *, seed: int = 0, confidence: float = 0.95
) -> Simulation:
    """Play `rounds` random rounds. The intervals are normal ones, so too narrow if the variance is infinite."""
    rounds, capacity = check_whole(rounds, "rounds", 2), policy.capacity
    if not 0 < confidence < 1:
        raise InputError(f"confidence must be between 0 and 1; got {confidence}")
    if forecast.expected_count > _MOST_APPLICANTS:
        raise InputError(f"a round of over {_MOST_APPLICANTS:,} applicants is too large to simulate")
    generator = np.random.default_rng(seed)
    chunk, parts = max(1, int(_CHUNK_ARRIVALS / max(1, forecast.expected_count))), []
    for done in range(0, rounds, chunk):
        history = draw_rounds(forecast, min(chunk, rounds - done), generator)
        if policy.schedule is not None and policy.schedule.clock != "count":
            # A forecast has no times, so arrivals follow the pace that the policy expects.
            pace = np.array(policy.schedule.expected)
            times = np.interp(generator.random(len(history.values)) * pace[-1], pace, policy.schedule.times)
            history = attrs.evolve(history, times=times[np.lexsort((times, history.round_of))])
        accepted = play(policy, history, lambda r, i: generator.random()).accepted
        prophet = Prophet(history, capacity, policy.lower_is_better)
        parts.append([prophet.score(accepted), prophet.value, history.totals(accepted)])
    value, best, sold = np.concatenate(parts, axis=1)
    z = float(scipy.special.ndtri(0.5 + confidence / 2))

    def estimate(samples: Floats) -> Estimate:
        mean, margin = float(samples.mean()), z * float(samples.std(ddof=1)) / math.sqrt(rounds)
        return Estimate(mean, mean - margin, mean + margin)

    ratio = value.sum() / best.sum() if best.any() else 1.0
    share = ratio + (value - ratio * best) / (best.mean() or 1.0)  # the delta method
    outcomes = (value, best, share, sold / capacity, (sold == capacity).astype(np.float64))
    return Simulation(rounds, confidence, *map(estimate, outcomes))


def draw_rounds(forecast: Forecast, rounds: int, generator: np.random.Generator) -> History:
    """Random rounds of a forecast, each in random order."""
    shared, values, owners = generator.random(rounds), [], []
    for group in forecast.groups:
        counts: Ints
        if isinstance(group.count, Poisson):
            counts = generator.poisson(group.count.mean, rounds)
        elif isinstance(group.count, Observed):
            picks = shared if forecast.joint_counts else generator.random(rounds)
            counts = np.array(group.count.counts)[(picks * len(group.count.counts)).astype(int)]
        else:
            counts = np.full(rounds, group.count)
        values.append(group.distribution.sample(generator, int(counts.sum())).ravel())
        owners.append(np.repeat(np.arange(rounds), counts * group.distribution.size))
    owner = np.concatenate(owners)
    shuffled = generator.permutation(len(owner))
    order = shuffled[np.argsort(owner[shuffled], kind="stable")]
    return History(np.concatenate(values)[order], np.append(0, np.cumsum(np.bincount(owner, minlength=rounds))))
