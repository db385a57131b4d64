"""What a result comes to in money. The report and the terminal both begin with these words."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from firstk.basics.arrays import Bools
from firstk.replay.backtesting.backtest import Backtest
from firstk.replay.scoring.gains import Gain
from firstk.replay.scoring.results import BookingReplay, Replay

_LISTED_ROUNDS = 5


@attrs.frozen
class Difference:
    label: str
    value: float
    first_come: float
    gain: float


class Summary:
    """Of a backtest it tells of the recommended rule; if that is first come, of the best other one."""

    def __init__(self, result: Replay | Backtest) -> None:
        self.backtest = result if isinstance(result, Backtest) else None
        if isinstance(result, Backtest):
            self.name = result.recommended
            others = [rule for rule in result.rules if rule not in ("first_come", "auto")]
            if self.name == "first_come" and others:
                best = max(reversed(others), key=lambda rule: result.rules[rule].value)
                self.name = best if result.estimate is None else result.estimate.rule
            self.shown = result.replays[self.name]
        else:
            self.name, self.shown = "the ledger's decisions" if result.as_recorded else result.policy.rule, result
        log = self.shown.log
        nightly = self.backtest.method == "calendar" if self.backtest else log.has_stays and log.history.clock == "date"
        self.unit = "night" if nightly else "pool" if isinstance(self.shown, BookingReplay) else "round"
        self._gains = self.shown.round_values - self.shown.round_first_come

    @property
    def headline(self) -> str:
        shown = self.shown
        who = "The ledger's decisions" if shown.as_recorded else "The policy"
        who = f"The rule {self.name}" if self.backtest else who
        if shown.policy.lower_is_better:
            verb = "accepted" if shown.as_recorded else "would have accepted"
            return f"{who} {verb} {_against(shown.gain, 'of the best applicants ')}"
        return f"{who} {'earned' if shown.as_recorded else 'would have earned'} {_against(shown.gain)}"

    @property
    def method(self) -> str:
        """How a backtest's prices were fitted."""
        assert self.backtest is not None
        if (calendar := self.backtest.calendar) is None:
            ahead = ", with look-ahead" if self.backtest.method == "look_ahead" else ""
            return f"each fitted on the {self.backtest.window} before it{ahead}"
        refits = f"refitted every {calendar.refit_every:g} days" if calendar.refit_every else "fitted once"
        return f"played by a calendar, {refits} on what was known then"

    @property
    def sentences(self) -> list[str]:
        return [*self._certainty(), *self._rounds(), *self._guests(), *self._walks()]

    @property
    def estimate(self) -> str | None:
        if self.backtest is None or (found := self.backtest.estimate) is None:
            return None
        return (
            "That is understated, as the log holds only what was sold. An estimate, not a measurement: with "
            f"{found.added:,} made-up requests for those that it lacks, {found.rule} would have earned "
            f"{_against(found.gain)}. It is as unsure as that demand is."
        )

    def extremes(self, sign: int) -> list[Difference]:
        """The rounds that won most, or with -1 those that lost most."""
        shown, order = self.shown, np.argsort(-sign * self._gains, kind="stable")[:_LISTED_ROUNDS]
        return [
            Difference(shown.labels[r], shown.round_values[r], shown.round_first_come[r], self._gains[r])
            for r in order[self._differs(sign)[order]]
        ]

    def _differs(self, sign: int) -> Bools:
        return np.asarray(sign * self._gains > 1e-9 * np.abs(self.shown.round_first_come))

    def _certainty(self) -> Iterator[str]:
        gain = self.shown.gain
        if gain.low is not None and gain.high is not None and gain.low != gain.high:
            base = self.shown.first_come
            percents = f" ({gain.low / base:+.1%} to {gain.high / base:+.1%})" if base > 0 else ""
            what = "the measured gain" if self.estimate else "the gain"
            yield f"The 95% interval of {what} is {money(gain.low, '+')} to {money(gain.high, '+')}{percents}."
        if self.backtest is not None and self.name != self.backtest.recommended and not self.backtest.estimate:
            yield "That is no lead beyond noise, so first come stays recommended."

    def _rounds(self) -> Iterator[str]:
        parts = [
            f"{verb} {money(abs(self._gains[marked].sum()))} on {_counted(int(marked.sum()), self.unit)}, most on "
            f"{self.extremes(sign)[0].label}"
            for verb, sign in (("won", 1), ("lost", -1))
            if (marked := self._differs(sign)).any()
        ]
        if parts and len(self._gains) > 1:
            yield f"It {', and '.join(parts)}."

    def _guests(self) -> Iterator[str]:
        shown = self.shown
        own, first_come = shown.play.accepted & shown.stayed, shown.first_come_accepted & shown.stayed
        each = {"night": " a night", "pool": " a unit"}.get(self.unit, "")

        def described(marked: Bools) -> str:
            sizes = shown.bookings.sizes[marked] if isinstance(shown, BookingReplay) else marked
            mean = shown.log.history.values[marked].sum() / sizes.sum()
            return f"{_counted(int(marked.sum()), 'request')} at {money(mean)}{each} on average"

        refused, taken = first_come & ~own, own & ~first_come
        parts = [f"turned away {described(refused)} that first come would have taken"] if refused.any() else []
        parts += [f"made room for {described(taken)}"] if taken.any() else []
        if parts:
            yield f"It {', and '.join(parts)}."
        if shown.returned:
            yield (
                f"Of the {shown.accepted:,} that it accepted, {shown.returned:,} gave their units back. Those pay "
                "nothing, and count for nobody, the prophet included."
            )

    def _walks(self) -> Iterator[str]:
        shown = self.shown
        if not isinstance(shown, BookingReplay) or shown.walked is None:
            return
        told = f"Overbooking walked {_counted(shown.walked, 'unit')} for a night"
        if self.backtest is not None:
            told += f", where {self.backtest.rules[self.name].predicted_walks:,.1f} were predicted"
            told += f"; first come, overbooked likewise, walked {self.backtest.rules['first_come'].walked:,}"
        yield f"{told}. All values are net of what walks cost."


def money(value: float, sign: str = "") -> str:
    if abs(value) >= 1000 or value == round(value):
        return f"{value + 0.0:{sign},.0f}"
    return f"{value:{sign},.2f}" if abs(value) >= 1 else f"{value:{sign}.3g}"


def _against(gain: Gain, what: str = "") -> str:
    if not gain.amount:
        return f"as {'many' if what else 'much'} {what}as first come, first served"
    more = "more" if gain.amount > 0 else "fewer" if what else "less"
    percent = "" if gain.share is None else f" ({gain.share:+.1%})"
    return f"{money(abs(gain.amount))} {more} {what}than first come, first served{percent}"


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
