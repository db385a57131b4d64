"""Whether a log looks like what the guarantee assumes, in plain words."""

from __future__ import annotations

import math

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.forecast.history import History

FALSE_ALARM_RATE = 0.01
"""Of each test, on data that meets the paper's assumptions."""

ENOUGH_ROUNDS = 10
_TESTED_ARRIVALS = 200_000


@attrs.frozen
class Finding:
    """One check. Where it is `flagged`, `effect` says what that does to the guarantee and `advice` what to try."""

    name: str
    flagged: bool
    message: str
    effect: str = ""
    advice: str = ""
    p_value: float | None = None


def diagnose(history: History, capacity: int, lower_is_better: bool = False) -> list[Finding]:
    """The checks `order`, `counts`, `drift`, `history` and `cut_off`."""
    sample = history
    if (stride := math.ceil(len(history.values) / _TESTED_ARRIVALS)) > 1:
        sample = History(history.values[::stride], -(-history.starts // stride))
    _, places, ties = np.unique(sample.values, return_inverse=True, return_counts=True)
    ranks = ((np.cumsum(ties) - ties / 2) / len(places) - 0.5)[places]
    return [
        _order(sample, ranks, lower_is_better),
        _counts(history),
        _drift(sample, ranks),
        _history(history),
        _cut_off(history, capacity),
    ]


def _chi_square_tail(statistic: float, freedom: int) -> float:
    """By Wilson and Hilferty's cube root, which is within 0.001 at the 1% level, and spares replay scipy."""
    spread = 2 / (9 * freedom)
    return math.erfc(((statistic / freedom) ** (1 / 3) - 1 + spread) / math.sqrt(2 * spread)) / 2


def _order(history: History, ranks: Floats, lower_is_better: bool) -> Finding:
    """Rank correlation within rounds, against its exact variance under a random order."""
    sizes = np.maximum(history.counts, 1)
    late = (history.places + 0.5) / sizes[history.round_of] - 0.5
    high = ranks - (history.totals(ranks) / sizes)[history.round_of]
    variance = float((history.totals(late**2) * history.totals(high**2) / np.maximum(sizes - 1, 1)).sum())
    p = math.erfc(abs(late @ high) / math.sqrt(2 * variance)) if variance > 1e-20 else 1.0
    if p >= FALSE_ALARM_RATE:
        return Finding("order", False, "Values show no trend with the order of arrival.", p_value=p)
    correlation = float(late @ high / math.sqrt((late @ late) * (high @ high)))
    better_late = (correlation > 0) != lower_is_better
    return Finding(
        "order",
        True,
        f"Values {'rise' if correlation > 0 else 'fall'} through a round (rank correlation {correlation:+.2f}).",
        "The guarantee assumes a random order, so it does not hold. "
        + (
            "Units sell out before the best applicants come."
            if better_late
            else "With the best first, that may do no harm."
        ),
        (
            "With a fixed count, the rule adversarial has a guarantee for any order"
            + ("." if lower_is_better else "; the rule adaptive uses the trend.")
        )
        + " If the file is sorted by value, name its time column with --time.",
        p,
    )


def _counts(history: History) -> Finding:
    counts = history.counts
    if len(counts) < 2:
        return Finding("counts", False, "One round cannot show how much the number of applicants varies.")
    ratio = float(counts.var(ddof=1) / counts.mean())
    p = _chi_square_tail(ratio * (len(counts) - 1), len(counts) - 1)
    if p >= FALSE_ALARM_RATE:
        return Finding("counts", False, "The number of applicants varies no more than a Poisson count.", p_value=p)
    return Finding(
        "counts",
        True,
        f"The number of applicants varies {ratio:.1f} times as much as a Poisson count "
        f"({counts.min():,} to {counts.max():,} a round).",
        "The paper's guarantee needs a fixed or Poisson count. Quiet rounds leave units unsold and busy ones sell "
        "out early, so a fit on this log states a lower guarantee, for the counts observed.",
        "Fit busy and quiet rounds apart, or try the rule adaptive, which learns a round's pace.",
        p,
    )


def _drift(history: History, ranks: Floats) -> Finding:
    """The Kruskal-Wallis test."""
    rounds, total = int((history.counts > 0).sum()), float(ranks @ ranks)
    if rounds < 2 or len(ranks) == rounds:
        return Finding("drift", False, "There is too little here to compare values between rounds.")
    between = (
        float((history.totals(ranks) ** 2 / np.maximum(history.counts, 1)).sum()) / total if total > 1e-20 else 0.0
    )
    p = _chi_square_tail(between * (len(ranks) - 1), rounds - 1)
    if p >= FALSE_ALARM_RATE:
        return Finding("drift", False, "Values are alike from round to round.", p_value=p)
    beyond_chance = (between * (len(ranks) - 1) - (rounds - 1)) / (len(ranks) - rounds)
    return Finding(
        "drift",
        True,
        f"Values drift between rounds: the round explains {beyond_chance:.1%} of how their ranks vary.",
        "The guarantee assumes that every round draws from the fitted distribution, so it does not hold. "
        "One threshold is too high for cheap rounds and too low for dear ones.",
        "Refit often on recent rounds (a backtest compares windows), or try the rule adaptive.",
        p,
    )


def _history(history: History) -> Finding:
    rounds = len(history)
    if rounds >= ENOUGH_ROUNDS:
        return Finding("history", False, f"{rounds:,} rounds are enough to estimate from.")
    return Finding(
        "history",
        True,
        f"There is little history: {rounds} round{'s' * (rounds > 1)}.",
        "The guarantee takes the forecast as true, and so few rounds leave it far from that. Go by the assured share "
        "that `firstk fit` prints, which allows for its error.",
        f"Use {ENOUGH_ROUNDS} rounds or more. If the file holds several, name them with --round or --round-by.",
    )


def _cut_off(history: History, capacity: int) -> Finding:
    """Whether more rounds stop at the largest count than a Poisson count would let."""
    counts, fine = history.counts, Finding("cut_off", False, "The log does not look cut off at capacity.")
    most, mean = int(counts.max()), float(counts.mean())
    at_most = int((counts == most).sum())
    if at_most == len(counts):
        cut = most == capacity  # any other fixed count is just what the paper assumes
    else:
        expected = len(counts) * math.exp(most * math.log(mean) - mean - math.lgamma(most + 1))
        # Chernoff's bound on the chance of so many.
        surprise = at_most * math.log(at_most / max(expected, 1e-300)) - at_most + expected
        cut = at_most >= 3 and at_most > expected and surprise > -math.log(FALSE_ALARM_RATE)
    if not cut:
        return fine
    return Finding(
        "cut_off",
        True,
        f"The log looks cut off: {at_most:,} of {len(counts):,} rounds end at exactly {most:,} arrivals, "
        "and none has more.",
        "If those who were turned away are missing, demand is understated, the threshold is too low, and the "
        "guarantee and the prophet refer to the wrong applicants.",
        "Log every request, the refused ones too. A firstk ledger does.",
    )
