"""The one answer about a log that holds only sales: what a rule might have gained, and what it could lose."""

from __future__ import annotations

import math

import attrs

from firstk.basics.arrays import Bools
from firstk.calendar.demand.unconstraining import cut_off_warning
from firstk.fitting.auto import MOVING_RULES
from firstk.replay.backtesting.calendar_run import Progress, Setup
from firstk.replay.backtesting.comparing import Comparison, by_calendars
from firstk.replay.backtesting.hidden_demand import Hidden
from firstk.replay.reading import Log
from firstk.replay.scoring.gains import Gain, counted, money
from firstk.replay.scoring.results import Replay
from firstk.replay.scoring.what_if import WhatIf

_LEEWAY = 0.1
"""With --sold-only, nights may go beyond capacity by this share, or a few by more: extra beds, or walked guests."""
_FEW, _SELDOM = 0.05, 0.1
"""Of the nights."""
_MISJUDGED = 0.25
"""What no log of sales can show: hidden requests may be worth so much more or less than like ones that were sold."""


@attrs.frozen
class Estimate:
    """`gain` is that of `rule` over what the sales `earned`, once `added` made-up requests join them.

    Those know the future. The gain has no range where the log is too small to tell what was turned away.
    """

    rule: str
    added: int
    gain: Gain
    earned: float
    nights: int
    full_nights: int
    most_lost: float
    """What the rule loses if no demand was hidden."""

    @property
    def recommended(self) -> str:
        return self.rule if self.gain.low is not None and self.gain.low > 0 else "first_come"

    @property
    def headline(self) -> str:
        gain, low, high = self.gain, self.gain.low, self.gain.high
        if low is None or high is None:
            return "No gain shows: this log holds only sales, and too few for an estimate of who was turned away."
        than = f"about {roughly(abs(gain.amount))} {'more' if gain.amount > 0 else 'less'} than"
        span = f", within a range of {roughly(low, '+')} to {roughly(high, '+')}" * (low < high)
        earned = (
            f"{than} the log's sales did{self._percent(gain.amount)}"
            if gain.amount
            else "as much as the log's sales did"
        )
        return f"An estimate: the rule {self.rule} would have earned {earned}{span}."

    @property
    def reason(self) -> str:
        if self.recommended != "first_come":
            return f"Even the low end is a gain, so {self.rule} is recommended, with --sold-only."
        if self.full_nights <= _SELDOM * self.nights:
            return "The house is too seldom full to gain, so first come is recommended."
        return (
            "First come is recommended, since no gain can be relied on. A calendar with that rule logs whom it turns "
            "away, and a backtest of its ledger can then measure the gain."
        )

    @property
    def sentences(self) -> list[str]:
        full = f"{self.full_nights:,} of {counted(self.nights, 'scored night')} filled up."
        if self.added:
            full += (
                " The log lacks the requests that came after that, so the estimate makes up "
                f"{roughly(self.added)} of them, from how bookings came while there was room."
            )
        lost = f"{money(self.most_lost)}{self._percent(-self.most_lost)}" if self.most_lost else "nothing"
        return [full, f"The most that {self.rule} could lose, if no demand was hidden, is {lost}."]

    def _percent(self, amount: float) -> str:
        return f" ({amount / self.earned:+.1%})" if self.earned > 0 else ""


def roughly(amount: float, sign: str = "") -> str:
    return money(float(f"{amount:.2g}"), sign)


def estimate(
    log: Log, scored: Bools, compared: Comparison, setup: Setup, static_only: bool, progress: Progress | None
) -> Estimate | None:
    """For `adaptive`, or else the best fitted rule. None unless the scored rounds hold only sales."""
    barred = ("first_come", *MOVING_RULES * static_only)
    fitted = {rule: each.value for rule, each in compared.replays.items() if rule not in barred}
    sales = compared.replays["first_come"]
    if not fitted or not _holds_only_sales(log, sales, setup):
        return None
    rule = "adaptive" if "adaptive" in fitted else max(fitted, key=fitted.__getitem__)
    hidden, rules = Hidden.of(log, compared.played, setup), ["first_come", rule]
    told = attrs.evolve(setup, sold_only=True)
    # First come is no measure of the hotel, which may have overbooked or upgraded. All that it sold is the prophet's.
    earned, alone = sales.prophet, compared.replays[rule]
    if hidden.added and not setup.sold_only:
        alone = by_calendars(log, scored, rules, told, progress).replays[rule]
    least = round(alone.value - earned, 6)
    amount, span = least, (None, None) if hidden.full_nights else (least, least)
    if hidden.added:
        whole = by_calendars(*hidden.joined_to(log, scored), rules, told, progress).replays[rule]
        amount = round(whole.value - max(earned, whole.first_come), 6)
        span = _span(least, amount, whole.gain, hidden)
    gain = Gain(amount, amount / earned if earned > 0 else None, *span)
    return Estimate(rule, hidden.added, gain, earned, len(sales.labels), hidden.full_nights, max(0.0, -least))


def _holds_only_sales(log: Log, scored: Replay, setup: Setup) -> bool:
    """Whether all who were kept fit, or the nights pile up at capacity. A ledger has its refusals."""
    if log.recorded is not None and not log.recorded.play.accepted.all():
        return False
    stays = scored.log.stays()
    over = WhatIf.of(stays, setup.house)
    if over is None:
        return True
    if setup.sold_only and (over.beyond <= _LEEWAY * setup.rooms or over.nights_over <= _FEW * len(scored.labels)):
        return True
    return cut_off_warning(stays, setup.capacity, choices=setup.house.choices) is not None


def _span(least: float, amount: float, played: Gain, hidden: Hidden) -> tuple[float, float]:
    """The gain is concave in the hidden demand, so the line through its two known points errs on the wide side."""
    lift = abs(amount - least)
    below, above = (
        math.hypot(lift * (scale - 1), lift * _MISJUDGED, played.amount - (played.amount if end is None else end))
        for scale, end in ((hidden.low, played.low), (hidden.high, played.high))
    )
    return max(amount - below, min(least, amount)), max(amount + above, least)
