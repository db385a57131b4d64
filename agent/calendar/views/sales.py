"""How a calendar's nights have sold so far: from their own records, and for earlier years from its history too."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from datetime import date

import attrs
import msgspec
import numpy as np

from firstk.basics.times import YEAR_DAYS, day_number, day_of, year_before
from firstk.calendar.books import Books
from firstk.calendar.demand.stays import Stays
from firstk.calendar.houses import types_meant

_NEARLY_WHOLE_DAYS = 14
"""An export also holds nights that were still ahead. Those beyond this had too much to come to be compared with."""


class Move(msgspec.Struct, frozen=True, gc=False):
    """A request for a night, or a return of its units, `ahead` days before that night's date began."""

    ahead: float
    units: int
    """What it added to the books, as `money` is. A stay's value is shared evenly among its nights."""
    money: float
    asked: int = 0
    """The units that a request asked for. `rate` is what it offered for each."""
    rate: float = 0.0


@attrs.frozen
class Curve:
    """The units that came on the books for a night, less those that left, by whole days before it."""

    night: date
    changes: Counter[int]
    imported: bool = False
    """Some come from an imported history, where a request that was turned away looks like a booking."""

    def at(self, days_before: int) -> int:
        """On the books at the end of that day."""
        return sum(units for days, units in self.changes.items() if days >= days_before)


@attrs.frozen
class NightPast:
    moves: Sequence[Move]
    curve: Curve
    earlier: Curve | None
    """The same night a year before, or in the latest year that is known."""

    @property
    def demand(self) -> Curve:
        """The curve with what was turned away added, as an imported history may have it."""
        refused = (msgspec.structs.replace(move, units=move.asked) for move in self.moves if not move.units)
        return _curve(self.curve.night, [*self.moves, *refused])


def sales(books: Books, nights: Sequence[date], type: str | None) -> list[NightPast]:
    """Of one type's rooms, or with None of all."""
    own, history, names = books.holdings(), books.imported(), books.settings.type_names
    first, last = _covered(history)
    meant = list(map(names.index, types_meant(books.settings, type)))
    own, history = (stays.take(np.isin(stays.given, meant)) for stays in (own, history))

    def earlier(night: date) -> Curve | None:
        if not (moves := _moves(own, then := year_before(night))):
            then = year_before(then, max(0, math.ceil((then - last).days / YEAR_DAYS)))
        imported = _moves(history, then)
        return _curve(then, [*moves, *imported], bool(imported)) if moves or first <= then else None

    return [NightPast(moves := _moves(own, night), _curve(night, moves), earlier(night)) for night in nights]


def _covered(history: Stays) -> tuple[date, date]:
    """Its first night and its last that is nearly whole."""
    if not len(history):
        return date.max, date.max
    last = min(history.start.max(), history.time.max() + _NEARLY_WHOLE_DAYS)
    return day_of(history.start.min()), day_of(last)


def _moves(stays: Stays, night: date) -> list[Move]:
    day, moves = day_number(night), []
    found = stays.take(np.flatnonzero((stays.start <= day) & (day < stays.start + stays.nights)))
    columns = (found.time, found.cancelled, found.quantity, found.value / found.nights, found.booked | ~found.own)
    for time, cancelled, units, share, taken in zip(*(column.tolist() for column in columns), strict=True):
        moves.append(Move(day - time, units * taken, share * taken, units, share / units))
        if taken and cancelled < math.inf:
            moves.append(Move(day - cancelled, -units, -share))
    return moves


def _curve(night: date, moves: Sequence[Move], imported: bool = False) -> Curve:
    changes = Counter[int]()
    for move in moves:
        if move.units:
            changes[max(0, math.ceil(move.ahead))] += move.units
    return Curve(night, changes, imported)
