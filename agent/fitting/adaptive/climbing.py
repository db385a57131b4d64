"""Rounds whose values climb, as bids do.

The dynamic program takes values as independent, given the round's level, and each bid tops the last.
So for such rounds a second schedule is found by policy iteration on the past rounds as they ran, and
it is used if it does better on rounds that it was not fitted on.
"""

from __future__ import annotations

import numpy as np

from firstk.arrays import Bools, Floats, Ints
from firstk.history import History
from firstk.playing import play
from firstk.policy import Policy, Schedule

_STEPS, _LEVELS = 24, 40
_STEP_WIDTHS = (0.7, 2.5)
_LEVEL_WIDTH = 3.0
_ITERATIONS, _FOLDS = 6, 4
_LEAST_ROUNDS = 8
_LEAST_CLIMB = 0.5
_MOST_ARRIVALS_A_ROUND, _MOST_UNITS = 1000, 100


def better_for_climbing(schedule: Schedule, history: History, times: Floats, capacity: int) -> Schedule:
    """`schedule`, or one for climbing values where those are what the history shows and it earns more."""
    affordable = capacity <= _MOST_UNITS and history.counts.max() <= _MOST_ARRIVALS_A_ROUND
    if len(history) < _LEAST_ROUNDS or not affordable or _climb(history) < _LEAST_CLIMB:
        return schedule
    search = _Search(history, times, capacity)
    folds = np.arange(len(history)) % _FOLDS
    # One table for each width and fold, fitted without that fold; and for each width one on all rounds.
    used = np.array([folds != fold for _ in _STEP_WIDTHS for fold in range(_FOLDS + 1)])
    tables, earned = search.run(used, np.repeat(_STEP_WIDTHS, _FOLDS + 1))
    unseen = (earned * ~used).sum(axis=1).reshape(len(_STEP_WIDTHS), -1).sum(axis=1)
    accepted = play(Policy(capacity, 0.0, schedule=schedule), history, lambda r, i: 0.0).accepted
    if unseen.max() <= history.values @ accepted:
        return schedule
    table = tables[unseen.argmax() * (_FOLDS + 1) + _FOLDS]
    expected = np.sort(times).searchsorted(search.starts) / len(history)
    return Schedule(history.clock, search.starts, expected, range(1, capacity + 1), (1.0,), table[:, None].tolist())


def _climb(history: History) -> float:
    """The correlation, within rounds, between the order of arrival and the rank of the value."""
    counts = history.counts[history.round_of]
    ranks = np.empty(len(counts))
    ranks[np.lexsort((-history.places, history.values, history.round_of))] = history.places
    early, low = ((each + 0.5) / counts - 0.5 for each in (history.places, ranks))
    return float(early @ low / (early @ early + 1e-300))


class _Search:
    """Works on many tables at once: arrays are [table, arrival or round or step, units left - 1]."""

    def __init__(self, history: History, times: Floats, capacity: int) -> None:
        self._history, self._capacity = history, capacity
        self.starts = np.unique(np.quantile(times, np.arange(_STEPS) / _STEPS, method="lower"))
        self._steps = self.starts.searchsorted(times, "right") - 1
        self._grid = np.unique(
            np.append(0.0, np.quantile(history.values, np.arange(1, _LEVELS) / _LEVELS, method="lower"))
        )
        self._levels = self._grid.searchsorted(history.values, "right") - 1
        lasting = (np.flatnonzero(history.counts > place) for place in range(history.counts.max()))
        self._turns: list[tuple[Ints, Ints]] = [(rs, history.starts[rs] + place) for place, rs in enumerate(lasting)]

    def run(self, used: Bools, widths: Floats) -> tuple[Floats, Floats]:
        """The tables fitted on the `used` rounds, and what each earns in every round."""
        history, units = self._history, self._capacity
        steps, levels = np.arange(len(self.starts)), np.arange(len(self._grid))
        over_steps = np.exp(-0.5 * ((steps[:, None] - steps) / widths[:, None, None]) ** 2)
        over_levels = np.exp(-0.5 * ((levels[:, None] - levels) / (_LEVEL_WIDTH * len(levels) / _LEVELS)) ** 2)
        from_level_up = np.cumsum((over_levels / over_levels.sum(axis=0))[::-1], axis=0)[::-1]
        opening = np.quantile(history.values, max(0.0, 1 - units / history.counts.mean()))
        tables = np.full((len(used), len(steps), units), opening)
        gains = np.zeros((len(used), len(steps), len(levels), units))
        for _ in range(_ITERATIONS):
            passes = history.values[:, None] >= tables[:, self._steps]
            advantages = self._backwards(passes)[0] * self._relevance(passes) * used[:, history.round_of, None]
            gains /= 2  # older iterations still count, which keeps the tables from swinging
            np.add.at(gains, (np.arange(len(used))[:, None], self._steps, self._levels), advantages)
            smooth = (over_steps @ gains.reshape(len(used), len(steps), -1)).reshape(gains.shape)
            tables = self._grid[(from_level_up @ smooth).argmax(axis=2)]
        return tables, self._backwards(history.values[:, None] >= tables[:, self._steps])[1]

    def _backwards(self, passes: Bools) -> tuple[Floats, Floats]:
        """What accepting each arrival would have gained over rejecting it, and each round's earnings."""
        earnings = np.zeros((len(passes), len(self._history), self._capacity + 1))
        advantages = np.zeros(passes.shape)
        for rounds, rows in reversed(self._turns):
            advantages[:, rows] = self._history.values[rows, None] - np.diff(earnings[:, rounds], axis=-1)
            earnings[:, rounds, 1:] += passes[:, rows] * advantages[:, rows]
        return advantages, earnings[..., -1]

    def _relevance(self, passes: Bools) -> Floats:
        """Weights that favour the numbers of units near the one that each arrival would really meet."""
        left = np.full((len(passes), len(self._history), 1), self._capacity)
        met = np.zeros((*passes.shape[:2], 1))
        for rounds, rows in self._turns:
            met[:, rows] = now = left[:, rounds]
            left[:, rounds] -= (now > 0) & np.take_along_axis(passes[:, rows], now - 1, axis=-1)
        return np.asarray(np.exp(-np.abs(np.arange(1, self._capacity + 1) - met) / np.sqrt(self._capacity)))
