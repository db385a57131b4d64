"""The columns that name rounds, as labels in order."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from firstk.basics.arrays import Ints
from firstk.replay.reading import vocabulary
from firstk.replay.reading.cells import dates
from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.cells.moments import local, numbers_as_moments
from firstk.replay.reading.cells.text import as_text
from firstk.replay.reading.columns.label_order import dates_within, label_keys
from firstk.replay.reading.names import words
from firstk.replay.reading.options import PERIODS


class Rounds(NamedTuple):
    labels: list[str]
    codes: Ints
    """For each row, the place of its label."""
    days: list[int] | None = None
    """For each label, its date in microseconds since 1970, if all have one."""

    @classmethod
    def cut(cls, wall: pl.Series, period: str) -> Rounds:
        starts = wall.cast(pl.Datetime("us")).dt.truncate(PERIODS[period]).to_physical()
        days = starts.unique().sort()
        return cls(list(map(_day_label, days)), days.search_sorted(starts).to_numpy().astype(np.int64), days.to_list())

    @classmethod
    def crossed(cls, parts: list[Rounds], size: int) -> Rounds:
        """A round for each combination that occurs, as of a park and a date. The part that has dates orders them."""
        if len(parts) < 2:
            return parts[0] if parts else cls(["default"], np.zeros(size, np.int64))
        ranked, codes = sorted(parts, key=lambda part: part.days is None), np.zeros(size, np.int64)
        for part in ranked:
            _, firsts, codes = np.unique(codes * len(part.labels) + part.codes, return_index=True, return_inverse=True)
        labels = [" / ".join(part.labels[part.codes[row]] for part in parts) for row in firsts]
        days = ranked[0].days
        return cls(labels, codes, days and [days[code] for code in ranked[0].codes[firsts]])

    def of_rows(self, codes: Ints) -> Rounds:
        """For the rows that are left, without the rounds that have none."""
        used = np.bincount(codes, minlength=len(self.labels)) > 0
        if used.all():
            return self._replace(codes=codes)
        places = np.flatnonzero(used)
        days = self.days and [self.days[place] for place in places]
        return Rounds([self.labels[place] for place in places], (np.cumsum(used) - 1)[codes], days)


class Labels:
    """Read in two steps, as `Times` are. No cell is null, and text is trimmed."""

    def __init__(self, column: Column) -> None:
        distinct = column.take(column.cells.arg_unique().sort())
        if column.cells.dtype == pl.String:  # by far the leanest way, for millions of rows
            codes = column.cells.cast(pl.Enum(distinct.cells)).to_physical()
        else:
            codes = column.cells.replace_strict(distinct.cells, pl.int_range(len(distinct.cells), eager=True))
        self._codes, self._distinct = codes.to_numpy(), distinct.holding(as_text(distinct.cells))
        self._dates = _spelled_labels(self._distinct)
        self._within = None if self._dates else dates_within(self._distinct)
        self.spelled = [each for each in (self._dates, self._within) if each]

    def read(self, order: str, timezone: str | None, notes: list[str]) -> Rounds:
        distinct, days = self._distinct, None
        amounts = distinct.cells.cast(pl.Float64, strict=False)
        numeric = not amounts.null_count() and amounts.is_finite().all()
        if self._dates is not None:
            days, zones = dates.wall_clock(self._dates, order)
            days = days if timezone is None else local(days - zones * 10**6, timezone).fill_null(days)
        elif numeric and words(distinct.name) & vocabulary.DATE:
            days, unix = numbers_as_moments(amounts, dated=True)
            days = local(days, timezone) if days is not None and unix and timezone is not None else days
        if days is not None:
            return self._in_order(list(map(_day_label, days)), days.to_list())._replace(days=sorted(set(days)))
        if numeric:
            return self._in_order(distinct.cells.str.replace(r"^(-?\d+)\.0+$", "$1").to_list(), amounts.to_list())
        distinct = distinct.holding(distinct.cells.str.normalize("NFC"))
        dated = None if self._within is None else dates.wall_clock(self._within, order)[0].to_list()
        return self._in_order(distinct.cells.to_list(), label_keys(distinct, dated, notes))

    def _in_order(self, labels: list[str], keys: list[Any]) -> Rounds:
        ordered = list(dict.fromkeys(label for _, label in sorted(zip(keys, labels, strict=True))))
        places = {label: place for place, label in enumerate(ordered)}
        return Rounds(ordered, np.array([places[label] for label in labels], np.int64)[self._codes])


def holds_dates(column: Column, expected: bool) -> bool:
    """By its first cells. A spreadsheet's serial numbers count where dates are `expected`, or the name says so."""
    head = as_text(column.cells.head(20)).drop_nulls()
    if column.cells.dtype in (pl.Date, pl.Datetime) or any(map(dates.is_date, head)):
        return True
    numbers = head.cast(pl.Float64, strict=False).drop_nulls()
    expected |= bool(words(column.name) & vocabulary.DATE)
    return bool(len(numbers)) and numbers_as_moments(numbers, expected)[0] is not None


def _day_label(micros: int) -> str:
    return (datetime(1970, 1, 1) + timedelta(microseconds=micros)).isoformat().removesuffix("T00:00:00")


def _spelled_labels(labels: Column) -> dates.Spelled | None:
    """None unless the labels are dates."""
    if not any(map(dates.is_date, labels.cells.head(20))):
        return None
    spelled = dates.Spelled.of(labels)
    others = [text for text, found in spelled.spellings.items() if not (found and found.days)]
    if others and labels.cells.str.contains(r"^\d{4}[-/]\d\d$").all():
        return None  # weeks of a year, or years like 2016-17
    if others and 5 * len(others) <= len(spelled.spellings) and not others[0].isdigit():
        raise spelled.error(others[0], "is not a date, and the other rounds' labels are")
    return None if others else spelled
