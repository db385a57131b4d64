"""Playing rounds out of sample: each with policies fitted on the rounds before it, and on no other."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.fitting.playing.outcomes import Draws, Play
from firstk.fitting.playing.rounds import Prophet, play
from firstk.fitting.static.cuts import Cuts
from firstk.forecast import Forecast
from firstk.forecast.history import History
from firstk.policy import Policy

Fitter = Callable[[Cuts, int], Policy]

_ENDED_BY = 0.95
"""A round counts as over once it is older than the latest arrival of this share of the rounds so far."""


@attrs.frozen(eq=False)
class Scores:
    """For each round that was scored, what the prophet and each rule earned."""

    prophet: Floats
    rules: Mapping[str, Floats]

    @classmethod
    def of(cls, history: History, capacity: int, accepted: Mapping[str, Bools], lower_is_better: bool) -> Scores:
        prophet = Prophet(history, capacity, lower_is_better)
        return cls(prophet.value, {rule: prophet.score(each) for rule, each in accepted.items()})

    def share(self, rule: str) -> float:
        return float(self.rules[rule].sum() / self.prophet.sum()) if self.prophet.any() else 1.0


class Chronology:
    """What was known when each round of a history began.

    Where rounds overlap in time, that is less than the rounds before it. With `look_ahead` it is those, whole.
    """

    def __init__(self, history: History, look_ahead: bool = False) -> None:
        self.history, self.order, self.overlap = history, np.arange(len(history)), False
        """`order` has the rounds as they began."""
        if history.zeros is not None and history.times is not None:
            stamps = history.zeros[history.round_of] + history.times
            begins, ends = (each.reduceat(stamps, history.starts[:-1]) for each in (np.minimum, np.maximum))
            self.overlap = bool((np.maximum.accumulate(ends)[:-1] > begins[1:]).any())
        self._in_turn = look_ahead or not self.overlap
        if not self._in_turn:
            self.order = np.argsort(begins, kind="stable")
            # A ledger keeps the order in which arrivals came, whatever times they gave.
            self._moments, ranks = np.unique(stamps, return_inverse=True)
            self._keys = np.maximum.accumulate(history.round_of * len(self._moments) + ranks)

    def before(self, round: int, most: int, among: Bools | None = None) -> tuple[History, Ints]:
        """The latest rounds that were over, of those marked in `among`, and their rows in the history."""
        starts = self.history.starts
        rounds, stops = (self.order[:round], starts[1:]) if self._in_turn else self._over(round)
        rounds = (rounds if among is None else rounds[among[rounds]])[-most:]
        counts = stops[rounds] - starts[rounds]
        rows = np.arange(counts.sum()) + np.repeat(stops[rounds] - counts.cumsum(), counts)
        return self.history.take(rows, rounds, counts), rows

    def _over(self, round: int) -> tuple[Ints, Ints]:
        """Oldest first, and the row at which each round stood. Nobody knew then which arrival would be its last."""
        history, size = self.history, len(self._moments)
        assert history.zeros is not None and history.times is not None
        rank = self._keys[history.starts[round]] % size
        stops = self._keys.searchsorted(np.arange(len(history)) * size + rank)
        begun = np.flatnonzero(stops > history.starts[:-1])
        if not len(begun):
            return begun, stops
        usual_end = np.quantile(history.times[stops[begun] - 1], _ENDED_BY, method="higher")
        over = begun[self._moments[rank] - history.zeros[begun] > usual_end]
        return over[np.argsort(history.zeros[over], kind="stable")], stops


def rolling_plays(
    past: Chronology,
    rounds: Iterable[int],
    capacity: int,
    window: int,
    fitters: Mapping[str, Fitter],
    draws: Draws,
    lower_is_better: bool,
) -> Iterator[dict[str, tuple[Policy, Play]]]:
    """For each of `rounds`, each rule's policy and its play. With no round to fit on, every rule is first come."""
    for r in rounds:
        known, start = past.before(r, window)[0], int(past.history.starts[r])
        if len(known.values):
            cuts = Cuts(Forecast.from_history(known), lower_is_better)
            policies = {rule: fitter(cuts, capacity) for rule, fitter in fitters.items()}
        else:
            policies = dict.fromkeys(fitters, Policy.first_come(capacity, lower_is_better))
        today = past.history.window(r, r + 1)
        yield {
            rule: (policy, play(policy, today, lambda _, i, r=r, start=start: draws(r, start + i)))  # type: ignore[misc]
            for rule, policy in policies.items()
        }


def joined(plays: list[Play]) -> Play:
    return Play(np.concatenate([each.reasons for each in plays]), np.concatenate([each.thresholds for each in plays]))
