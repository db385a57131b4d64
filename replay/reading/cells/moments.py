"""A column of times: dates in any spelling or type, numbers that stand for dates, or plain numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from firstk.basics.times import DAY_SECONDS, UNIX_RANGE
from firstk.replay.reading.cells import dates
from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.cells.numbers import DURATION, parse_numbers
from firstk.replay.reading.cells.text import as_text, first_true
from firstk.replay.reading.names import words
from firstk.replay.reading.options import Options

DAY_MICROS = DAY_SECONDS * 10**6

_HOUR_MICROS = 3600 * 10**6
_SERIAL_RANGE = (29_000, 62_000)  # a spreadsheet's numbers for the years 1980 to 2069
_SERIAL_1970 = 25_569


class Moments(NamedTuple):
    """Microseconds since 1970: in UTC, and on the wall clock by which days are cut."""

    instants: pl.Series
    wall: pl.Series

    @classmethod
    def at(cls, wall: pl.Series, timezone: str | None) -> Moments:
        return cls(wall if timezone is None else zoned(wall, timezone), wall)


class Times:
    """Read in two steps, since the `spelled` dates of all columns together settle whether the day comes first.

    No cell is null.
    """

    def __init__(self, column: Column, options: Options, notes: list[str]) -> None:
        self.column, self._timezone, self._notes = column, options.timezone, notes
        self.spelled: list[dates.Spelled] = []
        self._written: tuple[pl.Series, pl.Series] | None = None
        self._numbers: pl.Series | None = None
        cells = column.cells
        if cells.dtype in (pl.Date, pl.Datetime):
            self._written = _typed_wall_clock(cells)
        elif cells.dtype != pl.String or _are_numbers(cells):
            self._numbers = parse_numbers(column, options.decimal, notes).fill_nan(None)
            if (row := first_true(self._numbers.is_null())) is not None:
                raise column.error(row, "is not a time")
        elif (fast := dates.iso_wall_clock(column)) is not None:
            self._written = fast
        else:
            self.spelled = [spelled := dates.Spelled.of(column)]
            dated = any(found and found.days for found in spelled.spellings.values())
            for text, found in spelled.spellings.items():
                if found is None or bool(found.days) != dated:
                    raise spelled.error(text, "is not a date or time. Write it like 2027-07-01 09:30.")

    def read(self, order: str, dated: bool = False, near: float = np.nan) -> Moments | pl.Series:
        """Moments, or else numbers. A spreadsheet's serial numbers are dates if they must be, or lie `near` a day."""
        if self._written is not None:
            return self._moments(*self._written)
        if self._numbers is None:
            wall, offsets = dates.wall_clock(self.spelled[0], order)
            if any(each and each.days for each in self.spelled[0].spellings.values()):
                return self._moments(wall, offsets)
            return (wall - offsets.fill_null(0) * 10**6) / 1e6  # times of day
        dated |= (
            "date" in words(self.column.name) or abs(self._numbers[len(self._numbers) // 2] - _SERIAL_1970 - near) < 800
        )
        micros, unix = numbers_as_moments(self._numbers, dated)
        if micros is None:
            return self._numbers
        return self._moments(micros, pl.repeat(0 if unix else None, len(micros), dtype=pl.Int64, eager=True))

    def dated(self, order: str, purpose: str) -> Moments:
        if not isinstance(moments := self.read(order, dated=True), Moments):
            raise self.column.error(0, f"is not a date, which {purpose} needs. Write it like 2027-07-01.")
        return moments

    def _moments(self, wall: pl.Series, offsets: pl.Series) -> Moments:
        if self._timezone is None and offsets.null_count() == len(offsets):
            return Moments(wall, wall)
        instants = wall - offsets * 10**6
        if self._timezone is not None:
            instants = instants.fill_null(zoned(wall, self._timezone))
            if (row := first_true(instants.is_null())) is not None:
                skipped = self.column.error(row, f"does not exist in {self._timezone}, whose clocks skip it")
                instants = instants.fill_null(zoned(wall + _HOUR_MICROS, self._timezone))
                if instants.null_count():
                    raise skipped
                self._notes.append(f"{str(skipped).rstrip('.')}. Such times were taken as an hour later.")
            return Moments(instants, local(instants, self._timezone))
        if offsets.null_count() and offsets.abs().max():
            self._notes.append(
                f"Some times in {self.column.name!r} name no zone, and were taken as UTC. Name theirs with --timezone."
            )
        instants = instants.fill_null(wall)
        # One place, with or without summer time, keeps its own days. Times from many places share those of UTC.
        return Moments(instants, wall if np.ptp(offsets.drop_nulls().to_numpy()) <= 3600 else instants)


def _typed_wall_clock(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    moments = cells.cast(pl.Datetime("us")) if cells.dtype == pl.Date else cells.dt.cast_time_unit("us")
    wall = moments.dt.replace_time_zone(None).to_physical()
    offsets = (wall - moments.to_physical()) // 10**6
    return wall, offsets if getattr(cells.dtype, "time_zone", None) else offsets.clear(len(cells))


def _are_numbers(text: pl.Series) -> bool:
    """Plain ones, or times since a start that cannot be times of day."""
    if text.head(100).str.contains(r"^[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?$").any():
        return True
    return text.head(1).str.contains(DURATION).all() and text.str.contains(r"^(?:2[5-9]|[3-9]\d|\d{3,}):|day").any()


def numbers_as_moments(numbers: pl.Series, dated: bool) -> tuple[pl.Series | None, bool]:
    """Microseconds since 1970 if these stand for dates, and whether as Unix times. Serial ones must be `dated`."""
    low, high = numbers.to_numpy().min(), numbers.to_numpy().max()
    for per_second in (1, 10**3, 10**6, 10**9):
        if UNIX_RANGE[0] <= low / per_second and high / per_second < UNIX_RANGE[1]:
            return (numbers * (1e6 / per_second)).round().cast(pl.Int64), True
    if dated and _SERIAL_RANGE[0] < low and high < _SERIAL_RANGE[1]:
        return ((numbers - _SERIAL_1970) * DAY_SECONDS).round().cast(pl.Int64) * 10**6, False
    for scale, form in ((1e4, "%Y%m%d"), (1e8, "%Y%m%d%H%M"), (1e10, "%Y%m%d%H%M%S")):
        if low > 1900 * scale and high < 2100 * scale:
            days = as_text(numbers).str.to_datetime(form, time_unit="us", strict=False)
            return None if days.null_count() else days.to_physical(), False
    return None, False


def local(instants: pl.Series, timezone: str) -> pl.Series:
    moments = instants.cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(timezone)
    return moments.dt.replace_time_zone(None).to_physical()


def zoned(wall: pl.Series, timezone: str) -> pl.Series:
    """The instants of wall-clock times; null where clocks skip them. A day whose midnight is skipped begins later."""

    def convert(times: pl.Series) -> pl.Series:
        moments = times.cast(pl.Datetime("us"))
        return moments.dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null").to_physical()

    instants = convert(wall)
    if instants.null_count():
        instants = instants.fill_null(convert((wall + _HOUR_MICROS).set(wall % DAY_MICROS != 0, None)))
    return instants
