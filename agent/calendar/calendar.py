"""A calendar as its owner sees it. What needs numpy or scipy is imported when it is first used."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time, timedelta
from typing import TYPE_CHECKING, Any, Self, Unpack

import attrs
from msgspec.structs import replace

from firstk.allocation.allocator import check_floor
from firstk.allocation.desk import change_pools
from firstk.allocation.pools import Pools
from firstk.basics.checks import check_calendar
from firstk.basics.times import DAY_SECONDS, Moment, check_date, check_moment
from firstk.calendar import settings as changing
from firstk.calendar.houses import Capacity, Upgrades, types_meant
from firstk.calendar.settings import DEFAULT_REFIT_DAYS, Day, span, states_ahead
from firstk.calendar.sync.outcomes import READING, Synced, last_sync
from firstk.calendar.views.hurdles import Hurdle, hurdles
from firstk.calendar.views.status import CalendarStatus, night_rows, status
from firstk.calendar.views.timeline import Timeline, timeline
from firstk.core import transitions
from firstk.core.answers import Decision, Receipt
from firstk.core.calendars import HORIZON_DAYS, REFIT, Refit, Settings, document_text, night_of, read_document
from firstk.core.keywords import StayKeywords
from firstk.core.snapshot import Scope
from firstk.core.tie_break import Seed
from firstk.errors import ConflictError

if TYPE_CHECKING:
    from firstk.calendar.books import Books
    from firstk.calendar.demand.stays import Stays
    from firstk.calendar.pricing import Outlook, Prices
    from firstk.calendar.views.morning import Morning
    from firstk.calendar.views.restrictions import Rate, Restrictions
    from firstk.calendar.views.sales import NightPast

_REFIT_TRIES = 4


class Calendar:
    """A named run of dated pools: the nights of like rooms, or of a house. It lives in the ledger of `pools`.

    Threads may share it. It reads each of its records once, so keep it if you will ask again.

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
        capacity: Capacity,
        *,
        upgrades: Upgrades = (),
        rule: str = "adaptive",
        history: Stays | None = None,
        ids: Sequence[str] | None = None,
        book_ahead: bool = True,
        timezone: str = "UTC",
        day_ends: time | str = "00:00",
        exceptions: Mapping[Day, Capacity] | None = None,
        sold_only: bool = False,
        accepted_only: bool = False,
        overbook: int = 0,
        walk_cost: float | None = None,
        walk_risk: float | None = None,
        refit_every: float = DEFAULT_REFIT_DAYS,
        seed: Seed | None = None,
        as_of: Moment | None = None,
    ) -> Self:
        """Open a calendar and fit its first prices, or resume it if it is there with the same settings.

        `capacity` is a number, or the rooms of each type; `exceptions` gives some nights another. `history` is
        `read_log(...).stays()`, read in `timezone`, and takes no units. But with `ids`, one for each of its stays,
        those that are still to come are recorded as bookings, unless `book_ahead` is false.
        """
        from firstk.calendar.booked_ahead import as_recordings, in_order_of_housing, standing
        from firstk.calendar.histories import checked_stays
        from firstk.calendar.opening import store

        settings = changing.new_settings(name, capacity, upgrades, timezone, day_ends, seed)
        settings = changing.with_selling(settings, rule, sold_only, accepted_only, overbook, walk_cost, walk_risk)
        settings = changing.with_exceptions(settings, exceptions or {})
        every, moment = changing.check_refit_days(refit_every), _checked_moment(pools, settings, as_of)
        history, bookings = None if history is None else checked_stays(history, ids, settings), []
        if history is not None and ids is not None and book_ahead:
            rows = in_order_of_housing(history, standing(history, settings, moment), settings)
            bookings = as_recordings(history.take(rows), [ids[row] for row in rows.tolist()], name)
        unpriced, calendar = store(pools, settings, history, seed is None, len(bookings)), cls(pools, name)
        if unpriced:  # so that an opening which was cut short can be run again
            pools.offer_many(bookings)
            calendar.refit(as_of, every_days=every)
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
        """The night that is on, or comes next."""
        return self.settings.day_of(self.present())

    def offer(self, id: str, value: float, start: Day, nights: int = 1, **more: Unpack[StayKeywords]) -> Decision:
        """As `Pools.offer`, which takes `calendar=` in all its other calls too."""
        return self.pools.offer(id, value, calendar=self.name, start=start, nights=nights, **more)

    def record(
        self,
        id: str,
        value: float,
        start: Day,
        nights: int = 1,
        *,
        given: str | None = None,
        **more: Unpack[StayKeywords],
    ) -> Decision:
        """Enter a booking that was made elsewhere, whatever the price and the room left. `given` is its room's type."""
        return self.pools.record(id, value, calendar=self.name, start=start, nights=nights, given=given, **more)

    def release(self, id: str, *, time: Moment | None = None, connection: Any = None) -> Receipt:
        return self.pools.release(id, calendar=self.name, time=time, connection=connection)

    def sync(
        self,
        stays: Stays,
        ids: Sequence[str | None],
        *,
        as_of: Moment | None = None,
        whole: bool = False,
        dry_run: bool = False,
        force: bool = False,
        by_night: bool = False,
        unread: Sequence[str | None] = (),
    ) -> Synced:
        """Record what is new, changed and cancelled in an export, given as `log.stays()` and `log.stay_ids()`.

        `as_of` is when it was made. If it is `whole`, a booking to come that it lacks is cancelled. It raises for an
        export older than the last, and without `force` for one that would change much of the books.
        `by_night` says that it had a row for each night, and `unread` are the ids of its rows that could not be read.
        """
        from firstk.calendar.sync.syncing import sync

        moment = None if as_of is None else self._moment(as_of)
        return sync(self.pools, self._books(), stays, ids, moment, dry_run, force, whole, by_night, unread)

    @property
    def reading(self) -> dict[str, Any]:
        """The options of `read_log` that it was told to remember for the hotel's exports."""
        found = self.pools.ledger.documents(self.name, [READING])
        return read_document(self.name, found[READING], dict[str, Any]) if found else {}

    def remember_reading(self, options: Mapping[str, Any]) -> None:
        documents = {(self.name, READING): document_text(dict(options))}
        self.pools.desk.update(Scope(documents=True), lambda batch: batch.commit.documents.update(documents))

    def refit(self, as_of: Moment | None = None, *, every_days: float | None = None) -> Refit:
        """Fit new prices on what was known at `as_of`, by default now. They all take effect in one commit.

        They count on the next refit within `every_days`, by default as the last ones did. If the calendar changes
        meanwhile it starts again, unless the change was a refit that knew more.
        """
        from firstk.calendar.pricing import price_nights

        tries = 0
        while True:
            before, moment, tries = self.last_refit, self._moment(as_of), tries + 1
            outlook = self.outlook(moment, every_days=every_days)
            try:
                return self.enact(moment, outlook, price_nights(outlook))
            except ConflictError as error:
                last = self.last_refit
                outdated = as_of is not None and last is not None and last != before and last.as_of > moment
                if error.code != "refit_superseded" or outdated or tries == _REFIT_TRIES:
                    raise

    def outlook(self, as_of: Moment | None = None, *, every_days: float | None = None) -> Outlook:
        """The first half of a refit: all that it may know."""
        from firstk.calendar.refitting import outlook_at

        return outlook_at(self.pools, self.name, self._books(), self._moment(as_of), every_days)

    def enact(self, as_of: Moment, outlook: Outlook, prices: Prices) -> Refit:
        """The second half: reprice the nights that are open, and prepare the others.

        If the settings, the history or the prices have changed since `outlook`, it raises and stores nothing.
        """
        from firstk.calendar.refitting import enact

        return enact(self.pools, self.name, self._moment(as_of), outlook, prices)

    def status(self) -> CalendarStatus:
        """Its settings and the age of its prices, without its nights."""
        synced = last_sync(self.pools.ledger, self.name)
        return status(self.settings, self.last_refit, synced, self.pools.desk.now(), self.present())

    def show(
        self, first: Day | None = None, last: Day | None = None, at: Moment | None = None, *, type: str | None = None
    ) -> CalendarStatus:
        """The nights from `first` to `last`, by default all that have prices ahead, as an arrival `at` meets them.

        Here and below, no `type` means the whole house.
        """
        settings, nights, moment = self._view(first, last, at)
        return attrs.evolve(self.status(), nights=night_rows(self.pools, settings, nights, moment, type))

    def hurdles(
        self, first: Day | None = None, last: Day | None = None, at: Moment | None = None, *, type: str | None = None
    ) -> dict[date, Hurdle]:
        """The same nights' prices, as a hotel system takes them."""
        settings, nights, moment = self._view(first, last, at)
        return hurdles(self.pools, settings, nights, moment, type)

    def restrictions(self, rates: Iterable[Rate], *, longest: int = 14, at: Moment | None = None) -> Restrictions:
        """Which stays are worth taking at the hotel's own rates, in the terms of a channel manager."""
        from firstk.calendar.views.restrictions import restrictions

        moment = self.present() if at is None else self._moment(at, "at")
        return restrictions(self.pools, self.settings, self._books(), rates, moment, longest)

    def excesses(self) -> dict[tuple[date, str | None], int]:
        """By night from today on and by type, the units that are out beyond capacity and allowance."""
        settings = self.pools.nights.settings(self.name)
        states = states_ahead(self.pools, settings, self.today())
        over = sorted((night_of(name), name) for name, state in states.items() if state.summary.excess)
        units = (
            (night, name, self.pools.desk.current(name, states[name]).state.summary.excess) for night, name in over
        )
        return {(night, settings.type_of(name) or None): excess for night, name, excess in units if excess}

    def morning(self) -> Morning:
        """What needs a person today."""
        from firstk.calendar.views.morning import morning

        return morning(self.pools, self._books(), self.show(), self.last_refit, self.present())

    def sales(self, first: Day, last: Day | None = None, *, type: str | None = None) -> list[NightPast]:
        """How these nights have sold so far."""
        from firstk.calendar.views.sales import sales

        return sales(self._books(), span(first, last), type)

    def timeline(self, night: Day, *, type: str | None = None) -> Timeline:
        """One night's prices so far, and its records. A house needs the `type`."""
        settings = self.settings
        return timeline(self.pools.ledger, settings, check_date(night, "night"), settings.choices(type)[0])

    def pause(self, first: Day, last: Day | None = None, *, type: str | None = None) -> None:
        """Here and below, each night from `first` to `last` gets a record, all in one commit."""
        change_pools(self.pools.desk, self._opened(first, last, type), "paused", True, transitions.set_paused)

    def resume(self, first: Day, last: Day | None = None, *, type: str | None = None) -> None:
        change_pools(self.pools.desk, self._opened(first, last, type), "paused", False, transitions.set_paused)

    def set_floor(self, floor: float, first: Day, last: Day | None = None, *, type: str | None = None) -> None:
        """Sell no unit of these nights for less than `floor`, whatever a refit says. 0 lifts it."""
        least = check_floor(floor)
        change_pools(self.pools.desk, self._opened(first, last, type), "floor", least, transitions.set_floor)

    def resize(
        self, capacity: Capacity, first: Day, last: Day | None = None, *, type: str | None = None, force: bool = False
    ) -> None:
        """Give these nights a capacity of their own, below the units out only with `force`.

        Prices follow at the next refit.
        """
        rooms: Any = capacity if type is None else {type: capacity}
        exceptions: dict[Day, Capacity] = dict.fromkeys(span(first, last), rooms)
        changing.with_exceptions(self.settings, exceptions)  # so that a bad one opens no night
        types = rooms if isinstance(rooms, Mapping) else [None]
        nights = [name for each in types for name in self._opened(first, last, each)]
        changing.change(self.pools, self.name, lambda old: changing.with_exceptions(old, exceptions), nights, {}, force)

    def configure(
        self,
        *,
        capacity: Capacity | None = None,
        rule: str | None = None,
        sold_only: bool | None = None,
        accepted_only: bool | None = None,
        overbook: int | None = None,
        walk_cost: float | None = None,
        walk_risk: float | None = None,
        refit_every: float | None = None,
        day_ends: time | str | None = None,
        history: Stays | None = None,
        ids: Sequence[str] | None = None,
        force: bool = False,
        as_of: Moment | None = None,
    ) -> Refit:
        """Change the settings that are given, or replace the imported history, and refit.

        A new `capacity` holds for every night ahead that has the old one and is no exception. It goes below the units
        out only with `force`. `ids` are those of the history's stays, by which a sync knows them again.
        """
        from firstk.calendar.histories import checked_stays, history_documents

        def changed(old: Settings) -> Settings:
            new = changing.with_selling(old, rule, sold_only, accepted_only, overbook, walk_cost, walk_risk)
            new = new if day_ends is None else replace(new, day_ends=changing.check_day_ends(day_ends))
            return new if capacity is None else changing.with_capacity(new, capacity)

        def usual_nights() -> list[str]:
            states = {} if capacity is None else states_ahead(self.pools, before, today)
            usual = {name: each.capacity for name, each in before.types.items()} or {"": before.capacity}
            return [name for name, state in states.items() if state.summary.capacity == usual[before.type_of(name)]]

        before, every = self.settings, None if refit_every is None else changing.check_refit_days(refit_every)
        today = before.day_of(self._moment(as_of))
        documents = {} if history is None else history_documents(checked_stays(history, ids, before))
        changing.change(self.pools, self.name, changed, usual_nights(), documents, force)
        if capacity is not None:  # some may have opened meanwhile
            changing.change(self.pools, self.name, changed, usual_nights(), {}, force)
        return self.refit(as_of, every_days=every)

    def _books(self) -> Books:
        from firstk.calendar.books import Books

        pools, settings = self.pools, self.settings
        pools.statuses(filter(settings.names_a_night, pools.ledger.overdue(pools.desk.now())))  # due holds lapse
        self._read = (self._read or Books(pools.ledger, settings)).brought_up_to_date(settings)
        return self._read

    def _opened(self, first: Day, last: Day | None, type: str | None) -> list[str]:
        nights, settings = span(first, last), self.settings
        for each in (types := types_meant(settings, type)):
            self.pools.nights.open(self.pools.nights.unopened(self.name, nights, each))
        return [settings.pool(night, each) for each in types for night in nights]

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
