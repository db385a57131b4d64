"""What a rule might have gained on nights whose log lacks the requests that were turned away."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Bools
from firstk.basics.times import DAY_SECONDS, day_of
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.unconstraining import cut_off_warning, unconstrain
from firstk.forecast.history import History
from firstk.replay.backtesting.calendar_run import Progress, Setup
from firstk.replay.backtesting.comparing import Comparison, by_calendars
from firstk.replay.reading.log import Log, Terms, timed
from firstk.replay.scoring.gains import Gain


@attrs.frozen
class Estimate:
    """`gain` is that of `rule` once `added` made-up requests join the scored ones. They know the future."""

    rule: str
    added: int
    gain: Gain


def estimate(log: Log, scored: Bools, compared: Comparison, setup: Setup, progress: Progress | None) -> Estimate | None:
    """A second backtest, of `adaptive` or else the best fitted rule. None unless the scored rounds are cut off."""
    fitted = {rule: each.value for rule, each in compared.replays.items() if rule != "first_come"}
    if not fitted or cut_off_warning(compared.replays["first_come"].log.stays(), setup.capacity) is None:
        return None
    rule = "adaptive" if "adaptive" in fitted else max(fitted, key=fitted.__getitem__)
    whole, rounds = _completed(log, scored, setup.capacity)
    if whole.arrivals == log.arrivals:
        return None
    played = by_calendars(whole, rounds, ["first_come", rule], attrs.evolve(setup, sold_only=True), progress)
    return Estimate(rule, whole.arrivals - log.arrivals, played.replays[rule].gain)


def _completed(log: Log, scored: Bools, capacity: int) -> tuple[Log, Bools]:
    """The log with a sample of the requests that its `scored` rounds lack, and those rounds."""
    stays, nights = log.stays(), log.nights[scored]
    added = unconstrain(stays, capacity, stays.time.max() + 1).added
    added = added.take((added.start >= nights.min()) & (added.start <= nights.max()))
    random = np.random.default_rng(0)
    added = added.take(np.repeat(np.arange(len(added)), (added.weight + random.random(len(added))).astype(np.int64)))
    # They came when the nights were full, so after the sales of their day; and they cancel as those did.
    like = stays.take(random.integers(len(stays), size=len(added)))
    waited = ((like.cancelled - like.time) / np.maximum(like.start - like.time, 1)).clip(max=1)
    cancelled = np.where(np.isinf(like.cancelled), np.inf, np.floor(added.time + waited * (added.start - added.time)))
    whole = log_of(Stays.joined([stays, attrs.evolve(added, cancelled=cancelled)]), log.source)
    whole = whole if log.has_stays else attrs.evolve(whole, terms=None)
    return whole, (whole.nights >= nights.min()) & (whole.nights <= nights.max())


def log_of(stays: Stays, source: str) -> Log:
    """With UTC as their wall clock."""
    places = np.argsort(stays.start, kind="stable")
    stays = stays.take(places)
    nights, starts = np.unique(stays.start, return_index=True)
    history = History(stays.value, np.append(starts, len(stays)), groups=stays.group, group_names=stays.group_names)
    stamps, cancelled = stays.time * DAY_SECONDS, stays.cancelled * DAY_SECONDS if stays.tracked.any() else None
    return Log(
        source,
        timed(history, stamps, None, (nights * float(DAY_SECONDS)).tolist()),
        [day_of(night).isoformat() for night in nights],
        stamps=stamps,
        terms=Terms(stays.nights, stays.quantity, cancelled),
        places=places,
    )
