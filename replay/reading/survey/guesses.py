"""What each column looks like, by its name, its first cells and how its dates relate to the others'."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats
from firstk.basics.checks import MAX_POOLS
from firstk.replay.reading import vocabulary
from firstk.replay.reading.cells import dates, statuses
from firstk.replay.reading.cells.moments import DAY_MICROS, numbers_as_moments
from firstk.replay.reading.cells.numbers import are_numbers
from firstk.replay.reading.cells.text import filled
from firstk.replay.reading.names import spaced, words
from firstk.replay.reading.rows import notices
from firstk.replay.reading.sources.table import Table
from firstk.replay.reading.sources.value_column import guess_value

_MOST = 0.8
_ROWS = 200
_DATED_ROLES = {"check-out": vocabulary.DEPARTURE, "check-in": vocabulary.ARRIVAL, "booking time": vocabulary.BOOKED}


class Guesses:
    """`holds` has the kind of each column's cells, and `roles` the place of the column that looks like each role."""

    def __init__(self, table: Table) -> None:
        self.table, self.texts = table, [filled(cells.head(_ROWS)) for cells in table.sample]
        self._words = [_telling(name) for name in table.names]
        self.holds = [self._kind(place) for place in range(len(self.texts))]
        self.roles: dict[str, int] = {}
        self.date_order: str | None = None
        """Where only the length of the stays settles it."""
        for place in notices.status_columns(table):
            if self.holds[place] != "nothing":
                self._assign("cancellation" if self.holds[place] == "dates" else "status", [place])
        self._assign("currency", notices.currency_columns(table))
        self._assign("nights", (each for each in self._counts() if self._words[each] & vocabulary.NIGHTS))
        self._assign("quantity", (each for each in self._counts() if self._words[each] & vocabulary.UNITS))
        self._guess_dates()
        self._assign("time of day", self._free("times of day") if "booking time" in self.roles else ())
        self._guess_value()
        self._guess_id()

    def _assign(self, role: str, places: Iterable[int]) -> None:
        for place in places:
            if role not in self.roles and place not in self.roles.values():
                self.roles[role] = place

    def _free(self, *kinds: str) -> list[int]:
        return [place for place, kind in enumerate(self.holds) if kind in kinds and place not in self.roles.values()]

    def _kind(self, place: int) -> str:
        text = statuses.said(self.texts[place]).drop_nulls()
        if not len(text):
            return "nothing"
        if self._stand_for_dates(place) is not None:
            return "dates"
        spellings = [dates.spelling(cell) if len(cell) < 60 else None for cell in text.head(40)]
        if np.mean([bool(each and each.days) for each in spellings]) > 0.6:
            return "dates"
        if np.mean([each is not None for each in spellings]) > 0.6:
            return "times of day"
        return "numbers" if 2 * are_numbers(text).sum() > len(text) else "text"

    def _numbers(self, place: int) -> Floats:
        return self.texts[place].cast(pl.Float64, strict=False).clip(-1e20, 1e20).to_numpy()

    def _stand_for_dates(self, place: int) -> Floats | None:
        """Days since 1970, if the name speaks of a date and the numbers can be such."""
        name, numbers = self.table.names[place], self._numbers(place)
        dated = self._words[place] & (vocabulary.DATE | {"time", "timestamp", "created"}) or re.search(
            vocabulary.ARRIVAL, spaced(name)
        )
        if not dated or not (known := np.isfinite(numbers)).any():
            return None
        micros, days = numbers_as_moments(pl.Series(numbers[known]), dated=True)[0], np.full(len(numbers), np.nan)
        if micros is None:
            return None
        days[known] = micros // DAY_MICROS
        return days

    def _days(self, place: int, order: str) -> Floats:
        if (days := self._stand_for_dates(place)) is not None:
            return days
        cells = (dates.spelling(text) if text else None for text in self.texts[place])
        return np.array(
            [dates.micros(each, order) // DAY_MICROS if each and order in each.days else np.nan for each in cells]
        )

    def _counts(self) -> list[int]:
        numbers = {place: self._numbers(place) for place in self._free("numbers")}
        return [place for place, each in numbers.items() if _mostly((each % 1 == 0) & (each <= MAX_POOLS), each)]

    def _guess_dates(self) -> None:
        """A name decides where there is one. Otherwise a booking comes before its stay, whose ends are nights apart."""
        dated = self._free("dates")[:8]
        for role, pattern in _DATED_ROLES.items():
            self._assign(role, (place for place in dated if re.search(pattern, spaced(self.table.names[place]))))
        readings = {order: {place: self._days(place, order) for place in dated} for order in ("dmy", "mdy")}
        stays = {order: self._stays(days) for order, days in readings.items()}
        sure = [order for order, pairs in stays.items() if pairs and pairs[0][0]]
        order = max(readings, key=lambda each: (np.isfinite(list(readings[each].values())).sum(), each in sure))
        days, self.date_order = readings[order], order if sure == [order] else None
        if stays[order] and (sure or "check-out" in self.roles or len(dated) > 2):
            self._assign("check-in", stays[order][0][2:3])
            self._assign("check-out", stays[order][0][3:])
        rest = [place for place in dated if place in self._free("dates") and np.isfinite(days[place]).mean() > 0.5]
        rest.sort(key=lambda place: float(np.nanmedian(days[place])))
        if rest and len(rest) + ("booking time" in self.roles) == 2:
            lead = days[rest[-1]] - days[self.roles.get("booking time", rest[0])]
            self._assign("check-in", rest[-1:] * (_mostly(lead >= 0, lead) and bool(np.nanmedian(lead) > 2)))
            if "booking time" in self.roles and _mostly(lead == 0, lead):
                self._assign("day", rest[-1:])
        start = days.get(self.roles.get("check-in", -1))
        self._assign("booking time", (each for each in rest if start is None or _mostly(days[each] <= start, start)))

    def _stays(self, days: dict[int, Floats]) -> list[tuple[bool, float, int, int]]:
        """Pairs of columns that could be a stay's ends, the likeliest first: those that a count of nights bears out."""
        pairs = []
        nights = self._numbers(self.roles["nights"]) if "nights" in self.roles else np.nan
        for first, last in itertools.permutations(days, 2):
            gap = days[last] - days[first]
            fits = self.roles.get("check-in", first) == first and self.roles.get("check-out", last) == last
            if (
                fits
                and self.roles.get("booking time") not in (first, last)
                and _mostly((gap > 0) & (gap <= MAX_POOLS), gap)
            ):
                pairs.append((_mostly(gap == nights, gap), -float(np.nanmedian(gap)), first, last))
        return sorted(pairs, reverse=True)

    def _guess_value(self) -> None:
        """A total before a price; and where no name tells, the numbers that vary most and are no ids."""
        numbers = self._free("numbers")
        aside = vocabulary.NOT_VALUE | vocabulary.ASIDE
        self._assign(
            "total",
            (each for each in numbers if self._words[each] & vocabulary.TOTAL and not self._words[each] & aside),
        )
        self._assign("total", (each for each in guess_value(self.table, set(self.roles.values())) if each in numbers))
        free = [each for each in numbers if not self._words[each] & vocabulary.ID and not self._is_serial(each)]
        named = (each for each in free if self._words[each] & vocabulary.VALUE and not self._words[each] & aside)
        self._assign("total", named)
        self._assign(
            "total",
            sorted(
                free, key=lambda each: (not self.texts[each].str.contains(r"\D").any(), -self.texts[each].n_unique())
            ),
        )

    def _is_serial(self, place: int) -> bool:
        numbers = self._numbers(place)
        return len(numbers) > 2 and _mostly(np.diff(numbers) == 1, np.diff(numbers))

    def _guess_id(self) -> None:
        for place in self._free("numbers", "text"):
            text, name = self.texts[place].drop_nulls(), self.table.names[place]
            named = self._words[place] & vocabulary.ID or "#" in name or self._is_serial(place)
            if named and text.is_unique().all() and len(text) > _MOST * len(self.texts[place]):
                self._assign("id", [place])


def _telling(name: str) -> set[str]:
    """A name's words; and where they are run together, as in "totalpaid", the known ones at either end."""
    known = vocabulary.TOTAL | vocabulary.VALUE | vocabulary.ID | vocabulary.NIGHTS | vocabulary.ASIDE
    found = words(name)
    ends = (each for word in found for each in known if word.startswith(each) or word.endswith(each))
    return found | {each for each in ends if len(each) >= 5 and not any(word == f"sub{each}" for word in found)}


def _mostly(marks: Bools, among: Floats) -> bool:
    """Of the rows where `among` has a number, if there are any."""
    known = np.isfinite(among)
    return bool(known.any() and marks[known].mean() >= _MOST)
