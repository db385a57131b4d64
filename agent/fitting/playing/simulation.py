"""Seeded simulation of a policy on a forecast, with applicants in random order."""

from __future__ import annotations

import math

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats, Ints
from firstk.basics.checks import check_whole
from firstk.errors import InputError, shown
from firstk.fitting.playing.rounds import Prophet, play
from firstk.forecast import Forecast, Observed, Poisson
from firstk.forecast.history import History
from firstk.policy import Policy

_CHUNK_ARRIVALS = 1_000_000
_MOST_APPLICANTS = 50_000_000
_ENDLESS = "The forecast's mean is infinite, so the means of values and their intervals say nothing."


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
    note: str | None = None


def check_pair(policy: object, forecast: object) -> None:
    if not (isinstance(policy, Policy) and isinstance(forecast, Forecast)):
        raise InputError(f"give a Policy and then a Forecast; got {shown(policy)} and {shown(forecast)}")


def simulate(
    policy: Policy, forecast: Forecast, rounds: int = 10_000, *, seed: int = 0, confidence: float = 0.95
) -> Simulation:
    """Play `rounds` random rounds. Values get normal intervals, too narrow if the variance is infinite."""
    check_pair(policy, forecast)
    if isinstance(seed, int) and seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more; got {seed}")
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
    used = estimate(sold / capacity) if np.ptp(sold) else _wilson(float(sold[0]) / capacity, rounds, z)
    stockout = _wilson(float(np.mean(sold == capacity)), rounds, z)
    endless = not policy.lower_is_better and not all(group.distribution.has_mean for group in forecast.groups)
    return Simulation(
        rounds,
        confidence,
        estimate(value),
        estimate(best),
        estimate(share),
        used,
        stockout,
        _ENDLESS if endless else None,
    )


def _wilson(share: float, rounds: int, z: float) -> Estimate:
    """Wilson's interval, which does not shrink to a point when an event was never seen."""
    pull = z * z / rounds
    centre, margin = (
        (share + pull / 2) / (1 + pull),
        math.sqrt(pull * share * (1 - share) + pull * pull / 4) / (1 + pull),
    )
    return Estimate(share, max(0.0, min(share, centre - margin)), min(1.0, max(share, centre + margin)))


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
