"""The rule `auto`: keep the default unless a backtest shows, beyond noise, that another rule earns more."""

from __future__ import annotations

import math
from collections.abc import Mapping

import attrs
import numpy as np
import scipy

from firstk.fitting.playing.trials import Chronology, Fitter, Scores, joined, rolling_plays
from firstk.forecast.history import History

DEFAULT_RULE = "utilization"
MOVING_RULES = ("adaptive", "last_year")
"""Under these, the arrivals of one round meet different prices."""
MOST_ROUNDS = 120
"""The choice rests on at most this many scored rounds, the latest."""

_LEAST_ROUNDS = 4
LARGEST_WINDOW = 28
_FALSE_SWITCH = 0.05


@attrs.frozen
class Choice:
    rule: str
    reason: str


def trial_of(
    history: History, capacity: int, fitters: Mapping[str, Fitter], lower_is_better: bool, window: int | None
) -> Scores:
    """A backtest on the latest rounds, each fitted on those that were over when it began."""
    rounds = len(history)
    size = default_window(rounds) if window is None else window
    if rounds - size < _LEAST_ROUNDS:
        return Scores(np.empty(0), {})
    first = max(size, rounds - MOST_ROUNDS)
    skipped = history.starts[first - size]
    luck = np.random.default_rng(0).random(len(history.values) - skipped)
    played = rolling_plays(
        Chronology(history),
        range(first, rounds),
        capacity,
        size,
        fitters,
        lambda r, i: luck[i - skipped],
        lower_is_better,
    )
    plays = list(played)
    accepted = {rule: joined([each[rule][1] for each in plays]).accepted for rule in fitters}
    return Scores.of(history.window(first, rounds), capacity, accepted, lower_is_better)


def choose(scores: Scores, unit: str = "rounds") -> Choice:
    """The default (or else the first static rule), unless another clearly beats it, or a moving one beats that."""
    rounds, static = len(scores.prophet), [rule for rule in scores.rules if rule not in MOVING_RULES]
    rule = DEFAULT_RULE if DEFAULT_RULE in static or not static else static[0]
    if rounds < _LEAST_ROUNDS:
        return Choice(rule, f"There are too few {unit} to compare rules, so the default stands.")
    reason = f"Over {rounds} {unit} out of sample, {rule} kept {scores.share(rule):.1%} of the prophet's value"
    rival = max(static, key=scores.share)
    if _clearly_beats(scores, rival, rule, rivals=len(static) - 1):
        rule = rival
        reason += f" and {rule} {scores.share(rule):.1%}, a lead beyond noise."
    else:
        reason += ", and no other static rule did better beyond noise." if len(static) > 1 else "."
    if moving := [each for each in MOVING_RULES if each in scores.rules]:
        rival = moving[-1] if _clearly_beats(scores, moving[-1], moving[0], rivals=1) else moving[0]
        if scores.share(moving[-1]) > scores.share(rival):
            reason += f" {moving[-1]} kept {scores.share(moving[-1]):.1%}, no lead over {rival} beyond noise."
        reason += f" {rival} kept {scores.share(rival):.1%}"
        if _clearly_beats(scores, rival, rule, rivals=1):
            return Choice(rival, f"{reason}, which beats {rule} beyond noise.")
        reason += ", no lead beyond noise, so the static rule that treats everyone alike is preferred."
    return Choice(rule, reason)


def default_window(rounds: int) -> int:
    """At most half of the history."""
    return max(1, min(LARGEST_WINDOW, rounds // 2))


def _clearly_beats(scores: Scores, rival: str, holder: str, rivals: int) -> bool:
    """A one-sided t-test on sums over blocks of rounds, since neighbouring rounds are alike."""
    lead = scores.rules[rival] - scores.rules[holder]
    if lead.sum() <= 0:
        return False
    blocks = math.ceil(len(lead) / block_length(len(lead)))
    sums = np.bincount(np.arange(len(lead)) * blocks // len(lead), lead)
    needed = scipy.special.stdtrit(blocks - 1, 1 - _FALSE_SWITCH / max(1, rivals))
    return bool(sums.mean() > needed * sums.std(ddof=1) / math.sqrt(blocks))


def block_length(rounds: int) -> int:
    return max(1, round(rounds ** (1 / 3)) if rounds >= 12 else 1)
