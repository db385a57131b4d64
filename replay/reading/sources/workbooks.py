"""A spreadsheet's sheets, as tables."""

from __future__ import annotations

import fnmatch
import functools
import logging
from collections.abc import Iterable
from typing import Any

import attrs
import polars as pl

from firstk.errors import InputError, shown
from firstk.replay.reading.names import listed, matches, suggestion
from firstk.replay.reading.options import Options
from firstk.replay.reading.sources.table import HEAD_ROWS, Table, find_header, header_names, note_above
from firstk.replay.reading.sources.value_column import guess_value, holds_numbers

# A time of day or a duration is a date in the first days of the workbook's calendar, of which there are two.
_CLOCK_CELL = r"^(?:1899-12-31|1900-01-\d\d|1904-01-\d\d) \d\d:"


def workbook_tables(source: str, raw: bytes, options: Options) -> list[Table]:
    import fastexcel

    logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it warns of every empty column
    try:
        book = fastexcel.read_excel(raw)
        tables = _named(source, book, options) if options.sheet else _likeliest(source, book, options)
    except fastexcel.FastExcelError as error:
        raise InputError(f"{source}: not a workbook, or a damaged one: {str(error).splitlines()[0]}") from None
    if not tables:
        raise InputError(f"{source}: the {'sheet' if options.sheet else 'workbook'} is empty")
    return tables


def _named(source: str, book: Any, options: Options) -> list[Table]:
    """A pattern finds only sheets that are visible."""
    names, places = book.sheet_names, []
    for sheet in options.sheet:
        fitting = (place for place, name in enumerate(names) if fnmatch.fnmatchcase(name.lower(), sheet.lower()))
        if not (found := matches(names, sheet) or [place for place in fitting if _is_visible(book, place)]):
            raise InputError(
                f"{source}: no sheet {shown(sheet)}; found {listed(names)}. Use --sheet.{suggestion(sheet, names)}"
            )
        places += found
    return [table for place in dict.fromkeys(places) if (table := _sheet_table(source, book, place, options))]


def _likeliest(source: str, book: Any, options: Options) -> list[Table]:
    """The first visible sheet that has the value, or else the largest. A hidden one only if all others are empty."""
    names, table = book.sheet_names, functools.cache(lambda place: _sheet_table(source, book, place, options))
    visible = [place for place in range(len(names)) if _is_visible(book, place)]

    def sheets(places: Iterable[int] = visible) -> dict[str, Table]:
        return {names[place]: each for place in places if (each := table(place))}

    chosen = next((each for each in map(table, visible) if each and _has_columns(each, options)), None)
    if chosen is None:
        found = (sheets() or sheets(range(len(names)))).values()
        chosen = max(found, key=lambda each: each.sample.height * each.sample.width, default=None)
    if chosen is not None and len(names) > 1:
        note = f"Only this sheet was read, of {listed(names, 8)}. Choose others with --sheet, or all with --sheet '*'."
        chosen = attrs.evolve(chosen, notes=[note, *chosen.notes], sheets=sheets)
    return [] if chosen is None else [chosen]


def _is_visible(book: Any, place: int) -> bool:
    return bool(book.load_sheet(place, header_row=None, n_rows=0).visible == "visible")


def _has_columns(table: Table, options: Options) -> bool:
    if options.value:
        return bool(matches(table.names, options.value[0]))
    found = guess_value(table, set())
    return len(found) == 1 and len(table.names) > 1 and holds_numbers(table, found[0])


def _sheet_table(source: str, book: Any, place: int, options: Options) -> Table | None:
    """Every cell is read as text first, since a column of a sheet need not be of one type."""

    @functools.cache
    def read(kind: str) -> pl.DataFrame:
        return pl.DataFrame(book.load_sheet(place, header_row=None, skip_rows=0, dtypes=kind))

    whole = read("string")
    if not whole.height or not whole.width:
        return None
    rows = [[cell or "" for cell in row] for row in whole.head(HEAD_ROWS).rows()]
    first, has_names = find_header(rows, options)
    names = header_names(rows[first], has_names)
    skip = first + has_names

    def numbers(column: int) -> pl.Series:
        # Text such as "1.250" converts to a float too, but only a number also converts to a date.
        # One too large for that keeps all its digits as text.
        floats, moments = (read(kind).to_series(column)[skip:] for kind in ("float", "datetime"))
        return floats.set(moments.is_null(), None)

    body = pl.DataFrame([_with_clock_times(cells) for cells in whole[skip:]])
    return Table.of(
        f"{source}, sheet {shown(book.sheet_names[place])}",
        body,
        names,
        skip + 1,
        typed=numbers,
        notes=note_above(rows, first),
    )


def _with_clock_times(cells: pl.Series) -> pl.Series:
    """Times of day and durations as a CSV has them, like 09:30:00 and 30:15:00."""
    clocks = cells.str.contains(_CLOCK_CELL).fill_null(False)
    if not clocks.any():
        return cells
    day = cells.str.slice(8, 2).cast(pl.Int64, strict=False)
    days = (day * cells.str.starts_with("19")) - cells.str.starts_with("1904")
    hours = 24 * days + cells.str.slice(11, 2).cast(pl.Int64, strict=False)
    return (hours.cast(pl.String).str.zfill(2) + cells.str.slice(13)).zip_with(clocks, cells).alias(cells.name)
