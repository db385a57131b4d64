"""The expected outcome of an adaptive policy: exact where that is possible, and labelled where it is not."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.errors import InputError
from firstk.fitting.adaptive.stated import excess_curve, survival
from firstk.fitting.playing.rounds import Prophet, play
from firstk.fitting.playing.simulation import simulate
from firstk.fitting.static.cuts import Cuts
from firstk.forecast.history import History
from firstk.policy import Policy, Schedule

_EXACT_CELLS = 1_000_000
_SIMULATED_ARRIVALS = 400_000
_MOST_ARRIVALS = 2_000_000


@attrs.frozen
class Outcome:
    """`prophet` is given where the value comes from sampled rounds, so that both come from the same ones."""

    value: float
    sold: float
    stockout: float
    prophet: float | None = None
    note: str | None = None


def adaptive_outcome(policy: Policy, schedule: Schedule, cuts: Cuts) -> Outcome:
    forecast = cuts.forecast
    counting = schedule.clock == "count" and not schedule.level.precision
    history = forecast.history
    if history is not None and schedule.clock in (history.clock, "count") and (len(history) > 1 or not counting):
        return _in_sample(policy, history)
    if (most := cuts.demand(cuts.everyone).reach) > _MOST_ARRIVALS:
        raise InputError(f"a round of up to {most:,.0f} arrivals is too large to play one by one")
    if counting and forecast.is_iid and max(forecast.expected_count, most / 4) * policy.capacity <= _EXACT_CELLS:
        return _exact(policy, schedule, cuts)
    rounds = max(2, min(50_000, round(_SIMULATED_ARRIVALS / forecast.expected_count)))
    run = simulate(policy, forecast, rounds)
    note = (
        f"No formula gives this policy's value here, so these are means of {rounds:,} simulated rounds; "
        f"its share is from {run.share.low:.1%} to {run.share.high:.1%} with 95% confidence."
    )
    return Outcome(run.value.mean, run.utilization.mean * policy.capacity, run.stockout.mean, run.prophet.mean, note)


def _in_sample(policy: Policy, history: History) -> Outcome:
    generator = np.random.default_rng(0)
    accepted = play(policy, history, lambda r, i: generator.random()).accepted
    prophet, sold = Prophet(history, policy.capacity), history.totals(accepted)
    note = (
        "These are means over the forecast's own rounds, as they ran. A policy that was fitted on them, and for "
        "the round after them, may do better or worse on new ones: see `firstk backtest`."
    )
    means = (prophet.score(accepted), sold, sold == policy.capacity, prophet.value)
    value, mean_sold, stockout, best = (float(each.mean()) for each in means)
    return Outcome(value, mean_sold, stockout, best, note)


def _exact(policy: Policy, schedule: Schedule, cuts: Cuts) -> Outcome:
    """Carry the distribution of the units left from one arrival to the next."""
    capacity, (distribution,) = policy.capacity, cuts.distributions
    counts, mass = cuts.demand(cuts.everyone).distribution()
    places = range(int(counts[-1]))
    prices = np.array([
        [schedule.at((place, 0, -1, 0, 0, 0), left, 0.0, 0.0)[0] for left in range(1, capacity + 1)]
        for place in places
    ])  # fmt: skip
    distinct, where = np.unique(prices, return_inverse=True)
    curve = excess_curve(cuts, distinct)
    passing = survival(cuts.forecast, distinct)
    for place in np.flatnonzero(np.isin(distinct, cuts.atoms(-1.0, distinct[-1] + 1, 10**7))):
        tied = distribution.at(distinct[place])
        passing[place] += 0 if tied is None else policy.tie_probability * tied[0]
    worth = np.interp(distinct, curve.values, curve.excess) + distinct * passing
    comes = np.cumsum(mass[::-1])[::-1][counts.searchsorted(places, "right")]
    left = np.append(np.zeros(capacity - 1), 1.0)
    value = sold = stockout = 0.0
    for chance, cells in zip(comes, where.reshape(prices.shape), strict=True):
        selling = left * passing[cells]
        value += chance * float(left @ worth[cells])
        sold, stockout = sold + chance * selling.sum(), stockout + chance * selling[0]
        left += np.append(selling[1:], 0.0) - selling
    return Outcome(float(value), float(sold), float(stockout))
