"""A column of numbers as people write them. The whole column settles what a comma or a point means."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import polars as pl

from firstk.basics.times import DAY_SECONDS
from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.cells.text import first_true, is_empty

_CURRENCY = (
    r"(?:[A-Z]{0,2}\p{Sc}|[A-Z]{3}|[Kk]r\.?|zł|Kč|Ft|lei|S?Fr\.|Rs\.?|Rp|RM|R|TL|K[Ss]h|S/\.?|(?:\u0440\u0443\u0431|грн|лв)\.?"
    r"|円|元|원|\p{Arabic}{1,3}\.\p{Arabic}{1,3}\.?|(?i:euros?|eur|usd|gbp))"
)
_EXPONENT = r"(?:[eE][+-]?\d+)?"
# The middle choice is the Indian grouping, as in 12,34,567.
_WITH_POINT = rf"^[+-]?(?:(?:\d+|[1-9]\d?(?:,\d\d)+,\d{{3}}|[1-9]\d{{0,2}}(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}$"
_WITH_COMMA = rf"^[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}$"
DURATION = r"^(?:(?<d>\d+) days?,? )?(?:(?<h>\d+):)?(?<m>\d+):(?<s>[0-5]\d(?:[.,]\d+)?)$"


def with_typed_numbers(text: pl.Series, typed: Iterable[Any]) -> pl.Series:
    """The column as numbers, if all its cells were typed so. Among text, they are written with no decimal mark."""
    numbers = {row: cell for row, cell in enumerate(typed) if isinstance(cell, float | Decimal) and math.isfinite(cell)}
    if not numbers:
        return text
    if len(numbers) == text.count():
        return text.clear(len(text)).cast(pl.Float64).scatter(list(numbers), list(map(float, numbers.values())))
    return text.clone().scatter(list(numbers), list(map(_without_mark, numbers.values())))


def _without_mark(number: float | Decimal) -> str:
    """99.125 as 99125e-3."""
    sign, digits, exponent = Decimal(str(number)).as_tuple()
    return str(int(number)) if number == int(number) else f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def parse_numbers(column: Column, decimal: str | None, notes: list[str], semicolons: bool = False) -> pl.Series:
    """Floats: null where a cell is empty, and NaN where it holds something else. `decimal` is the mark, if known."""
    cells = column.cells
    if cells.dtype == pl.Duration:
        numbers = cells.dt.total_microseconds() / 1e6
    elif cells.dtype.is_numeric():
        # Through text, so that a 32-bit 19.99 is the 19.99 of every other form of the log.
        numbers = (cells.cast(pl.String) if cells.dtype == pl.Float32 else cells).cast(pl.Float64).fill_nan(None)
    else:
        text = cells.cast(pl.String)
        numbers = text.cast(pl.Float64, strict=False).fill_nan(None)
        # Only a column that the point cannot settle by itself needs a closer look.
        settled = (
            text.head(1000).str.contains(r"\.(?:\d{1,2}|\d{4,})$").any()
            or not text.str.contains(".", literal=True).any()
        )
        if decimal == "," or not settled or not is_empty(text.filter(numbers.is_null())).all():
            numbers = _parse_text(column, text, decimal, semicolons, notes)
    if (row := first_true(numbers.is_infinite())) is not None:
        raise column.error(row, "is not a finite number")
    return numbers


def are_numbers(text: pl.Series) -> pl.Series:
    """Whether each cell is a number in some notation; null where it is empty."""
    plain = _plain(text)
    point, comma = _readings(_digits(plain))
    return point | comma | plain.str.contains(DURATION)


def settled_mark(text: pl.Series) -> str | None:
    """The decimal mark that these cells leave no doubt of."""
    point, comma = _readings(_digits(_plain(text)))
    marks = [mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()]
    return marks[0] if len(marks) == 1 else None


def currency_signs(text: pl.Series) -> pl.Series:
    """The distinct signs and codes that stand with the amounts. In "$80 USD", the code says more."""
    text = text.str.replace(r"\d(?:[\d.,]*\d)?", "1").unique()
    plain = _plain(text)
    signs = plain.str.extract(rf"\d.*?({_CURRENCY})$").fill_null(plain.str.extract(rf"^[+-]?\s*({_CURRENCY})\W*\d"))
    return signs.filter(are_numbers(text)).drop_nulls().unique().sort()


def _plain(text: pl.Series) -> pl.Series:
    text = text.str.normalize("NFKC").str.replace_all(r"\p{Cf}", "").str.strip_chars()
    text = text.str.replace(r"""^(?:="(.*)"|'(.*))$""", "$1$2").str.replace_all("\u2212", "-")
    if text.str.contains(r"[\d&&[^0-9]]").any():  # the digits of other scripts
        text = text.map_elements(lambda cell: re.sub(r"\d", lambda digit: str(int(digit[0])), cell), pl.String)
    text = text.str.replace(r"(\d[^*]*?)\s*\*+$", "$1")  # the mark of a footnote
    return text.set(is_empty(text), None).str.replace(r"^\((.*)\)$", "-$1")


def _digits(plain: pl.Series) -> pl.Series:
    """Without a currency, and with the minus in front."""
    text = plain.str.replace(rf"^{_CURRENCY}\s*-$", "0")  # an accountant's zero
    text = text.str.replace(rf"^([+-]?)\s*{_CURRENCY}\s*", "$1").str.replace(rf"\s*{_CURRENCY}$", "")
    text = text.str.replace(r"(\d)[.,][-\u2013\u2014]{1,2}$", "$1").str.replace(r"^(?:\((.*)\)|(.*\d)-)$", "-$1$2")
    # With spaces between thousands there are four digits or more before the one mark left, so it is the decimal one.
    spaced = text.str.contains(r"^[+-]?\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d*)?$").fill_null(False)
    return text.str.replace_all(r"[ '\u2019]", "").zip_with(spaced, text)


def _readings(digits: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Whether each is a number with a decimal point, and with a decimal comma."""
    return digits.str.contains(_WITH_POINT), digits.str.contains(_WITH_COMMA)


def _parse_text(column: Column, text: pl.Series, decimal: str | None, semicolons: bool, notes: list[str]) -> pl.Series:
    plain = _plain(text)
    if plain.str.contains(DURATION).sum() > 0.02 * plain.count():  # a stray 12:30 among amounts is no number
        return _durations(column, plain, decimal, notes)
    text = _digits(_without_unit(plain, column.name, notes))
    point, comma = _readings(text)
    others = (~point & ~comma).fill_null(False)
    text, point, comma = (each.set(others, None) for each in (text, point, comma))
    money = bool(plain.set(others, None).str.contains(_CURRENCY).any())
    mark = decimal or _decimal_mark(column, text, point, comma, semicolons or money, notes)
    if (row := first_true(~(point if mark == "." else comma))) is not None:
        raise column.error(row, f"is not a number with the decimal mark {mark!r} that --decimal names")
    text = text.str.replace_all("," if mark == "." else ".", "", literal=True).str.replace(",", ".", literal=True)
    return text.cast(pl.Float64).set(others, math.nan)


def _without_unit(plain: pl.Series, name: str, notes: list[str]) -> pl.Series:
    """Whatever word follows every number alike is their unit, as an unknown currency is."""
    if plain.head(100).str.contains(rf"(?:\d|{_CURRENCY})$").any():
        return plain
    numbers = plain.filter(plain.str.contains(r"\d"))
    units = numbers.str.extract(r"^[+-]?\d[\d\s.,'\u2019]*?\s*([^\d\s.,'][^\d]{0,11})$").unique()
    if len(numbers) < 2 or len(units) > 1 or units[0] is None or not units[0].strip("-\u2013\u2014"):
        return plain
    notes.append(f"Every number in {name!r} is followed by {units[0]!r}, which was taken as their unit.")
    return plain.str.strip_suffix(units[0]).str.strip_chars()


def _durations(column: Column, text: pl.Series, decimal: str | None, notes: list[str]) -> pl.Series:
    """In seconds. Those under a minute may be plain numbers."""
    parts = text.str.replace(r"(\d),(\d)", "$1.$2").str.extract_groups(DURATION).struct.unnest().cast(pl.Float64)
    seconds = parts["d"].fill_null(0) * DAY_SECONDS + parts["h"].fill_null(0) * 3600 + parts["m"] * 60 + parts["s"]
    plain = _parse_text(column, text.set(seconds.is_not_null(), None), decimal, False, [])
    if (row := first_true(plain.fill_nan(None) >= 60)) is not None:
        duration = column.cells[first_true(seconds.is_not_null()) or 0]
        raise column.error(row, f"is a plain number, and {duration!r} is a duration. Write them all one way.")
    notes.append(f"The durations in {column.name!r} were read as seconds.")
    return seconds.fill_null(plain)


def _decimal_mark(
    column: Column,
    text: pl.Series,
    point: pl.Series,
    comma: pl.Series,
    point_in_doubt: bool,
    notes: list[str],
) -> str:
    only_point, only_comma = first_true(point & ~comma), first_true(comma & ~point)
    if only_point is not None and only_comma is not None:
        raise column.error(
            only_comma,
            f"has a decimal comma, but {column.cells[only_point]!r} in {column.place(only_point)} "
            "has a decimal point. Write them all one way; --decimal names that way.",
        )
    if only_point is not None or only_comma is not None:
        return "." if only_comma is None else ","
    # All that is left is 1,234 or 1.234. A point is decimal, except in money, or where semicolons suggest Europe.
    doubtful = first_true(text.str.contains("[.,]" if point_in_doubt else ","))
    if doubtful is not None:
        raise column.error(doubtful, "can be read two ways. Name the decimal mark: --decimal . or --decimal ,")
    if text.str.contains(r"^\d+$").any() and text.str.contains(r"\.").any():
        notes.append(f"The points in {column.name!r} were read as decimal. If they mark thousands, use --decimal ,")
    return "."
