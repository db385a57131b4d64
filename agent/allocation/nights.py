"""All that allocation knows of calendars: which pools a stay means, and opening those that are not there yet."""

from __future__ import annotations

import functools
import sys
from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta

from firstk.allocation.desk import Desk
from firstk.core import calendars
from firstk.core.batch import Batch
from firstk.core.calendars import HORIZON_DAYS, REFIT, SETTINGS, Settings
from firstk.core.deciding import Uses
from firstk.core.repeats import conflict
from firstk.core.requests import Arrival, Quote, Recording
from firstk.core.snapshot import Scope
from firstk.core.state import Step
from firstk.errors import InputError, NotFoundError, shown

Unopened = Mapping[str, list[Step]]
"""The first steps of nights that are not open, by pool."""


class Nights:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._settings: dict[str, Settings] = {}

    def settings(self, calendar: str, fresh: bool = False) -> Settings:
        """A calendar's name, zone, seed, types and upgrades never change. For the rest, ask for `fresh` ones."""
        if fresh or calendar not in self._settings:
            if not (found := self._desk.ledger.documents(calendar, [SETTINGS])):
                raise NotFoundError(
                    f"there is no calendar {shown(calendar)}. Open it first, with `firstk calendar open`.",
                    code="unknown_calendar",
                )
            self._settings[calendar] = calendars.read_document(calendar, found[SETTINGS], Settings)
        return self._settings[calendar]

    def names(self, calendar: str) -> list[str]:
        """Its pools that are open and not closed, in order."""
        settings = self.settings(calendar)
        found = self._desk.ledger.find_pools(prefix=f"{settings.name}/", night=True, closed=False)
        return list(filter(settings.names_a_night, found))

    def unopened(self, calendar: str, nights: Sequence[date], type: str = "") -> Unopened:
        """At the prices of the last refit."""
        desk, settings = self._desk, self.settings(calendar)
        unseen = {name: night for night in nights if (name := settings.pool(night, type)) not in desk.seen}
        for name, state in (desk.ledger.states(unseen) if unseen else {}).items():
            desk.load(name, state)
            del unseen[name]
        return self._openings(calendar, unseen)

    def open(self, unopened: Unopened) -> None:
        created = {name: steps[-1] for name, steps in unopened.items() if self._desk.create(steps) is steps[-1]}
        if not created:
            return
        calendar = next(iter(created.values())).terms.calendar or ""

        def work(batch: Batch) -> None:
            for name, steps in self._openings(calendar, created).items():
                batch.add(*calendars.catching_up(batch.pools[name], steps[-1], batch.now))

        # Opening takes no lock, so a refit or a new capacity may have come since the documents were read.
        again = self._openings(calendar, created)
        if any(calendars.catching_up(pool, again[name][-1], 0.0) for name, pool in created.items()):
            self._desk.update(Scope(set(created), documents=True), work)

    def stay(self, request: Arrival | Quote, time: float | None) -> tuple[list[Uses], Unopened]:
        """Its alternatives, if the calendar sells them at that time, and the nights that must be opened for them."""
        assert request.calendar is not None and request.start is not None
        settings, recorded = self.settings(request.calendar), isinstance(request, Recording)
        types = settings.choices(request.type)
        if isinstance(request, Recording) and request.given is not None:
            types = settings.choices(request.given)[:1]
        today = self._today(settings, request.start, self._desk.now() if time is None else time)
        alternatives, missing = [], dict[str, list[Step]]()
        for type in types:
            names = _pools(settings.name, type, request.start, request.nights)
            alternatives.append(dict.fromkeys(names, request.quantity))
            if not all(map(self._desk.seen.__contains__, names)):
                missing.update(self.unopened(settings.name, list(map(calendars.night_of, names)), type))
        last, problem = request.start + timedelta(request.nights - 1), None
        # A change may name past nights that its booking has, and then the first is open in some type.
        if request.start < today and not (recorded or (request.replaces and self._is_open(settings, request.start))):
            problem = calendars.night_past(request.start, f"the arrival is on {today}")
        elif (last - today).days > HORIZON_DAYS:
            problem = InputError(
                f"the night of {last} is more than {HORIZON_DAYS:,} days after the arrival, on {today}",
                code="beyond_horizon",
            )
        id = request.id if isinstance(request, Arrival) and (problem or missing) else None
        if id is not None and self._desk.ledger.claims([(settings.name, id)]):
            return self._opened_already(id, alternatives), {}
        if problem:
            raise problem
        return alternatives, missing

    def _today(self, settings: Settings, start: date, time: float) -> date:
        """Where the hour matters, the settings are read anew: the owner may have moved the day's end."""
        today = settings.day_of(time)
        return self.settings(settings.name, fresh=True).day_of(time) if 0 <= (today - start).days <= 1 else today

    def _is_open(self, settings: Settings, night: date) -> bool:
        names = [settings.pool(night, type) for type in settings.type_names]
        return any(name in self._desk.seen for name in names) or bool(self._desk.ledger.states(names))

    def _opened_already(self, id: str, alternatives: list[Uses]) -> list[Uses]:
        """An id that has been decided is a repeat or a conflict, however late it comes again, and opens nothing."""
        unseen = {name for uses in alternatives for name in uses if name not in self._desk.seen}
        for name, state in (self._desk.ledger.states(unseen) if unseen else {}).items():
            self._desk.load(name, state)  # its first try may have just opened them
        if not (found := [uses for uses in alternatives if uses.keys() <= self._desk.seen.keys()]):
            raise conflict(id, "other units than these")
        return found

    def _openings(self, calendar: str, pools: Collection[str]) -> Unopened:
        if not pools:
            return {}
        settings, now = self.settings(calendar, fresh=True), self._desk.now()
        nights = {name: (calendars.night_of(name), settings.type_of(name)) for name in pools}
        wanted = {name for night, type in nights.values() for name in calendars.stand_ins(night, type)}
        prices = self._desk.ledger.documents(calendar, {REFIT, *wanted})
        return {
            name: calendars.open_night(settings, night, prices, now, type) for name, (night, type) in nights.items()
        }


@functools.lru_cache(maxsize=2**14)
def _pools(calendar: str, type: str, start: date, nights: int) -> tuple[str, ...]:
    return tuple(sys.intern(calendars.pool_of(calendar, start + timedelta(days), type)) for days in range(nights))
