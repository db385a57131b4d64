"""A calendar as its owner sees it. Refitting needs numpy and scipy, and nothing else here does."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Self, Unpack

import attrs
from msgspec.structs import asdict, replace

from firstk.allocation.allocator import check_floor
from firstk.allocation.desk import change_pools
from firstk.allocation.pools import Pools
from firstk.basics.checks import MAX_QUANTITY, as_number, check_calendar, check_units, check_whole
from firstk.basics.times import DAY_SECONDS, Moment, check_date, check_moment, zone_named
from firstk.calendar.views.hurdles import Hurdle, hurdles
from firstk.calendar.views.status import CalendarStatus, night_rows, status
from firstk.calendar.views.timeline import Timeline, timeline
from firstk.core import transitions
from firstk.core.answers import Decision, Receipt
from firstk.core.batch import Batch
from firstk.core.calendars import HORIZON_DAYS, REFIT, SETTINGS, Refit, Settings, document_text, night_of, read_document
from firstk.core.keywords import StayKeywords
from firstk.core.requests import Arrival
from firstk.core.snapshot import Scope
from firstk.core.tie_break import Seed, check_seed
from firstk.errors import ConflictError, InputError, shown

if TYPE_CHECKING:
    from firstk.calendar.books import Books
    from firstk.calendar.demand.stays import Stays
    from firstk.calendar.pricing import Outlook, Prices
    from firstk.calendar.views.sales import NightPast

Day = date | str

_MOST_OVERBOOKED = 100_000
_REFIT_TRIES = 4


class Calendar:
    """A named run of dated pools, such as the nights of one room type. It lives in the ledger of `pools`.

    >>> double = Calendar.open(Pools(), "double", capacity=2)
    >>> double.offer("guest-17", 396, "2027-07-01", nights=3, time="2027-03-01").state
    'booked'
    """

    def __init__(self, pools: Pools, name: str) -> None:
        self.pools, self.name = pools, pools.nights.settings(check_calendar(name)).name
        self._read: Books | None = None

    @classmethod
    def open(
        cls,
        pools: Pools,
        name: str,
        capacity: int,
        *,
        rule: str = "adaptive",
        history: Stays | None = None,
        ids: Sequence[str] | None = None,
        timezone: str = "UTC",
        exceptions: Mapping[Day, int] | None = None,
        sold_only: bool = False,
        overbook: int = 0,
        walk_cost: float | None = None,
        seed: Seed | None = None,
        as_of: Moment | None = None,
    ) -> Self:
        """Open a calendar and fit its first prices, or resume it if it is there with the same settings.

        `history` is `read_log(...).stays()`, read in `timezone`. `exceptions` gives some nights another capacity.
        History takes no units. But with `ids`, one for each of its stays, those that are still to come are booked.
        """
        from firstk.calendar.booked_ahead import as_booked, standing
        from firstk.calendar.histories import HISTORY, check_history, history_documents

        other = {check_date(night, "night"): check_units(units) for night, units in (exceptions or {}).items()}
        asked = Settings(check_calendar(name), capacity, other, timezone, rule, check_seed(seed), sold_only, overbook)
        settings = _checked(asked, walk_cost)
        moment = _checked_moment(pools, settings, as_of)
        bookings = []
        check_history(history)
        if history is not None and ids is not None:
            ahead = standing(history, settings, moment)
            bookings = as_booked(history.take(ahead), list(itertools.compress(ids, ahead)), settings.name)
            history = history.take(~ahead)
            _check_room(settings, bookings)
        documents = {SETTINGS: document_text(settings), **history_documents(history)}

        def work(batch: Batch) -> bool:
            stored = pools.ledger.documents(name, {*documents, REFIT})
            if SETTINGS not in stored:
                batch.commit.documents.update({(name, each): text for each, text in documents.items()})
                return True
            kept = read_document(name, stored[SETTINGS], Settings)
            asked = replace(
                settings, exceptions={**kept.exceptions, **other}, seed=kept.seed if seed is None else settings.seed
            )
            differing = [field for field, each in asdict(asked).items() if each != getattr(kept, field)]
            if history is not None and stored.get(HISTORY) != documents[HISTORY]:
                differing.append(HISTORY)
            if differing:
                raise ConflictError(
                    f"calendar {shown(name)} was opened with another {differing[0]}. Change it with `firstk calendar "
                    "set`, or open a new calendar.",
                    code="policy_mismatch",
                )
            return REFIT not in stored

        unpriced, calendar = pools.desk.update(Scope(documents=True), work), cls(pools, name)
        if unpriced:  # so that an opening which was cut short can be run again
            pools.offer_many(bookings)
            calendar.refit(as_of)
        return calendar

    @property
    def settings(self) -> Settings:
        return self.pools.nights.settings(self.name, fresh=True)

    @property
    def last_refit(self) -> Refit | None:
        found = self.pools.ledger.documents(self.name, [REFIT])
        return read_document(self.name, found[REFIT], Refit) if found else None

    def present(self) -> float:
        """Now; or, for a calendar that is being played through the past, the moment of its last refit."""
        last, now = self.last_refit, self.pools.desk.now()
        return last.as_of if last and min(last.at, now) - last.as_of > DAY_SECONDS else now

    def today(self) -> date:
        return self.pools.nights.settings(self.name).day_of(self.present())

    def offer(self, id: str, value: float, start: Day, nights: int = 1, **more: Unpack[StayKeywords]) -> Decision:
        """As `Pools.offer`, which takes `calendar=` in all its other calls too."""
        return self.pools.offer(id, value, calendar=self.name, start=start, nights=nights, **more)

    def release(self, id: str, *, time: Moment | None = None, connection: Any = None) -> Receipt:
        return self.pools.release(id, calendar=self.name, time=time, connection=connection)

    def refit(self, as_of: Moment | None = None) -> Refit:
        """Fit new prices on what was known at `as_of`, by default now. They all take effect in one commit.

        If the calendar changes meanwhile it starts again, unless the change was a refit that knew more.
        """
        from firstk.calendar.pricing import price_nights

        for tries_left in reversed(range(_REFIT_TRIES)):
            before, moment = self.last_refit, self._moment(as_of)
            outlook = self.outlook(moment)
            try:
                return self.enact(moment, outlook, price_nights(outlook))
            except ConflictError as error:
                last = self.last_refit
                outdated = as_of is not None and last is not None and last != before and last.as_of > moment
                if error.code != "refit_superseded" or outdated or not tries_left:
                    raise
        raise AssertionError

    def outlook(self, as_of: Moment | None = None) -> Outlook:
        """The first half of a refit: all that it may know."""
        from firstk.calendar.refitting import outlook_at

        return outlook_at(self.pools, self.name, self._books, self._moment(as_of))

    def enact(self, as_of: Moment, outlook: Outlook, prices: Prices) -> Refit:
        """The second half: reprice the nights that are open, and prepare the others.

        If the settings, the history or the prices have changed since `outlook`, it raises and stores nothing.
        """
        from firstk.calendar.refitting import enact

        return enact(self.pools, self.name, self._moment(as_of), outlook, prices)

    def status(self) -> CalendarStatus:
        """Its settings and the age of its prices, without its nights."""
        return status(self.settings, self.last_refit, self.pools.desk.now(), [])

    def show(self, first: Day | None = None, last: Day | None = None, at: Moment | None = None) -> CalendarStatus:
        """The nights from `first` to `last`, by default all that have prices ahead, as an arrival `at` meets them."""
        settings, nights, moment = self._view(first, last, at)
        return attrs.evolve(self.status(), nights=night_rows(self.pools, settings, nights, moment))

    def hurdles(
        self, first: Day | None = None, last: Day | None = None, at: Moment | None = None
    ) -> dict[date, Hurdle]:
        """The same nights' prices, as a hotel system takes them."""
        settings, nights, moment = self._view(first, last, at)
        return hurdles(self.pools, settings, nights, moment)

    def sales(self, first: Day, last: Day | None = None) -> list[NightPast]:
        """How these nights have sold so far. The records are read once, so keep the calendar to ask again."""
        from firstk.calendar.views.sales import sales

        return sales(self._books(), span(first, last))

    def timeline(self, night: Day) -> Timeline:
        """One night's prices so far, and its records."""
        return timeline(self.pools.ledger, self.settings, check_date(night, "night"))

    def pause(self, first: Day, last: Day | None = None) -> None:
        """Here and below, each night from `first` to `last` gets a record, all in one commit."""
        change_pools(self.pools.desk, self._opened(first, last), "paused", True, transitions.set_paused)

    def resume(self, first: Day, last: Day | None = None) -> None:
        change_pools(self.pools.desk, self._opened(first, last), "paused", False, transitions.set_paused)

    def set_floor(self, floor: float, first: Day, last: Day | None = None) -> None:
        """Sell no unit of these nights for less than `floor`, whatever a refit says. 0 lifts it."""
        least = check_floor(floor)
        change_pools(self.pools.desk, self._opened(first, last), "floor", least, transitions.set_floor)

    def resize(self, capacity: int, first: Day, last: Day | None = None) -> None:
        """Give these nights a capacity of their own, never below the units out. Prices follow at the next refit."""
        exceptions, nights = dict.fromkeys(span(first, last), check_units(capacity)), self._opened(first, last)
        self._change(lambda old: replace(old, exceptions={**old.exceptions, **exceptions}), nights)

    def configure(
        self,
        *,
        capacity: int | None = None,
        rule: str | None = None,
        sold_only: bool | None = None,
        overbook: int | None = None,
        walk_cost: float | None = None,
        history: Stays | None = None,
        as_of: Moment | None = None,
    ) -> Refit:
        """Change the settings that are given, or replace the imported history, and refit.

        A new `capacity` holds for every night ahead that has the old one and is no exception.
        """
        from firstk.calendar.histories import check_history, history_documents

        def changed(old: Settings) -> Settings:
            new = replace(
                old,
                capacity=old.capacity if capacity is None else capacity,
                rule=old.rule if rule is None else rule,
                sold_only=old.sold_only if sold_only is None else sold_only,
                overbook=old.overbook if overbook is None else overbook,
            )
            return _checked(new, (old.walk_cost or None) if walk_cost is None else walk_cost)

        check_history(history)
        before, moment = self.settings, self._moment(as_of)
        documents = history_documents(history)
        self._change(changed, [] if capacity is None else self._usual_nights(before, moment), documents)
        if capacity is not None:  # some may have opened meanwhile
            self._change(changed, self._usual_nights(before, moment))
        return self.refit(as_of)

    def _usual_nights(self, settings: Settings, moment: float) -> list[str]:
        """The open nights ahead that have the usual capacity."""
        today = settings.day_of(moment)
        states = self.pools.ledger.states(
            [settings.pool(each) for each in span(today, today + timedelta(HORIZON_DAYS))]
        )
        return [name for name, state in states.items() if state.summary.capacity == settings.capacity]

    def _books(self) -> Books:
        from firstk.calendar.books import Books

        self._read = (self._read or Books(self.pools.ledger, self.settings)).brought_up_to_date()
        return self._read

    def _change(
        self, change: Callable[[Settings], Settings], nights: list[str], documents: Mapping[str, str] = {}
    ) -> None:
        """New settings, with these open nights resized to what they say."""

        def work(batch: Batch) -> None:
            settings = change(self.settings)
            for pool in (batch.pools[name] for name in nights):
                capacity = settings.capacity_on(night_of(pool.terms.pool))
                if capacity != pool.state.summary.capacity and not pool.state.summary.closed:
                    batch.add(transitions.resize(pool, capacity, batch.now))
            for name, text in {**documents, SETTINGS: document_text(settings)}.items():
                batch.commit.documents[self.name, name] = text

        self.pools.desk.update(Scope(set(nights), documents=True), work)

    def _opened(self, first: Day, last: Day | None) -> list[str]:
        nights, settings = span(first, last), self.settings
        self.pools.nights.open(self.pools.nights.unopened(self.name, nights))
        return [settings.pool(night) for night in nights]

    def _moment(self, moment: Moment | None, what: str = "as_of") -> float:
        return _checked_moment(self.pools, self.pools.nights.settings(self.name), moment, what)

    def _view(self, first: Day | None, last: Day | None, at: Moment | None) -> tuple[Settings, list[date], float]:
        settings, refit = self.settings, self.last_refit
        moment = self.present() if at is None else self._moment(at, "at")
        start = settings.day_of(moment) if first is None else check_date(first, "first")
        if last is None and refit is not None:
            last = min(max(start, refit.last_night), start + timedelta(HORIZON_DAYS))
        return settings, span(start, last), moment


def _checked_moment(pools: Pools, settings: Settings, moment: Moment | None, what: str = "as_of") -> float:
    seconds = pools.desk.now() if moment is None else check_moment(moment, what, settings.zone)
    check_date(settings.day_of(seconds), what)
    return seconds


def _check_room(settings: Settings, bookings: list[Arrival]) -> None:
    sold = Counter[date]()
    for booking in bookings:
        assert booking.start is not None
        sold.update({booking.start + timedelta(days): booking.quantity for days in range(booking.nights)})
    if over := sorted(night for night, units in sold.items() if units > settings.capacity_on(night)):
        raise InputError(
            f"the history has more units booked than there are on {len(over):,} nights, first {sold[over[0]]:,} on "
            f"{over[0]}. Leave out what was cancelled or refused, or give those nights room with --exception."
        )


def span(first: Day, last: Day | None) -> list[date]:
    start = check_date(first, "first")
    days = 0 if last is None else (check_date(last, "last") - start).days
    if not 0 <= days <= HORIZON_DAYS:
        raise InputError(f"the last night, {last}, must be from 0 to {HORIZON_DAYS:,} days after the first, {start}")
    return [start + timedelta(each) for each in range(days + 1)]


def _checked(settings: Settings, walk_cost: float | None) -> Settings:
    from firstk.calendar.pricing import check_night_rule

    zone_named(settings.timezone)
    check_night_rule(settings.rule)
    overbook = check_whole(settings.overbook, "overbook", least=0, most=_MOST_OVERBOOKED)
    if overbook and walk_cost is None:
        raise InputError("overbooking needs the cost of walking a guest for a night: give --walk-cost")
    cost = 0.0 if walk_cost is None else as_number(walk_cost)
    if walk_cost is not None and not 0 < cost < math.inf:
        raise InputError(f"walk_cost must be a finite number above zero; got {shown(walk_cost)}")
    capacity = check_whole(settings.capacity, "capacity", least=0, most=MAX_QUANTITY)
    return replace(settings, capacity=capacity, overbook=overbook, walk_cost=cost, sold_only=bool(settings.sold_only))
