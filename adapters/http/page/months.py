"""A month of a calendar as the page shows it: its grid, its totals, and the nights that are worth a look."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from calendar import monthrange
from datetime import date, timedelta

import attrs

from firstk.adapters.http.page.wording import money, rough
from firstk.basics.times import year_before
from firstk.calendar import Calendar, CalendarStatus, Night
from firstk.calendar.views.sales import NightPast

PICKUP_DAYS = 7

_SHADES = (0.4, 0.7, 0.85, 0.95)
_PACE_GAP = 0.2
"""So much of its capacity behind last year, a night is marked."""


@attrs.frozen
class Cell:
    night: Night
    past: NightPast
    days_to_go: int
    risky: bool

    @property
    def occupancy(self) -> float:
        return self.night.out / self.night.capacity if self.night.capacity else 0.0

    @property
    def shade(self) -> int:
        return bisect_right(_SHADES, self.occupancy)

    @property
    def money(self) -> float:
        return max(0.0, sum(move.money for move in self.past.moves))

    @property
    def pickup(self) -> int:
        """The units that came on the books in the last week and today, less those that left."""
        since = self.days_to_go + PICKUP_DAYS
        return sum(move.units for move in self.past.moves if math.ceil(move.ahead) <= since)

    @property
    def refused(self) -> int:
        return sum(move.asked for move in self.past.moves if not move.units)

    @property
    def earlier(self) -> int | None:
        """On the books at the same point of the earlier year. A history of more than there is room for cannot say."""
        curve = self.past.earlier
        if curve is None or (curve.imported and curve.at(0) > self.night.capacity):
            return None
        return curve.at(max(0, self.days_to_go))

    @property
    def earlier_year(self) -> str:
        then = self.past.earlier
        return "last year" if then is None or then.night == year_before(self.night.night) else f"in {then.night.year}"

    @property
    def stopped(self) -> str | None:
        """Why nothing is on sale."""
        night = self.night
        if self.days_to_go < 0:
            return "past"
        if night.excess and not night.remaining:
            return "over"
        if night.closed or not (night.capacity or night.remaining):
            return "closed"
        return "paused" if night.paused else None if night.remaining else "full"

    @property
    def behind(self) -> bool:
        gap = (self.earlier or 0) - self.night.out
        return self.stopped is None and gap >= max(3, _PACE_GAP * self.night.capacity)


Types = dict[str, list[Cell]]


@attrs.frozen
class Month:
    """`cells` are of one `type`, or else of all rooms together. Then a house also has those of each in `types`."""

    status: CalendarStatus
    today: date
    type: str | None
    cells: list[Cell]
    types: Types

    @property
    def first(self) -> date:
        return self.cells[0].night.night

    def label(self, price: float | None) -> str:
        """Cents are left out among prices that are large."""
        if not price:
            return "any"
        cells = itertools.chain(self.cells, *self.types.values())
        return rough(math.ceil(price) if any((cell.night.price or 0) >= 20 for cell in cells) else price)

    def moved(self, months: int) -> date:
        return (self.first + timedelta(31 * months + 15)).replace(day=1)

    @property
    def weeks(self) -> list[list[int | None]]:
        """The places of their nights among the cells."""
        days = [*[None] * self.first.weekday(), *range(len(self.cells))]
        days += [None] * (-len(days) % 7)
        return [days[monday : monday + 7] for monday in range(0, len(days), 7)]

    @property
    def earlier(self) -> int | None:
        known = [cell.earlier for cell in self.cells if cell.earlier is not None]
        return sum(known) if len(known) == len(self.cells) else None

    @property
    def notable(self) -> dict[str, list[date]]:
        found: dict[str, list[date]] = {}
        for type, cells in {"": self.cells, **self.types}.items():
            for cell in cells:
                of_all = {
                    "Risk of a walk": cell.risky,
                    "Sold out": cell.stopped == "full",
                    "Behind its usual pace": cell.behind,
                }
                night, ahead = cell.night, cell.days_to_go >= 0
                of_one = {
                    "Over capacity": ahead and night.excess,
                    "Paused": cell.stopped == "paused",
                    f"Your floor of {money(night.floor)}": ahead and night.floor,
                }
                for what, holds in (of_one if type else of_all if self.types else of_one | of_all).items():
                    if holds:
                        found.setdefault(f"{what}, {type}" if type else what, []).append(night.night)
        return found


def cells_of(calendar: Calendar, first: date, last: date, type: str | None) -> tuple[CalendarStatus, list[Cell], Types]:
    """Those of one type or of all rooms together; and, in the second case, those of each type of a house."""
    status, today = calendar.show(first, last, type=type), calendar.today()

    def cells(type: str | None) -> list[Cell]:
        nights = [night for night in status.nights if night.type == type]
        pairs = zip(nights, calendar.sales(first, last, type=type), strict=True)
        return [
            Cell(night, past, (night.night - today).days, night.night >= today and status.is_at_risk(night))
            for night, past in pairs
        ]

    return status, cells(type), {each: cells(each) for each in status.types if type is None}


def month_of(calendar: Calendar, within: date | None, type: str | None) -> Month:
    """The month of that day, or else of today."""
    first = (within or calendar.today()).replace(day=1)
    status, cells, types = cells_of(calendar, first, first.replace(day=monthrange(first.year, first.month)[1]), type)
    return Month(status, calendar.today(), type, cells, types)
