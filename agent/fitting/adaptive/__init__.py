"""The rule `adaptive`: bid prices by the time left and the units left."""

from __future__ import annotations

from firstk.fitting.adaptive.learned import learned_schedule
from firstk.fitting.adaptive.stated import stated_schedule
from firstk.fitting.static.cuts import Cuts
from firstk.policy import Policy
from firstk.policy.schedule import DATED_CLOCKS

_NOTES = (
    "The threshold moves with the time left and the units left, so early and late applicants meet different "
    "thresholds.",
    "No worst-case guarantee is claimed for an adaptive policy.",
)


def fit_adaptive(cuts: Cuts, capacity: int) -> Policy:
    history = cuts.forecast.history
    if history is None or (history.times is None and len(history) == 1):
        schedule = stated_schedule(cuts, capacity)
    else:
        schedule = learned_schedule(history, capacity)
    opening, _ = schedule.at(None, capacity, 0.0, schedule.times[0] - 1)
    zone = history.timezone if history is not None and schedule.clock in DATED_CLOCKS else None
    return Policy(capacity, opening, 1.0, rule="adaptive", notes=_NOTES, schedule=schedule, timezone=zone)
