"""What a result comes to in money. The report and the terminal both begin with these words."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from firstk.basics.arrays import Bools
from firstk.fitting.playing.outcomes import RECORDED
from firstk.replay.backtesting.backtest import Backtest
from firstk.replay.scoring.gains import Gain, counted, money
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
        self.what_if, self.estimate = result.what_if, self.backtest.estimate if self.backtest else None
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
        if self.estimate is not None:
            return self.estimate.headline
        shown = self.shown
        who = "The ledger's decisions" if shown.as_recorded else "The policy"
        who = f"The rule {self.name}" if self.backtest else who
        if shown.policy.lower_is_better:
            verb = "accepted" if shown.as_recorded else "would have accepted"
            return f"{who} {verb} {_against(shown.gain, 'of the best applicants ')}."
        return f"{who} {'earned' if shown.as_recorded else 'would have earned'} {_against(shown.gain)}."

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
        if self.estimate is not None:
            return [*self.estimate.sentences, *self._own_sales(), *self._walks()]
        return [*self._certainty(), *self._rounds(), *self._guests(), *self._upgrades(), *self._walks()]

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
            yield f"The 95% interval of the gain is {money(gain.low, '+')} to {money(gain.high, '+')}{percents}."
        if self.backtest is not None and self.name != self.backtest.recommended:
            yield "That is no lead beyond noise, so first come stays recommended."

    def _rounds(self) -> Iterator[str]:
        parts = [
            f"{verb} {money(abs(self._gains[marked].sum()))} on {counted(int(marked.sum()), self.unit)}, most on "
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
            return f"{counted(int(marked.sum()), 'request')} at {money(mean)}{each} on average"

        refused, taken = first_come & ~own, own & ~first_come
        parts = [f"turned away {described(refused)} that first come would have taken"] if refused.any() else []
        parts += [f"made room for {described(taken)}"] if taken.any() else []
        if parts:
            yield f"It {', and '.join(parts)}."
        if recorded := int((shown.play.reasons == RECORDED).sum()):
            yield f"The owner recorded {counted(recorded, 'booking')}, which first come and the prophet have too."
        if shown.returned:
            yield (
                f"Of the {shown.accepted:,} that it accepted, {shown.returned:,} gave their units back. Those pay "
                "nothing, and count for nobody, the prophet included."
            )

    def _own_sales(self) -> Iterator[str]:
        shown = self.shown
        if (short := shown.prophet - shown.first_come) > 1e-3 * shown.prophet:
            house = isinstance(shown, BookingReplay) and shown.upgrades is not None
            yield (
                f"Even first come falls {money(short)} short of the log's sales here: "
                + "it never upgrades, or " * house
                + "at times more rooms were on the books than there are. A calendar takes those only with --overbook."
            )

    def _upgrades(self) -> Iterator[str]:
        if isinstance(self.shown, BookingReplay) and (up := self.shown.upgrades) is not None:
            yield (
                f"It gave {counted(up.stays, 'upgrade')}, for {counted(up.room_nights, 'room night')}, and those stays "
                f"earned {money(up.value)}. First come never upgrades."
            )

    def _walks(self) -> Iterator[str]:
        shown = self.shown
        if not isinstance(shown, BookingReplay) or shown.walked is None:
            return
        told = f"{counted(shown.walked, 'unit')} for a night, on {shown.walk_share:.1%} of the {self.unit}s"
        told = f"Overbooking walked {told if shown.walked else 'nobody'}"
        if self.backtest is not None:
            told += f", where {self.backtest.rules[self.name].predicted_walks:,.1f} walks were predicted"
            told += f"; first come, overbooked likewise, walked {self.backtest.rules['first_come'].walked:,}"
        free = "With no --walk-cost, a guest who is walked pays in full and costs nothing."
        yield f"{told}. {'All values are net of what walks cost.' if np.any(np.asarray(shown.walk_cost)) else free}"


def _against(gain: Gain, what: str = "") -> str:
    if not gain.amount:
        return f"as {'many' if what else 'much'} {what}as first come, first served"
    more = "more" if gain.amount > 0 else "fewer" if what else "less"
    percent = "" if gain.share is None else f" ({gain.share:+.1%})"
    return f"{money(abs(gain.amount))} {more} {what}than first come, first served{percent}"
