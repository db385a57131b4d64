"""Playing a policy, or the prophet, over many rounds at once. A static policy is played on whole arrays,
and tests hold that to `decide`.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.core.deciding import Booking, decide
from firstk.core.records import ACCEPTING, Record
from firstk.core.state import Pool, PoolState, Summary, Terms
from firstk.core.transitions import settle
from firstk.fitting.playing.outcomes import ABOVE, BELOW, REASONS, SOLD_OUT, TIE_LOST, TIE_WON, Draws, Play
from firstk.forecast.history import History
from firstk.policy import Policy


def play(policy: Policy, history: History, draws: Draws) -> Play:
    if policy.schedule is not None:
        return play_in_turn(policy, history, draws)
    values, threshold, capacity = history.values, policy.threshold, policy.capacity
    passes = values < threshold if policy.lower_is_better else values > threshold
    reasons = np.where(passes, np.int8(ABOVE), np.int8(BELOW))
    ties = np.flatnonzero(values == threshold)
    if len(ties):
        reasons[ties] = TIE_LOST
        won = ties if policy.tie_probability == 1 else ties[:0]
        if 0 < policy.tie_probability < 1:
            won = ties[_tie_winners(policy, history, passes, ties, draws)]
        reasons[won], passes[won] = TIE_WON, True
    reasons[history.ahead(passes) >= capacity] = SOLD_OUT
    return Play(reasons, np.broadcast_to(threshold, values.shape))


def _tie_winners(policy: Policy, history: History, passes: Bools, ties: NDArray[np.intp], draws: Draws) -> list[int]:
    """Places in `ties` that win. A draw is a hash, so none is made once its round has sold out."""
    winners, room = [], policy.capacity - history.ahead(passes)[ties]
    edges = np.searchsorted(ties, history.starts)
    for r in np.flatnonzero(np.diff(edges)).tolist():
        won = 0
        for place in range(edges[r], edges[r + 1]):
            if won >= room[place]:
                break
            if draws(r, int(ties[place])) < policy.tie_probability:
                winners.append(place)
                won += 1
    return winners


def play_in_turn(
    policy: Policy, history: History, draws: Draws, returned_after: Ints | None = None, capacities: Ints | None = None
) -> Play:
    """One arrival after another, as a live pool decides.

    Whoever is accepted gives the unit back once `returned_after` arrivals of the round have come, unless that is 0.
    """
    values, places = history.values.tolist(), history.on_clock.tolist()
    backs = [0] * len(values) if returned_after is None else returned_after.tolist()
    records, uses = [], {"": 1}
    for r, (start, stop) in enumerate(itertools.pairwise(history.starts.tolist())):
        capacity = policy.capacity if capacities is None else int(capacities[r])
        terms = Terms("", policy, "", draw=lambda row, r=r: draws(r, int(row)))  # type: ignore[misc]
        pool = Pool(terms, PoolState(0, capacity, None, Summary(capacity, origin=0.0)))
        coming_back: dict[int, list[Record]] = {}
        for row in range(start, stop):
            for record in coming_back.pop(row - start, ()):
                pool = settle(pool, "release", [record], 0.0)
            (pool,) = decide({"": pool}, Booking(str(row), values[row], uses, 1), places[row])
            records.append(pool.record)
            if backs[row] and pool.record.reason in ACCEPTING:
                coming_back.setdefault(backs[row], []).append(pool.record)
    reasons = np.array([REASONS.index(record.reason) for record in records], np.int8)
    return Play(reasons, np.array([record.threshold for record in records], np.float64))


class Prophet:
    """The best `capacity` arrivals of each round. Among equals, any may stand for another."""

    def __init__(self, history: History, capacity: int | Ints, lower_is_better: bool = False) -> None:
        self._history, self._lower_is_better = history, lower_is_better
        merit = -history.values if lower_is_better else history.values
        bar, starts = np.full(len(history), -np.inf), history.starts.tolist()
        self.units = np.minimum(history.counts, capacity)
        for r in np.flatnonzero(history.counts > capacity).tolist():
            bar[r] = np.partition(merit[starts[r] : starts[r + 1]], -self.units[r])[-self.units[r]]
        bars = np.repeat(bar, history.counts)
        self._sure, self._level = merit > bars, merit == bars
        self._spare = self.units - history.totals(self._sure)
        if lower_is_better:
            self.value = self.units.astype(np.float64)
        else:
            self.value = history.totals(history.values * self._sure) + self._spare * np.maximum(bar, 0)

    def score(self, accepted: Bools) -> Floats:
        """For each round the sum of accepted values; where lower is better, how many of the best."""
        totals = self._history.totals
        if not self._lower_is_better:
            return totals(self._history.values * accepted)
        return totals(accepted & self._sure) + np.minimum(totals(accepted & self._level), self._spare)

    def picks(self, accepted: Bools) -> Bools:
        """Whom the prophet takes, choosing among equals those in `accepted` first."""
        history = self._history
        shared, others = self._level & accepted, self._level & ~accepted
        spare = np.repeat(self._spare, history.counts)
        picked = self._sure | (shared & (history.ahead(shared) < spare))
        spare -= np.repeat(history.totals(shared), history.counts)
        return np.asarray(picked | (others & (history.ahead(others) < spare)))
