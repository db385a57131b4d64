"""A spreadsheet's sheet, as a table."""

from __future__ import annotations

import functools
import logging
from collections.abc import Sequence
from typing import Any

import attrs
import polars as pl

from firstk.errors import InputError, shown
from firstk.replay.reading.columns import listed, matches, obvious
from firstk.replay.reading.table import HEAD_ROWS, Table, find_header

# A time of day or a duration is a date in the first days of the workbook's calendar, of which there are two.
_CLOCK_CELL = r"^(?:1899-12-31|1900-01-\d\d|1904-01-\d\d) \d\d:"


def workbook_table(source: str, raw: bytes, sheet: str | None, asked: Sequence[str], notes: list[str]) -> Table:
    """The named sheet, or the first that has the columns."""
    import fastexcel

    logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it warns of every empty column
    try:
        book = fastexcel.read_excel(raw)
        places = range(len(book.sheet_names)) if sheet is None else matches(book.sheet_names, sheet)
        if not places:
            raise InputError(f"{source}: no sheet {shown(sheet)}; found {listed(book.sheet_names)}. Use --sheet.")
        tables = (table for place in places if (table := _sheet_table(source, book, place, asked)) is not None)
        chosen = first = next(tables, None)
        while chosen is not None and not _has_columns(chosen[1], asked):
            chosen = next(tables, None)
    except fastexcel.FastExcelError as error:
        raise InputError(f"{source}: not a workbook, or a damaged one: {str(error).splitlines()[0]}") from None
    if (found := chosen or first) is None:
        raise InputError(f"{source}: the workbook is empty")
    if sheet is None and len(book.sheet_names) > 1:
        notes.append(f"Sheet {shown(found[0])} was read. Choose another with --sheet.")
    return attrs.evolve(found[1], source=f"{source}, sheet {shown(found[0])}")


def _has_columns(table: Table, asked: Sequence[str]) -> bool:
    if asked:
        return bool(matches(table.names, asked[0]))
    return obvious(table.names, "value", set()) is not None and len(table.names) > 1


def _sheet_table(source: str, book: Any, place: int, asked: Sequence[str]) -> tuple[str, Table] | None:
    """Every cell is read as text first, since a column of a sheet need not be of one type."""

    @functools.cache
    def read(kind: str) -> pl.DataFrame:
        return pl.DataFrame(book.load_sheet(place, header_row=None, skip_rows=0, dtypes=kind))

    whole = read("string")
    if not whole.height or not whole.width:
        return None
    rows = [[cell or "" for cell in row] for row in whole.head(HEAD_ROWS).rows()]
    first, has_names = find_header(rows, asked)
    names = [cell.strip() for cell in rows[first]] if has_names else [str(n + 1) for n in range(whole.width)]
    skip = first + has_names

    def numbers(column: int) -> pl.Series:
        # Text such as "1.250" converts to a float too, but only a number also converts to a date.
        # One too large for that keeps all its digits as text.
        floats, moments = (read(kind).to_series(column)[skip:] for kind in ("float", "datetime"))
        return floats.set(moments.is_null(), None)

    body = pl.DataFrame([_with_clock_times(cells) for cells in whole[skip:]])
    return book.sheet_names[place], attrs.evolve(Table.of(source, body, names, first=skip + 1), typed=numbers)


def _with_clock_times(cells: pl.Series) -> pl.Series:
    """Times of day and durations as a CSV has them, like 09:30:00 and 30:15:00."""
    clocks = cells.str.contains(_CLOCK_CELL).fill_null(False)
    if not clocks.any():
        return cells
    day = cells.str.slice(8, 2).cast(pl.Int64, strict=False)
    days = (day * cells.str.starts_with("19")) - cells.str.starts_with("1904")
    hours = 24 * days + cells.str.slice(11, 2).cast(pl.Int64, strict=False)
    return (hours.cast(pl.String).str.zfill(2) + cells.str.slice(13)).zip_with(clocks, cells).alias(cells.name)
