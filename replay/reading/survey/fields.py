"""A sample of each column, read as numbers and as dates where it can be."""

from __future__ import annotations

import contextlib
import functools
import re

import attrs
import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.errors import InputError
from firstk.replay.reading.cells import dates, statuses
from firstk.replay.reading.cells.column import Column, Origin
from firstk.replay.reading.cells.moments import DAY_MICROS, numbers_as_moments
from firstk.replay.reading.cells.numbers import are_numbers, parse_numbers
from firstk.replay.reading.cells.text import filled
from firstk.replay.reading.names import matches, spaced
from firstk.replay.reading.options import DATE_ORDERS
from firstk.replay.reading.sources.table import Table
from firstk.replay.reading.survey import hints

_CLOCK = r"[ T,]+\d\d?:\d\d.*$"


@attrs.define(eq=False, slots=False)
class Field:
    place: int
    names: tuple[str, ...]
    """As options name it. Several for a date in parts, and none if its header is empty or not its own."""
    text: pl.Series
    """Null where nothing is said."""
    decimal: str | None = None
    order: str = DATE_ORDERS[0]
    """In which `days` reads it."""

    @property
    def name(self) -> str:
        return " + ".join(self.names)

    def says(self, *patterns: str) -> bool:
        """Whether its header has any of these hints."""
        return any(re.search(pattern, spaced(self.name)) for pattern in patterns)

    @functools.cached_property
    def filled(self) -> Bools:
        return self.text.is_not_null().to_numpy()

    @functools.cached_property
    def distinct(self) -> pl.Series:
        return self.text.drop_nulls().unique(maintain_order=True)

    @functools.cached_property
    def codes(self) -> Ints:
        """The same for like cells, and 0 for empty ones."""
        return self.text.rank("dense").fill_null(0).to_numpy().astype(np.int64)

    @functools.cached_property
    def holds(self) -> str:
        if not len(text := self.text.drop_nulls().head(200)):
            return "nothing"
        spellings = [dates.spelling(cell) if len(cell) < 60 else None for cell in text.head(40)]
        if np.mean([bool(each and each.days) for each in spellings]) > 0.6:
            return "dates"
        if np.mean([each is not None for each in spellings]) > 0.6:
            return "times of day"
        if 2 * text.str.contains(r"^[A-Z]+-?\d+$").sum() > len(text) and not self.says(hints.MONEY):
            return "text"  # R1042 is an id more often than rand
        return "numbers" if 2 * are_numbers(text).sum() > len(text) else "text"

    @functools.cached_property
    def numbers(self) -> Floats:
        """NaN where there is none. A column that leaves its decimal mark open is read with either."""
        column = Column(Origin(("",), ("",)), self.name, self.text, pl.zeros(len(self.text), pl.Int64, eager=True))
        for decimal in (self.decimal, ".", ",") if self.holds == "numbers" else ():
            with contextlib.suppress(InputError):
                return parse_numbers(column, decimal, []).clip(-1e20, 1e20).to_numpy()
        return self.text.cast(pl.Float64, strict=False).clip(-1e20, 1e20).to_numpy()

    @functools.cached_property
    def is_whole(self) -> bool:
        return self.holds == "numbers" and mostly(self.numbers % 1 == 0, self.numbers, 0.98)

    @functools.cached_property
    def is_count(self) -> bool:
        return self.is_whole and self.median <= 31 and mostly(self.numbers <= 128, self.numbers, 0.9)

    @functools.cached_property
    def median(self) -> float:
        return median(self.numbers)

    @functools.cached_property
    def readings(self) -> dict[str, Floats]:
        """Days since 1970 in each order of day and month. Numbers count if they could be dates."""
        if self.holds == "numbers" and (known := self.numbers > 1).any():
            middle = np.sort(self.numbers[known])[known.sum() // 2]
            usual = abs(self.numbers - middle) < middle / 5
            known = usual if mostly(usual, known, 0.9) else known  # but for a total or a slip
            micros, days = numbers_as_moments(pl.Series(self.numbers[known]), dated=True)[0], self.numbers * np.nan
            days[known] = np.nan if micros is None else micros // DAY_MICROS
            return {} if micros is None else dict.fromkeys(DATE_ORDERS, days)
        if self.holds != "dates":
            return {}
        text = self.text.str.replace(_CLOCK, "") if _ends_in_clock(self.distinct[0]) else self.text
        found = [None, *map(dates.spelling, text.drop_nulls().unique().sort())]
        codes = text.rank("dense").fill_null(0).to_numpy()
        return {order: np.array([_day(each, order) for each in found])[codes] for order in DATE_ORDERS}

    @property
    def days(self) -> Floats:
        return self.readings[self.order]

    @property
    def is_dated(self) -> bool:
        """Whether it is one of dates on its own showing. Other numbers are such only beside those of a stay."""
        return self.holds == "dates" or (bool(self.readings) and self.says(hints.DATE, hints.ARRIVAL))

    @functools.cached_property
    def has_clock(self) -> bool:
        if self.holds == "numbers":
            return not self.is_whole or self.median > 1e9
        return any(each and each.micros for each in map(dates.spelling, self.distinct.head(40)))


def fields_of(table: Table, decimal: str | None) -> list[Field]:
    """Of the first rows. Where those hold dates, of rows from all over the table, since rare cells tell most."""

    def fields(frame: pl.DataFrame) -> list[Field]:
        return [Field(int(cells.name), names[int(cells.name)], _said(cells), decimal) for cells in frame]

    plain = [" ".join(name.split()) for name in table.names]
    names = [(name,) if name and matches(table.names, name) == [place] else () for place, name in enumerate(plain)]
    found = fields(table.sample)
    if not any(each.readings or each.says(hints.YEAR) for each in found):
        return found
    found = fields(frame := table.spread())
    dated = np.any([np.isfinite(days) for each in found for days in each.readings.values()], axis=0)
    # Rows with no date at all are titles, totals and the like.
    return fields(frame.filter(dated)) if 0.2 < dated.mean() < 1 else found


def _said(cells: pl.Series) -> pl.Series:
    """0000-00-00 is no date, but 0.00 is an amount."""
    text = filled(cells)
    return statuses.said(text).fill_null(text.set(~text.str.contains(r"^0+[.:]\d+$").fill_null(False), None))


def _ends_in_clock(cell: str) -> bool:
    return dates.is_date(re.sub(_CLOCK, "", cell))


def _day(cell: dates.Spelling | None, order: str) -> float:
    return dates.micros(cell._replace(micros=0), order) // DAY_MICROS if cell and order in cell.days else np.nan


def share(marks: Bools, among: Floats | Bools) -> float:
    """Of the rows that are marked `among`, or have a number there. 0 if there are none."""
    known = among if among.dtype == bool else np.isfinite(among)
    return float(marks[known].mean()) if known.any() else 0.0


def mostly(marks: Bools, among: Floats | Bools, least: float = 0.8) -> bool:
    return share(marks, among) >= least


def median(numbers: Floats) -> float:
    return float(np.nanmedian(numbers)) if np.isfinite(numbers).any() else np.nan
