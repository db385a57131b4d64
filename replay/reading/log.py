"""A log that has been read: rounds of arrivals in order, and what was noticed on the way."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import attrs
import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.times import DAY_SECONDS, day_of, timestamp, zone_named
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.stays import Stays, known_from
from firstk.core.calendars import Settings
from firstk.core.tie_break import Seed, check_seed, tie_draw
from firstk.errors import InputError, shown
from firstk.fitting.playing.outcomes import Draws, Play
from firstk.forecast.history import History
from firstk.policy import Clock, Policy
from firstk.replay.reading.bookings import Bookings
from firstk.replay.reading.cells.moments import local
from firstk.replay.reading.figures import Figures, figures
from firstk.replay.reading.rows.rows import LeftOut

DEFAULT_SEED = "replay"


@attrs.frozen(eq=False)
class Recorded:
    """What a ledger knows beyond the arrivals. Lists have an entry for each pool."""

    play: Play
    policies: list[Policy]
    capacities: Ints
    seeds: list[str | None] = attrs.field(repr=False)
    returned_after: Ints
    """For each arrival, how many of its round had come when it gave its unit back; 0 if it kept it or had none."""
    steered: bool = False
    """A pool was repriced or had a floor."""
    bookings: Bookings | None = None
    """Unless every pool is a round, and every arrival asked for one unit of it."""
    walk_costs: Floats | None = None
    """Where a pool was overbooked."""
    settings: Settings | None = None
    """Where all pools are nights of one calendar, and its ledger was read."""


@attrs.frozen(eq=False)
class Terms:
    """What each arrival asked for, where that is more than one unit of one round."""

    nights: Ints
    quantity: Ints
    cancelled: Floats | None = None
    """Unix times, infinite for those that were kept. None if the log does not say."""
    type: Ints | None = None
    """The room type that was asked for, as a place in `type_names`."""
    type_names: tuple[str, ...] = ("",)
    ref: Ints | None = None
    """The same for the requests of one guest, or 0."""

    def take(self, marked: Bools) -> Terms:
        fields = attrs.astuple(self, recurse=False)
        return Terms(*(each[marked] if isinstance(each, np.ndarray) else each for each in fields))  # type: ignore[arg-type]


@attrs.frozen(eq=False)
class Log:
    """Each array has an entry for each arrival, round after round, as `history` has."""

    source: str
    history: History
    labels: list[str]
    ids: pl.Series | None = None
    stamps: Floats | None = None
    """Unix times, where the log has dates."""
    skipped: int = 0
    columns: Mapping[str, str] = attrs.field(factory=dict)
    """The column that was used for each role."""
    warnings: tuple[str, ...] = ()
    recorded: Recorded | None = None
    terms: Terms | None = None
    places: Ints | None = None
    """Where each arrival stood among the others in the source, if not in this order."""
    left_out: tuple[LeftOut, ...] = ()
    skipped_ids: tuple[str | None, ...] = ()
    """Of the rows that were skipped, where the log has ids."""

    @property
    def arrivals(self) -> int:
        return len(self.history.values)

    @property
    def timezone(self) -> str | None:
        return self.history.timezone

    @property
    def has_stays(self) -> bool:
        return self.terms is not None

    @functools.cached_property
    def figures(self) -> Figures | None:
        """None unless it holds stays whose first nights are dates."""
        if self.terms is None or any(_night(label) is None for label in self.labels):
            return None
        return figures(self.sold())

    @functools.cached_property
    def arrival_order(self) -> Ints:
        """The arrivals of all rounds by time, and at equal times as the source has them."""
        if self.stamps is None:
            raise InputError(f"{self.source}: stays need the date of each booking. Name a column of dates with --time.")
        return np.lexsort((self.stamps,) if self.places is None else (self.places, self.stamps))

    @functools.cached_property
    def nights(self) -> Ints:
        """Each round's date, in days since 1970."""
        if None not in (nights := [_night(label) for label in self.labels]):
            return np.array(nights)
        label = self.labels[nights.index(None)]
        found = f"the round {shown(label)} is not a date" if "round" in self.columns else "no column names it"
        fix = "Add --round-by day." if "-" in label and timestamp(label) else "Name one column of dates with --round."
        raise InputError(f"{self.source}: stays need the date of the first night, and {found}. {fix}")

    @functools.cached_property
    def bookings(self) -> Bookings | None:
        """None where each arrival is one unit of its own round."""
        if self.recorded is not None:
            return self.recorded.bookings
        if self.terms is None:
            return None
        history, terms = self.history, self.terms
        if (terms.nights > 1).any():
            booking, night = by_night(self.nights[history.round_of], terms.nights)
            nights, pool = np.unique(night, return_inverse=True)
            pools, zeros = [day_of(each).isoformat() for each in nights], None
        else:
            booking, pool, pools, zeros = np.arange(self.arrivals), history.round_of, self.labels, history.zeros
        origins = zeros.tolist() if zeros is not None and history.clock == "date" else [None] * len(pools)
        return Bookings(pools, origins, booking, pool, terms.quantity[booking], *self._order_of_events(terms.cancelled))

    def _order_of_events(self, cancelled: Floats | None) -> tuple[Floats, Floats]:
        """Where bookings have no dates, nobody can tell when a cancelled one left, and it stays to the end."""
        times = self.history.times if self.stamps is None else self.stamps
        places = np.arange(self.arrivals) if self.places is None else self.places
        order, came = np.lexsort((places,) if times is None else (places, times)), np.empty(self.arrivals)
        came[order] = np.arange(self.arrivals)
        if cancelled is None:
            return came, np.full(self.arrivals, np.inf)
        before = np.full(self.arrivals, self.arrivals)
        if self.stamps is not None:
            booked = np.maximum.accumulate(self.wall_days(self.stamps[order]))
            before = booked.searchsorted(known_from(self.wall_days(cancelled)))
        return came, np.where(np.isinf(cancelled), np.inf, np.maximum(before - 0.5, came + 0.5))

    def take(self, marked: Bools) -> Log:
        """The marked arrivals, and the rounds that have any. A ledger's decisions are left behind."""

        def cut(array: Any) -> Any:
            return None if array is None else array[marked]

        counts = self.history.totals(marked).astype(np.int64)
        rounds = np.flatnonzero(counts)
        return attrs.evolve(
            self,
            history=self.history.take(marked, rounds, counts[rounds]),
            labels=[self.labels[each] for each in rounds],
            ids=None if self.ids is None else self.ids.filter(marked),
            stamps=cut(self.stamps),
            recorded=None,
            terms=self.terms and self.terms.take(marked),
            places=cut(self.places),
        )

    def stays(self) -> Stays:
        """The arrivals as requests for nights, in `arrival_order`."""
        return self._stays().take(self.arrival_order)

    def sold(self) -> Stays:
        """The stays, but for those that a ledger refused, round by round. They need no time."""
        return self._stays() if self.recorded is None else self._stays().take(self.recorded.play.accepted)

    def _stays(self) -> Stays:
        history, terms = self.history, self.terms or Terms(*np.ones((2, self.arrivals), np.int64))
        return Stays.of(
            np.zeros(self.arrivals) if self.stamps is None else self.wall_days(self.stamps),
            self.nights[history.round_of],
            history.values,
            nights=terms.nights,
            quantity=terms.quantity,
            cancelled=np.inf if terms.cancelled is None else self.wall_days(terms.cancelled),
            tracked=terms.cancelled is not None,
            group=0 if history.groups is None else history.groups,
            group_names=history.group_names or ("",),
            type=0 if terms.type is None else terms.type,
            type_names=terms.type_names,
            ref=0 if terms.ref is None else terms.ref,
        )

    def stay_ids(self) -> list[str]:
        """A distinct id for each stay. One that is missing or recurs has its round's label in front."""
        given = pl.Series([None] * self.arrivals, dtype=pl.String) if self.ids is None else self.ids
        within = given.fill_null("#" + pl.Series(self.history.places + 1).cast(pl.String))
        labelled = pl.Series(self.labels).gather(self.history.round_of) + "/" + within
        return labelled.zip_with(given.is_null() | given.is_duplicated(), given).gather(self.arrival_order).to_list()

    def wall_days(self, stamps: Floats | None) -> Floats:
        """Days since 1970 on the wall clock. The first instant of a day is whole even where clocks skip midnight."""
        days = np.array(stamps) / DAY_SECONDS
        if self.timezone is not None:
            known = np.isfinite(days)
            micros = pl.Series(np.array(stamps)[known] * 1e6).round().cast(pl.Int64)
            now, before = (local(micros - back, self.timezone).to_numpy() / (DAY_SECONDS * 1e6) for back in (0, 1000))
            days[known] = np.where(np.floor(before) < np.floor(now), np.floor(now), now)
        return days

    def id_of(self, round: int, arrival: int) -> str:
        """An arrival's id. Where the log has none, that is its number within its round, from 1."""
        id = None if self.ids is None else self.ids[arrival]
        return str(arrival - self.history.starts[round] + 1) if id is None else str(id)

    def draws(self, seed: Seed | None = None, pool: str | None = None) -> Draws:
        """The tie draws of live pools with this seed, each named `pool` or else by its round's label."""
        given = None if seed is None else check_seed(seed)
        current = [(-1, tie_draw(DEFAULT_SEED, ""))]

        def draw(round: int, arrival: int) -> float:
            if current[0][0] != round:
                kept = None if self.recorded is None else self.recorded.seeds[round]
                current[0] = round, tie_draw(given or kept or DEFAULT_SEED, pool or self.labels[round])
            return current[0][1](self.id_of(round, arrival))

        return draw

    def dated_in(self, timezone: str | None) -> Log:
        """With each round's date beginning in this zone, as that of a live pool does in its policy's."""
        history = self.history
        if history.clock != "date" or timezone == self.timezone or self.recorded is not None:
            return self
        dates = (self.wall_days(history.zeros) * DAY_SECONDS).round().tolist()
        moved = timed(attrs.evolve(history, timezone=timezone), self.stamps, None, dates)
        return attrs.evolve(self, history=attrs.evolve(moved, timezone=self.timezone))

    def on_clock(self, clock: Clock, origin: float | None = None) -> History:
        """The rounds with their times on the clock that a policy was fitted on."""
        history = self.history
        if clock == "count" or (clock == history.clock and origin is None):
            return history
        if self.stamps is not None and (origin is not None or clock == "first_arrival"):
            zero = self.stamps[history.starts[:-1]][history.round_of] if origin is None else origin
            return attrs.evolve(history, times=self.stamps - zero, clock=clock, zeros=None)
        if history.clock == "numeric":  # a live pool also takes a number as the time on its clock
            return history
        needs = "numbers as times" if clock == "numeric" else "dates as times"
        more = ", and rounds labelled by their dates (or one date in --origin)" if clock == "date" else ""
        raise InputError(f"{self.source}: the policy's clock is {shown(clock)}, so --time must name {needs}{more}")


def timed(history: History, stamps: Floats | None, numbers: Floats | None, origins: list[float | None]) -> History:
    """The history on its own clock: numbers as they are, else from the round's date or its first arrival.

    `origins` are those dates on the wall clock of the history's zone.
    """
    if numbers is not None:
        return attrs.evolve(history, times=numbers, clock="numeric")
    if stamps is None:
        return history
    dated = None not in origins
    zeros = _instants(np.array(origins, np.float64), history.timezone) if dated else stamps[history.starts[:-1]]
    times = stamps - np.repeat(zeros, history.counts)
    return attrs.evolve(history, times=times, clock="date" if dated else "first_arrival", zeros=zeros)


def _night(label: str) -> int | None:
    seconds = timestamp(label) if "-" in label else None
    return None if seconds is None or seconds % DAY_SECONDS else int(seconds // DAY_SECONDS)


def _instants(wall_seconds: Floats, timezone: str | None) -> Floats:
    if timezone is None:
        return wall_seconds
    zone = zone_named(timezone)
    return np.array([datetime.fromtimestamp(each, UTC).replace(tzinfo=zone).timestamp() for each in wall_seconds])
