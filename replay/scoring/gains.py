"""What a rule earned beyond first come, how sure that is, and its figures in words."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.fitting.auto import block_length

_RESAMPLES, _AT_ONCE = 2000, 50
_LEAST_ROUNDS = 5
_TAILS = (0.025, 0.975)


@attrs.frozen
class Gain:
    """`amount` is in the log's units, and `share` is that over first come's value, if it has any.

    `low` and `high` bound the amount with 95% confidence, where there are rounds enough.
    """

    amount: float
    share: float | None
    low: float | None
    high: float | None

    @classmethod
    def of(cls, values: Floats, first_come: Floats) -> Gain:
        amount, base = float(values.sum() - first_come.sum()), float(first_come.sum())
        low, high = None, None
        if len(values) >= _LEAST_ROUNDS:
            sums, rounds = _resampled(np.array([values - first_come, np.ones(len(values))])).T
            low, high = np.quantile(sums / rounds * len(values), _TAILS).tolist()
        return cls(amount, amount / base if base > 0 else None, low, high)


def share_intervals(prophet: Floats, values: list[Floats]) -> list[tuple[float, float]]:
    """For each of `values`, the 95% interval of its share of the prophet's."""
    sums = _resampled(np.array([prophet, *values]))
    shares = np.divide(sums[:, 1:], sums[:, :1], out=np.ones_like(sums[:, 1:]), where=sums[:, :1] > 0)
    return list(zip(*np.quantile(shares, _TAILS, axis=0).tolist(), strict=True))


def money(value: float, sign: str = "") -> str:
    if abs(value) >= 1000 or value == round(value):
        return f"{value + 0.0:{sign},.0f}"
    return f"{value:{sign},.2f}" if abs(value) >= 1 else f"{value:{sign}.3g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _resampled(series: Floats) -> Floats:
    """The sums of each series in a circular block bootstrap over rounds, since neighbouring rounds are alike."""
    rounds, generator = series.shape[1], np.random.default_rng(0)
    block = block_length(rounds)
    block_sums = sum((np.roll(series, -shift, axis=1) for shift in range(1, block)), series)
    picks = max(1, round(rounds / block))
    draws = (generator.integers(rounds, size=(_AT_ONCE, picks)) for _ in range(_RESAMPLES // _AT_ONCE))
    return np.concatenate([block_sums[:, each].sum(axis=2).T for each in draws])
