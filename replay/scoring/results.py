"""Decisions that have been made, scored against the prophet and against first come, first served."""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.fitting.playing.outcomes import REASONS, SOLD_OUT, Play
from firstk.fitting.playing.rounds import Prophet
from firstk.policy import Policy
from firstk.replay.reading import Log
from firstk.replay.reading.bookings import Bookings
from firstk.replay.scoring.diagnostics import Finding, diagnose
from firstk.replay.scoring.gains import Gain
from firstk.replay.scoring.hindsight import Hindsight
from firstk.replay.scoring.rooming import Rooming, Upgrades, has_upgrades, without_room
from firstk.replay.scoring.what_if import WhatIf


@attrs.frozen
class Gap:
    """The prophet's value less the policy's, in three parts that add up to it.

    Each applicant whom the prophet takes and the policy missed stands either for a unit left unsold
    (the lowest of them do), or for a unit that went to somebody worse. In the second case the loss is
    their value less the mean of those worse ones, and counts under the reason that they were given.
    """

    unsold: float
    sold_out: float
    below_threshold: float


@attrs.frozen
class OverbookedGap(Gap):
    walks: float


@attrs.frozen
class Shuffled:
    """The share in random orders: its mean and the range of the middle 95%, and what the real order cost."""

    orders: int
    share: float
    low: float
    high: float
    order_cost: float


@attrs.define(eq=False, slots=False, repr=False)
class Replay:
    """Totals over all rounds. Where lower is better, values count the best k applicants accepted."""

    log: Log
    policy: Policy
    play: Play = attrs.field(alias="played")
    first_come_accepted: Bools = attrs.field(alias="first_come")
    capacities: Ints
    as_recorded: bool = False
    shuffled: Shuffled | None = attrs.field(default=None, init=False)
    what_if: WhatIf | None = attrs.field(default=None, init=False)

    def __attrs_post_init__(self) -> None:
        self.accepted, self.returned = int(self.play.accepted.sum()), int((self.play.accepted & ~self.stayed).sum())
        self.round_values, self.round_prophets, self.round_first_come = self._scores()
        self.rounds, self.arrivals, self.skipped = len(self.log.labels), self.log.arrivals, self.log.skipped
        self.value, self.prophet = float(self.round_values.sum()), float(self.round_prophets.sum())
        self.first_come = float(self.round_first_come.sum())
        self.share = self.share_of(self.value)

    @property
    def prophet_kind(self) -> str:
        return "exact"

    @property
    def labels(self) -> list[str]:
        """Of the entries of `round_values` and its like."""
        return self.log.labels

    @functools.cached_property
    def stayed(self) -> Bools:
        """Who gave the unit back is worth nothing to anyone, the prophet included."""
        recorded = self.log.recorded
        return np.ones(self.log.arrivals, bool) if recorded is None else recorded.returned_after == 0

    @property
    def within_theory(self) -> bool:
        """Whether it is the paper's setting at all: single units, under one policy a round."""
        return not (self.as_recorded and self.log.recorded is not None and self.log.recorded.steered)

    def share_of(self, value: float) -> float:
        return value / self.prophet if self.prophet else 1.0

    @functools.cached_property
    def gain(self) -> Gain:
        return Gain.of(self.round_values, self.round_first_come)

    @property
    def gap(self) -> Gap:
        parts = [float(part.sum()) for part in self._round_gaps]
        return Gap(*parts) if len(parts) == len(attrs.fields(Gap)) else OverbookedGap(*parts)

    @functools.cached_property
    def diagnostics(self) -> list[Finding]:
        if not self.within_theory:
            return []
        return diagnose(self.log.history, int(np.median(self.capacities)), self.policy.lower_is_better)

    def per_round(self) -> pl.DataFrame:
        return pl.DataFrame({
            "round": self.labels,
            "arrivals": self._counted(np.ones(self.arrivals, bool)),
            "capacity": self.capacities,
            "accepted": self._counted(self.play.accepted),
            "value": self.round_values,
            "prophet": self.round_prophets,
            "first_come": self.round_first_come,
            **{f"gap_{name}": part for name, part in zip(attrs.asdict(self.gap), self._round_gaps, strict=True)},
        })  # fmt: skip

    def per_arrival(self) -> pl.DataFrame:
        log, history, accepted = self.log, self.log.history, self.play.accepted
        ids = pl.Series(history.places + 1).cast(pl.String)
        times = {} if history.times is None else {"time": history.times}
        if log.stamps is not None:
            times = {"time": pl.Series((log.stamps * 1e6).round().astype(np.int64)).cast(pl.Datetime("us", "UTC"))}  # type: ignore[dict-item]
        return pl.DataFrame({
            "round": pl.Series(log.labels).gather(history.round_of),
            "id": ids if log.ids is None else log.ids.fill_null(ids),
            **times,
            "value": history.values,
            "threshold": pl.Series(np.array(self.play.thresholds), nan_to_null=True),
            "accepted": accepted,
            "reason": pl.Series(REASONS).gather(self.play.reasons),
            "returned": accepted & ~self.stayed,
            "prophet_takes": self._picks,
        })  # fmt: skip

    def to_dict(self) -> dict[str, Any]:
        totals = ("rounds", "arrivals", "skipped", "accepted", "returned", "value", "prophet", "first_come", "share")
        return {
            "what_if": self.what_if and self.what_if.to_dict(),
            **{name: getattr(self, name) for name in totals},
            "measure": "best_k" if self.policy.lower_is_better else "sum",
            "prophet_kind": self.prophet_kind,
            "gain": attrs.asdict(self.gain),
            "gap": attrs.asdict(self.gap),
            "shuffled": None if self.shuffled is None else attrs.asdict(self.shuffled),
            "columns": dict(self.log.columns),
            "warnings": list(self.log.warnings),
            "diagnostics": [attrs.asdict(finding) for finding in self.diagnostics],
            "per_round": self.per_round().to_dicts(),
        }

    def __repr__(self) -> str:
        return f"<Replay of {self.rounds:,} rounds: {self.value:,.2f} of {self.prophet:,.2f}, {self.share:.1%}>"

    def _scores(self) -> tuple[Floats, Floats, Floats]:
        """By round: the policy's value, the prophet's and first come's."""
        history, stayed = self.log.history, self.stayed
        history = history if stayed.all() else history.without(~stayed)
        self._prophet = prophet = Prophet(history, self.capacities, self.policy.lower_is_better)
        return prophet.score(self.play.accepted[stayed]), prophet.value, prophet.score(self.first_come_accepted[stayed])

    def _counted(self, marked: Bools) -> Ints:
        return self.log.history.totals(marked).astype(np.int64)

    @functools.cached_property
    def _picks(self) -> Bools:
        picks = np.zeros(self.arrivals, bool)
        picks[self.stayed] = self._prophet.picks(self.play.accepted[self.stayed])
        return picks

    @functools.cached_property
    def _round_gaps(self) -> list[Floats]:
        history, rows = self.log.history, np.flatnonzero(self._picks != (self.play.accepted & self.stayed))
        missed = self._picks[rows]
        worth = missed.astype(np.float64) if self.policy.lower_is_better else history.values[rows]
        merit = history.values[rows] * (-1 if self.policy.lower_is_better else 1)
        rounds = history.starts.searchsorted(rows, "right") - 1
        return self._split(rows, rounds, np.where(missed, 1.0, -1.0), worth, merit)

    def _split(self, rows: Ints, rounds: Ints, missed: Floats, worth: Floats, merit: Floats) -> list[Floats]:
        """The parts of `Gap` by round. Of each row, the prophet takes `missed` more units than the policy did."""
        order = np.lexsort((merit, rounds))
        rounds, missed, worth = rounds[order], missed[order], worth[order]
        late = self.play.reasons[rows[order]] == SOLD_OUT

        def total(amounts: Floats) -> Floats:
            return np.bincount(rounds, amounts, len(self.labels)).astype(np.float64)

        missed, extra = np.maximum(missed, 0), np.maximum(-missed, 0)
        spare, mean_extra = total(missed - extra), total(extra * worth) / np.maximum(total(extra), 1e-300)
        lower = missed.cumsum() - missed
        unsold = (spare[rounds] - lower + lower[rounds.searchsorted(rounds)]).clip(0, missed)
        loss = (missed - unsold) * (worth - mean_extra[rounds])
        # With stays, the policy may fill a night better than the prophet does.
        return [total(unsold * worth) + np.minimum(spare, 0) * mean_extra, total(loss * late), total(loss * ~late)]


@attrs.define(eq=False, slots=False, repr=False)
class BookingReplay(Replay):
    """Of stays and parties. A booking's value is spread over its units, so each night or pool has its part.

    `capacities` has an entry for each of those. A unit that is kept beyond capacity is walked, at `walk_cost`;
    in a house, only if no room of its type or above is free.
    """

    bookings: Bookings
    _hindsight: Hindsight = attrs.field(alias="prophet")
    walk_cost: float | Floats | None = None
    as_recorded: bool = False
    rooming: Rooming | None = None

    @property
    def prophet_kind(self) -> str:
        return "exact" if self._hindsight.exact else "LP bound"

    @functools.cached_property
    def rates(self) -> Floats:
        """Each arrival's value for a unit and a night."""
        return self.log.history.values / self.bookings.sizes

    @functools.cached_property
    def round_walked(self) -> Floats:
        return self._walked(self.play.accepted, upgraded=True)

    @property
    def walked(self) -> int | None:
        """None unless it overbooks."""
        return None if self.walk_cost is None else int(self.round_walked.sum())

    @property
    def walk_share(self) -> float | None:
        """Of the nights, those with a walk."""
        return None if self.walk_cost is None else float((self.round_walked > 0).mean())

    @property
    def upgrades(self) -> Upgrades | None:
        """None unless it is a house in which some type may be given another."""
        return self.upgrades_among(True) if self.rooming and has_upgrades(self.rooming.house) else None

    def upgrades_among(self, marked: Bools | bool) -> Upgrades:
        assert self.rooming is not None
        up = marked & self.stayed & (self.rooming.given != self.rooming.asked)
        return Upgrades(int(up.sum()), int(self.bookings.sizes[up].sum()), float(self.log.history.values[up].sum()))

    @property
    def labels(self) -> list[str]:
        return self.bookings.pools

    @functools.cached_property
    def stayed(self) -> Bools:
        return self.bookings.kept

    @property
    def within_theory(self) -> bool:
        return False

    def filled(self, accepted: Bools) -> Floats:
        """By night, the units of those arrivals that were kept."""
        return self.bookings.by_pool(accepted & self.stayed)

    def per_round(self) -> pl.DataFrame:
        table = super().per_round().with_columns(units=self.filled(self.play.accepted).astype(np.int64))
        return table if self.walked is None else table.with_columns(walked=self.round_walked.astype(np.int64))

    def per_arrival(self) -> pl.DataFrame:
        table, terms = super().per_arrival(), self.log.terms
        table = table if terms is None else table.with_columns(nights=terms.nights, quantity=terms.quantity)
        if (rooming := self.rooming) is None:
            return table
        asked, given = (pl.Series(rooming.house.types).gather(each) for each in (rooming.asked, rooming.given))
        return table.with_columns(type=asked, given=pl.when("accepted").then(given))

    def to_dict(self) -> dict[str, Any]:
        upgrades = self.upgrades and attrs.asdict(self.upgrades)
        more = {"walked": self.walked, "walk_share": self.walk_share, "upgrades": upgrades}
        return {**super().to_dict(), **{name: each for name, each in more.items() if each is not None}}

    def _scores(self) -> tuple[Floats, Floats, Floats]:
        own, prophet, first_come = (
            self.bookings.by_pool(self.rates * taken * self.stayed)
            for taken in (self.play.accepted, self._hindsight.taken, self.first_come_accepted)
        )
        if not self.as_recorded:  # beside a ledger, first come keeps within capacity
            first_come -= self._cost_of(self._walked(self.first_come_accepted, upgraded=False))
        return own - self._cost_of(self.round_walked), prophet, first_come

    def _walked(self, accepted: Bools, upgraded: bool) -> Floats:
        if self.rooming is None:
            return np.maximum(self.filled(accepted) - self.capacities, 0)
        rooming, bookings = self.rooming, self.bookings
        types = (rooming.given if upgraded else rooming.asked)[bookings.booking]
        units = bookings.units * (accepted & self.stayed)[bookings.booking]
        return without_room(rooming.house, types, bookings.pool, units, len(self.labels), rooming.rooms)

    def _cost_of(self, walked: Floats) -> Floats:
        return walked * (0.0 if self.walk_cost is None else self.walk_cost)

    def _counted(self, marked: Bools) -> Ints:
        return np.bincount(self.bookings.pool[marked[self.bookings.booking]], minlength=len(self.labels))

    @functools.cached_property
    def _picks(self) -> Bools:
        return self._hindsight.taken > 0.5

    @functools.cached_property
    def _round_gaps(self) -> list[Floats]:
        bookings, rates = self.bookings, self.rates[self.bookings.booking]
        missed = (self._hindsight.taken - (self.play.accepted & self.stayed))[bookings.booking] * bookings.units
        parts = self._split(bookings.booking, bookings.pool, missed, rates, rates)
        return parts if self.walked is None else [*parts, self._cost_of(self.round_walked)]
