"""Whether arrivals still pass a static threshold as often as its forecast said. docs/assured.md has the proof.

The test needs two counts and keeps nothing between looks, so it costs an offer nothing.
"""

from __future__ import annotations

import math
from typing import Literal

import attrs

from firstk.basics.checks import check_probability

FORECAST_ERROR = 0.02
"""The chance that a true forecast's range of chances misses. With the two below it makes 5% of false alarms."""
_TOO_OFTEN_ERROR, _TOO_SELDOM_ERROR = 0.02, 0.01
_CHECKPOINTS = tuple(2 ** (-step / 2) for step in range(12))
"""The numbers of arrivals from which on each bound holds, in shares of those expected to fill the pool."""
_LEAST_EVIDENCE = math.log(len(_CHECKPOINTS) / _TOO_OFTEN_ERROR)

Verdict = Literal["as_forecast", "too_often", "too_seldom", "cannot_judge"]


def _chance(thing: object) -> float:
    return check_probability(thing, "a chance of passing")


@attrs.frozen
class Passing:
    """The chance that an arrival passes the threshold, and the range that the forecast's own error leaves it."""

    chance: float = attrs.field(converter=_chance)
    low: float = attrs.field(converter=_chance)
    high: float = attrs.field(converter=_chance)


@attrs.frozen
class Drift:
    """Of `arrivals` who met the threshold, `passed` passed it, where the forecast says `expected`."""

    verdict: Verdict
    message: str
    arrivals: int = 0
    passed: int = 0
    expected: float | None = None

    @property
    def stale(self) -> bool:
        return self.verdict in ("too_often", "too_seldom")


def cannot_judge(reason: str) -> Drift:
    return Drift("cannot_judge", f"Whether the forecast still holds cannot be judged: {reason}.")


def may_be_stale(passing: Passing, arrivals: int, passed: int) -> bool:
    """Quick, and true wherever `drift_of` finds the forecast stale, since divergence is at most chi-squared."""
    if passed > arrivals * passing.high:
        chance = passing.high
    elif passed < arrivals * passing.low:
        chance = passing.low
    else:
        return False
    return (passed - arrivals * chance) ** 2 >= _LEAST_EVIDENCE * arrivals * chance * (1 - chance)


def drift_of(passing: Passing, capacity: int, arrivals: int, passed: int) -> Drift:
    """It may be asked after every arrival: the chance that a true forecast is ever called stale is at most 5%."""
    if passing.low == 1 or passing.high == 0:
        return cannot_judge(f"{'everyone' if passing.low else 'nobody'} passes this threshold, whatever comes")
    counts = arrivals, passed, arrivals * passing.chance
    seen = f"{passed:,} of {arrivals:,} passed the threshold, where {counts[2]:,.1f} were expected"
    if _beyond(passing, capacity, arrivals, passed, often=True):
        advice = "Units will go too soon: fit a stricter threshold on recent rounds, and reprice."
        return Drift("too_often", f"The forecast is stale, and arrivals pass too often: {seen}. {advice}", *counts)
    if _beyond(passing, capacity, arrivals, passed, often=False):
        advice = "Units will be left over: fit a more lenient threshold on recent rounds, and reprice."
        return Drift("too_seldom", f"The forecast is stale, and arrivals pass too seldom: {seen}. {advice}", *counts)
    if not (_beyond(passing, capacity, arrivals, arrivals, True) or _beyond(passing, capacity, arrivals, 0, False)):
        return Drift("cannot_judge", cannot_judge("too few have met the threshold").message, *counts)
    return Drift("as_forecast", f"Nothing shows that the forecast is stale: {seen}.", *counts)


def _beyond(passing: Passing, capacity: int, arrivals: int, passed: int, often: bool) -> bool:
    """Chernoff's bound at the last checkpoint, which holds for the share that passed at every later look too."""
    chance, error = (passing.high, _TOO_OFTEN_ERROR) if often else (passing.low, _TOO_SELDOM_ERROR)
    if not arrivals or not 0 < chance < 1 or (passed / arrivals > chance) != often:
        return False
    # A round of few units may go on for long after it should have filled, and only that can show too few passing.
    filling, share = max(capacity, 1 if often else 32) / chance, passed / arrivals
    since = next((point for each in _CHECKPOINTS if (point := math.ceil(min(each * filling, 1e18))) <= arrivals), 0)
    divergence = sum(own * math.log(own / its) for own, its in ((share, chance), (1 - share, 1 - chance)) if own)
    return since * divergence >= math.log(len(_CHECKPOINTS) / error)
