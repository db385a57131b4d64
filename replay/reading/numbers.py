"""A column of numbers as people write them. The whole column settles what a comma or a point means."""

from __future__ import annotations

import polars as pl

from firstk.replay.reading.table import Column, first_true

_EMPTY = [
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "nil",
    "\\n",
    "<na>",
    "nat",
]
_SPREADSHEET_ERROR = r"^#[a-z/0]+[!?]?$"
_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|[A-Z]{3}|kr\.?|zł|Kč|Ft|lei|Fr\.|Rs\.?|Rp|円|元|원|(?i:eur|euros?|usd|gbp))"
_EXPONENT = r"(?:[eE][+-]?\d+)?"
# The middle choice is the Indian grouping, as in 12,34,567.
_WITH_POINT = rf"^[+-]?(?:(?:\d+|[1-9]\d?(?:,\d\d)+,\d{{3}}|[1-9]\d{{0,2}}(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}$"
_WITH_COMMA = rf"^[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}$"
_DURATION = r"^(?:(?<h>\d+):)?(?<m>\d+):(?<s>[0-5]\d(?:[.,]\d+)?)$"


def is_empty(cells: pl.Series) -> pl.Series:
    """Blank cells, and the usual ways to write that there is nothing."""
    text = cells.str.strip_chars().str.to_lowercase()
    return (text.is_in(_EMPTY) | text.str.contains(_SPREADSHEET_ERROR)).fill_null(True)


def parse_numbers(column: Column, decimal: str | None, separator: str | None, notes: list[str]) -> pl.Series:
    """Floats, null where a cell is empty. `decimal` is the user's word on the decimal mark."""
    cells = column.cells
    if cells.dtype == pl.Duration:
        numbers = cells.dt.total_microseconds() / 1e6
    elif cells.dtype.is_numeric():
        # Through text, so that a 32-bit 19.99 is the 19.99 of every other form of the log.
        numbers = (cells.cast(pl.String) if cells.dtype == pl.Float32 else cells).cast(pl.Float64)
    else:
        text = cells.cast(pl.String) if not cells.dtype.is_nested() else pl.Series(map(str, cells.to_list()))
        numbers = text.cast(pl.Float64, strict=False)
        # Only a column that the point cannot settle by itself needs a closer look.
        settled = (
            text.head(1000).str.contains(r"\.(?:\d{1,2}|\d{4,})$").any()
            or not text.str.contains(".", literal=True).any()
        )
        if decimal == "," or not settled or not is_empty(text.filter(numbers.is_null())).all():
            numbers = _parse_text(column, text, decimal, separator, notes)
    if (row := first_true(numbers.is_infinite())) is not None:
        raise column.error(row, "is not a finite number")
    return numbers.fill_nan(None)


def _parse_text(
    column: Column, text: pl.Series, decimal: str | None, separator: str | None, notes: list[str]
) -> pl.Series:
    text = text.str.normalize("NFKC").str.replace_all(r"\p{Cf}", "").str.strip_chars()
    text = text.str.replace(r"""^(?:="(.*)"|'(.*))$""", "$1$2").str.replace_all("\u2212", "-")
    text = text.set(is_empty(text), None)
    if text.drop_nulls().str.contains(_DURATION).all() and text.null_count() < len(text):
        parts = text.str.replace(",", ".").str.extract_groups(_DURATION).struct.unnest().cast(pl.Float64)
        notes.append(f"The durations in {column.name!r} were read as seconds.")
        return parts["h"].fill_null(0) * 3600 + parts["m"] * 60 + parts["s"]

    text = text.str.replace(r"^\((.*)\)$", "-$1")
    signs = pl.concat([text.str.extract(rf"^[+-]?\s*({_CURRENCY})"), text.str.extract(rf"({_CURRENCY})$")])
    if len(currencies := signs.drop_nulls().unique().sort()) > 1:
        notes.append(f"{column.name!r} mixes the currencies {', '.join(currencies[:5])}; none was converted.")
    text = text.str.replace(rf"^([+-]?)\s*{_CURRENCY}\s*", "$1").str.replace(rf"\s*{_CURRENCY}$", "")
    text = text.set(signs.head(len(text)).is_not_null() & (text == "-"), "0")  # an accountant's zero
    text = text.str.replace(r"(\d)[.,]-{1,2}$", "$1").str.replace(r"^(?:\((.*)\)|(.*\d)-)$", "-$1$2")
    spaced = text.str.contains(r"^[+-]?\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d*)?$").fill_null(False)
    text = text.str.replace_all(r"[ '\u2019]", "").zip_with(spaced, text)

    point, comma = text.str.contains(_WITH_POINT), text.str.contains(_WITH_COMMA)
    if (row := first_true(~point & ~comma)) is not None:
        raise column.error(row, "is not a number. Correct it, or leave the cell empty to skip its row.")
    # After a space between thousands, the one mark that is left can only be the decimal one.
    point, comma = point & ~(spaced & text.str.contains(",")), comma & ~(spaced & text.str.contains(r"\."))
    mark = decimal or _decimal_mark(column, text, point, comma, separator, notes)
    if (row := first_true(~(point if mark == "." else comma))) is not None:
        raise column.error(row, f"is not a number with the decimal mark {mark!r} that --decimal names")
    plain = text.str.replace_all("," if mark == "." else ".", "", literal=True).str.replace(",", ".", literal=True)
    return plain.cast(pl.Float64)


def _decimal_mark(
    column: Column,
    text: pl.Series,
    point: pl.Series,
    comma: pl.Series,
    separator: str | None,
    notes: list[str],
) -> str:
    only_point, only_comma = first_true(point & ~comma), first_true(comma & ~point)
    if only_point is not None and only_comma is not None:
        raise column.error(
            only_comma,
            f"has a decimal comma, but {column.cells[only_point]!r} in {column.unit} {column.lines[only_point]} "
            "has a decimal point. Write them all one way; --decimal names that way.",
        )
    if only_point is not None or only_comma is not None:
        return "." if only_comma is None else ","
    # All that is left is 1,234 or 1.234. A point is decimal, except where semicolons suggest Europe.
    doubtful = first_true(text.str.contains("[.,]" if separator == ";" else ","))
    if doubtful is not None:
        raise column.error(doubtful, "can be read two ways. Name the decimal mark: --decimal . or --decimal ,")
    if text.str.contains(r"^\d{3}$").any() and text.str.contains(r"\.").any():
        notes.append(f"The points in {column.name!r} were read as decimal. If they mark thousands, use --decimal ,")
    return "."
