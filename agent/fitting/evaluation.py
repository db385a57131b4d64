"""What a policy is worth on a forecast, worked out exactly."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from firstk.basics.checks import check_capacity, check_whole
from firstk.fitting.adaptive.evaluation import adaptive_outcome
from firstk.fitting.playing.simulation import check_pair
from firstk.fitting.static.cuts import Cut, Cuts
from firstk.fitting.static.guarantee import instance_bound
from firstk.fitting.static.values import cut_value, lp_value, prophet_value
from firstk.forecast import Forecast
from firstk.policy import Policy

_SCORES = "Where lower is better a sum of scores has no meaning, so there are no expected values."
_INFINITE = "The forecast's mean is infinite, so the expected values do not exist. The threshold does."
_POOLED = "The forecast has so many distinct values that near ones were pooled for the prophet's value."


@attrs.frozen
class Evaluation:
    """Expectations for one round. `note` says why a figure is missing, infinite or not exact.

    `value`, `prophet` and `lp` are None where lower is better, and infinite if the mean is.
    `demand` is the number who pass; for an adaptive policy, the number accepted. `stockout` is the
    chance of selling out.
    """

    value: float | None
    prophet: float | None
    lp: float | None
    utilization: float
    demand: float
    stockout: float
    note: str | None = None

    @property
    def share(self) -> float | None:
        """Of the prophet's value."""
        if self.value is None or self.prophet is None or math.isinf(self.prophet):
            return None
        return self.value / self.prophet if self.prophet else 1.0

    def to_dict(self) -> dict[str, Any]:
        """For JSON, which has no infinity: None stands in for it."""
        fields = {**attrs.asdict(self), "share": self.share}
        return {name: None if value == math.inf else value for name, value in fields.items()}


def evaluate(policy: Policy, forecast: Forecast) -> Evaluation:
    """The expected outcome when the forecast is right and applicants arrive in random order."""
    check_pair(policy, forecast)
    cuts, capacity = Cuts(forecast, policy.lower_is_better), policy.capacity
    cut = Cut(policy.threshold, policy.tie_probability)
    outcome = None if policy.schedule is None else adaptive_outcome(policy, policy.schedule, cuts)
    if outcome is None:
        demand = cuts.demand(cut)
        counts = (demand.utilization(capacity), demand.mean, demand.stockout(capacity))
    else:
        counts = (outcome.sold / capacity, outcome.sold, outcome.stockout)
    if policy.lower_is_better:
        return Evaluation(None, None, None, *counts, _SCORES)
    if math.isinf(lp := lp_value(cuts, capacity)):
        return Evaluation(math.inf, math.inf, math.inf, *counts, _INFINITE)
    if outcome is not None and outcome.prophet is not None:
        return Evaluation(outcome.value, outcome.prophet, lp, *counts, outcome.note)
    prophet, pooled = prophet_value(cuts, capacity, lp)
    value = cut_value(cuts, cut, capacity) if outcome is None else outcome.value
    return Evaluation(value, prophet, lp, *counts, _POOLED if pooled else None)


@attrs.frozen
class TradeOff:
    """One static threshold: its expected outcome, and the share of the prophet's value proved for it."""

    threshold: float
    tie_probability: float
    value: float | None
    utilization: float
    stockout: float
    demand: float
    bound: float


def trade_off(forecast: Forecast, capacity: int, points: int = 15, *, lower_is_better: bool = False) -> list[TradeOff]:
    """Static thresholds from generous to strict, over the range where the outcome changes."""
    cuts, capacity = Cuts(forecast, lower_is_better), check_capacity(capacity)
    total = forecast.expected_count
    centre = min(capacity, total)
    reach = 5.0 if forecast.counts_vary else 1 + 6 / math.sqrt(centre)
    rows = []
    for mean in np.geomspace(min(total, centre * reach), centre / reach, check_whole(points, "points", 2, 10_000)):
        cut = cuts.with_demand(float(mean))
        demand = cuts.demand(cut)
        value = None if lower_is_better else cut_value(cuts, cut, capacity)
        rows.append(
            TradeOff(
                *cut,
                None if value == math.inf else value,
                demand.utilization(capacity),
                demand.stockout(capacity),
                demand.mean,
                instance_bound(cuts, cut, capacity),
            )
        )
    return rows
