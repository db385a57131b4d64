"""All that allocation knows of calendars: which pools a stay means, and opening those that are not there yet."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, timedelta

from firstk.allocation.desk import Desk, change_pools
from firstk.core import calendars, transitions
from firstk.core.batch import conflict
from firstk.core.calendars import HORIZON_DAYS, REFIT, SETTINGS, Settings
from firstk.core.requests import Arrival, Quote
from firstk.core.state import Step
from firstk.errors import InputError, NotFoundError, shown

Unopened = Mapping[str, list[Step]]
"""The first steps of nights that are not open, by pool."""


class Nights:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._settings: dict[str, Settings] = {}

    def settings(self, calendar: str, fresh: bool = False) -> Settings:
        """A calendar's name, zone and seed never change. For the rest, ask for `fresh` ones."""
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

    def unopened(self, calendar: str, nights: list[date]) -> Unopened:
        """At the prices of the last refit."""
        desk, settings = self._desk, self.settings(calendar)
        unseen = {name: night for night in nights if (name := settings.pool(night)) not in desk.seen}
        for name, state in (desk.ledger.states(unseen) if unseen else {}).items():
            desk.load(name, state)
            del unseen[name]
        if not unseen:
            return {}
        settings = self.settings(calendar, fresh=True)
        wanted = {name for night in unseen.values() for name in calendars.stand_ins(night)}
        prices = desk.ledger.documents(calendar, {REFIT, *wanted})
        return {name: calendars.open_night(settings, night, prices, desk.now()) for name, night in unseen.items()}

    def open(self, unopened: Unopened) -> None:
        for name, steps in unopened.items():
            pool = self._desk.create(steps)
            # Opening takes no lock, so the owner may have changed the capacity since the settings were read.
            wanted = self.settings(steps[0].terms.calendar or "", fresh=True).capacity_on(calendars.night_of(name))
            if pool is steps[-1] and pool.state.summary.capacity != wanted:
                change_pools(self._desk, [name], "capacity", wanted, transitions.resize)

    def admit(self, request: Arrival | Quote, settings: Settings, uses: dict[str, int], time: float | None) -> Unopened:
        """The nights that must be opened for a stay, if the calendar sells them at that time."""
        nights, today, problem = nights_of(request), settings.day_of(self._desk.now() if time is None else time), None
        unopened = {} if uses.keys() <= self._desk.seen.keys() else self.unopened(settings.name, nights)
        if nights[0] < today:
            problem = InputError(f"the night of {nights[0]} is past: the arrival is on {today}", code="night_past")
        elif (nights[-1] - today).days > HORIZON_DAYS:
            problem = InputError(
                f"the night of {nights[-1]} is more than {HORIZON_DAYS:,} days after the arrival, on {today}",
                code="beyond_horizon",
            )
        # An id that has been decided is a repeat or a conflict, however late it comes again, and opens nothing.
        if isinstance(request, Arrival) and (problem or unopened):
            decided = self._desk.ledger.claims([(settings.name, request.id)])
            if decided and self.unopened(settings.name, nights):  # anew: its first try may have just opened them
                raise conflict(request.id, "other units than these")
            if decided:
                return {}
        if problem:
            raise problem
        return unopened


def nights_of(request: Arrival | Quote) -> list[date]:
    assert request.start is not None
    return [request.start + timedelta(days) for days in range(request.nights)]
