"""Rounds whose values climb, as bids do.

The dynamic program takes values as independent, given the round's level, and each bid tops the last.
So for such rounds a second schedule is found by policy iteration on the past rounds as they ran, and
it is used unless it does clearly worse on rounds that it was not fitted on.
"""

from __future__ import annotations

import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.fitting.playing.rounds import Prophet, play
from firstk.forecast.history import History
from firstk.policy import Policy, Schedule
from firstk.policy.tables import Pace, Table

_STEPS, _LEVELS = 48, 40
_STEP_WIDTH, _LEVEL_WIDTH = 1.2, 3.0
_MOST_COPIES, _MOST_CELLS = 9, 40_000
_ITERATIONS, _FOLDS = 6, 4
_LEAST_ROUNDS = 8
_LEAST_CLIMB = 0.5
_MOST_ARRIVALS_A_ROUND, _MOST_UNITS = 1000, 100


def better_for_climbing(schedule: Schedule, history: History, capacity: int) -> Schedule:
    """`schedule`, or one for climbing values where those are what the history shows and it earns more."""
    affordable = capacity <= _MOST_UNITS and history.counts.max() <= _MOST_ARRIVALS_A_ROUND
    if len(history) < _LEAST_ROUNDS or not affordable or _climb(history) < _LEAST_CLIMB:
        return schedule
    folds = np.arange(len(history)) % _FOLDS
    _, earned = _Search(history, capacity).run(folds != np.arange(_FOLDS)[:, None])
    accepted = play(Policy(capacity, 0.0, schedule=schedule), history, lambda r, i: 0.0).accepted
    lead = history.totals(history.values * accepted) - earned[folds, np.arange(len(history))]
    # `schedule` has seen these rounds and the other has not, so its lead must be more than a standard error.
    if lead.mean() > lead.std() / np.sqrt(len(lead)):
        return schedule
    more = _recombined(history, capacity)
    search = _Search(more, capacity)
    (table,), _ = search.run(np.ones((1, len(more)), bool))
    expected = np.sort(history.on_clock).searchsorted(search.starts) / len(history)
    return Schedule(
        history.clock, Table(search.starts, range(1, capacity + 1), table[:, None].tolist()), Pace(expected)
    )


def _recombined(history: History, capacity: int) -> History:
    """The rounds, and copies of them that climb to another round's level and last as long as a third.

    A few dozen rounds are too few to learn from as they are: the table would fit their accidents.
    """
    copies = min(_MOST_COPIES, _MOST_CELLS // (len(history.values) * capacity))
    generator, prophet = np.random.default_rng(0), Prophet(history, capacity)
    rounds = np.flatnonzero(history.counts)

    def swapped(amounts: Floats, sizes: Floats) -> Floats:
        factors, sized = np.ones(len(history)), rounds[sizes[rounds] > 0]
        factors[sized] = generator.permutation(sizes[sized]) / sizes[sized]
        return np.asarray(amounts * factors[history.round_of])

    levels, times = prophet.value / np.maximum(prophet.units, 1), history.times
    values = np.concatenate([history.values, *(swapped(history.values, levels) for _ in range(copies))])
    if times is not None:
        # On a clock that runs up to a date, every round ends at about the same time.
        ends = times[history.starts[1:] - 1] * (times.min() >= 0)
        times = np.concatenate([times, *(swapped(times, ends) for _ in range(copies))])
    return History(
        values, np.append(0, np.cumsum(np.tile(history.counts, copies + 1))), times=times, clock=history.clock
    )


def _climb(history: History) -> float:
    """The correlation, within rounds, between the order of arrival and the rank of the value."""
    counts = history.counts[history.round_of]
    ranks = np.empty(len(counts))
    ranks[np.lexsort((-history.places, history.values, history.round_of))] = history.places
    early, low = ((each + 0.5) / counts - 0.5 for each in (history.places, ranks))
    return float(early @ low / (early @ early + 1e-300))


class _Search:
    """Works on many tables at once: arrays are [table, arrival or round or step, units left - 1]."""

    def __init__(self, history: History, capacity: int) -> None:
        self._history, self._capacity, times = history, capacity, history.on_clock
        self.starts = np.unique(np.quantile(times, np.arange(_STEPS) / _STEPS, method="lower"))
        self._steps = self.starts.searchsorted(times, "right") - 1
        self._grid = np.unique(
            np.append(0.0, np.quantile(history.values, np.arange(1, _LEVELS) / _LEVELS, method="lower"))
        )
        self._levels = self._grid.searchsorted(history.values, "right") - 1
        lasting = (np.flatnonzero(history.counts > place) for place in range(history.counts.max()))
        self._turns: list[tuple[Ints, Ints]] = [(rs, history.starts[rs] + place) for place, rs in enumerate(lasting)]

    def run(self, used: Bools) -> tuple[Floats, Floats]:
        """The tables fitted on the `used` rounds, and what each earns in every round."""
        history, units = self._history, self._capacity
        steps, levels = np.arange(len(self.starts)), np.arange(len(self._grid))
        over_steps = np.exp(-0.5 * ((steps[:, None] - steps) / _STEP_WIDTH) ** 2)
        over_levels = np.exp(-0.5 * ((levels[:, None] - levels) / (_LEVEL_WIDTH * len(levels) / _LEVELS)) ** 2)
        from_level_up = np.cumsum((over_levels / over_levels.sum(axis=0))[::-1], axis=0)[::-1]
        opening = np.quantile(history.values, max(0.0, 1 - units / history.counts.mean()))
        tables = np.full((len(used), len(steps), units), opening)
        gains = np.zeros((len(used), len(steps), len(levels), units))
        cells = np.arange(gains.size).reshape(gains.shape)[:, self._steps, self._levels].ravel()
        for _ in range(_ITERATIONS):
            passes = history.values[:, None] >= tables[:, self._steps]
            advantages = self._backwards(passes)[0] * self._relevance(passes) * used[:, history.round_of, None]
            gains /= 2  # older iterations still count, which keeps the tables from swinging
            gains += np.bincount(cells, advantages.ravel(), gains.size).reshape(gains.shape)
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
