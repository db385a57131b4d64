"""A table of any origin, before its columns have a meaning."""

from __future__ import annotations

import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import polars as pl

from firstk.errors import InputError
from firstk.replay.reading.names import listed, squeezed
from firstk.replay.reading.options import Options
from firstk.replay.reading.vocabulary import is_obvious

MAX_COLUMNS = 2_000
HEAD_ROWS = 60
"""Within which the header is looked for."""
BLOCK_ROWS = 2_000

_BLOCKS = 10
_DAYS = (-719_162, 2_932_897)
_DATUM = re.compile(r"[-+(\s\W]*(?:[A-Z]{1,3}\W*)?\d[\d\s.,:/'+TZeE-]*\W*(?:[A-Z]{2,3})?")


@attrs.frozen(eq=False)
class Table:
    source: str
    names: list[str]
    load: Callable[[list[int]], pl.DataFrame]
    """The columns at these places, named by their places, and a column `line`."""
    sample: pl.DataFrame
    """All columns of the first rows, named by their places."""
    unit: str = "line"
    semicolons: bool = False
    large: bool = False
    """Whether to load only the columns that are needed."""
    typed: Callable[[int], Iterable[Any]] | None = None
    """A column's cells with their own types, where one that is loaded as text can also hold numbers."""
    notes: Sequence[str] = ()
    blocks: Callable[[], pl.DataFrame] | None = None
    """A quicker way to `spread`, which need not load every row."""
    sheets: Callable[[], dict[str, Table]] | None = None
    """All that are visible in its workbook, if the user named none."""

    @classmethod
    def of(cls, source: str, frame: pl.DataFrame, names: list[str], first: int = 1, **more: Any) -> Table:
        lines = pl.int_range(first, first + frame.height, eager=True).alias("line")

        def load(places: Iterable[int], rows: int = frame.height) -> pl.DataFrame:
            columns = (_simple(frame.to_series(place).head(rows)).alias(str(place)) for place in places)
            return pl.DataFrame([*columns, lines.head(rows)])

        sample = load(range(len(names)), sample_rows(source, len(names))).drop("line")
        return cls(source, names, load, sample, "row", large=frame.height > 50_000, **more)

    def spread(self) -> pl.DataFrame:
        """All columns of rows from all over the table, in blocks that keep neighbours together."""
        if self.blocks is not None:
            return self.blocks()
        frame = self.load(list(range(len(self.names)))).drop("line")
        return pl.concat(frame.slice(start, BLOCK_ROWS) for start in block_starts(frame.height, BLOCK_ROWS) or [0])

    def head(self) -> Table:
        """Its sample alone, which holds on to no file."""
        return Table.of(self.source, self.sample, self.names)


def block_starts(size: int, block: int) -> range:
    """Of `_BLOCKS` blocks at most, from the start to the end."""
    return range(0, size, max(block, (size - block) // (_BLOCKS - 1)))


def sample_rows(source: str, width: int) -> int:
    """How many rows the sample of a table has. One that is too wide is refused, before any work on its cells."""
    if width > MAX_COLUMNS:
        raise InputError(f"{source}: it has {width:,} columns or keys, and a log can have {MAX_COLUMNS:,}")
    return min(500, 50_000 // max(1, width))


def _simple(cells: pl.Series) -> pl.Series:
    """Numbers, dates and durations as they are, and every other type as text."""
    kind = cells.dtype
    if kind in (pl.Date, pl.Datetime):
        per_day = {"ms": 864e5, "us": 864e8, "ns": 864e11}.get(getattr(kind, "time_unit", ""), 1)
        if not (days := cells.to_physical() / per_day).is_between(*_DAYS).all():
            beyond = ~days.is_between(*_DAYS).fill_null(True)
            return cells.set(beyond, None).cast(pl.String).set(beyond, "a date beyond the years 1 to 9999")
    if kind.is_numeric() or kind in (pl.String, pl.Date, pl.Datetime, pl.Duration):
        return cells
    if kind in (pl.Categorical, pl.Enum, pl.Boolean, pl.Null):
        return cells.cast(pl.String)
    plain = (cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell for cell in cells.to_list())
    return pl.Series([None if cell is None else str(cell) for cell in plain], dtype=pl.String)


def asked_names(options: Options) -> set[str]:
    """But for small numbers, which name columns that have no header."""
    return {squeezed(name) for names in options.roles.values() for name in names if not re.fullmatch(r"\d{1,3}", name)}


def header_names(row: Sequence[str], has_names: bool) -> list[str]:
    """Columns without a header are named by their numbers, from 1."""
    return [cell.strip() if has_names else str(place) for place, cell in enumerate(row, 1)]


def looks_like_data(cell: str) -> bool:
    return _DATUM.fullmatch(cell.strip()) is not None and not re.fullmatch(r"[A-Z]+\d+", cell.strip())


def note_above(rows: Sequence[Sequence[str]], header: int) -> list[str]:
    """A warning, if rows above the header look like data and not like titles."""
    width = sum(bool(cell.strip()) for cell in rows[header])
    full = [row for row in rows[:header] if sum(bool(cell.strip()) for cell in row) >= max(3, 0.75 * width)]
    if (count := sum(any(map(looks_like_data, row)) for row in full)) < 2:
        return []
    return [f"{count} rows of figures stand above the header {listed(rows[header], 4)}, and were not read."]


def find_header(rows: Sequence[Sequence[str]], options: Options) -> tuple[int, bool]:
    """The first row of the table proper, past any titles, and whether that row holds the names."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    sizes = [len(cells) for cells in filled if cells]
    usual = statistics.median_high(sizes[len(sizes) // 2 :]) if sizes else 0
    wanted = asked_names(options)

    def merit(place: int) -> tuple[bool, int, bool, bool, int]:
        cells = filled[place]
        return (
            # A data frame writes its index as a first column without a name.
            bool(cells) and 2 * (len(cells) + (not rows[place][0].strip())) > usual,
            len(wanted & set(map(squeezed, cells))),
            not any(map(looks_like_data, cells)),
            any(map(is_obvious, cells)),
            len(cells),
        )

    best = max(range(len(rows)), key=merit)
    if options.no_header or not any(merit(best)[1:4]):
        best = next((place for place in range(len(rows)) if merit(place)[0]), best)
    # Of tables that are stacked, a later one may have the fuller header.
    names = set(map(squeezed, filled[best]))
    for place in range(best - 1):
        if merit(place)[:3] >= merit(best)[:3] and 2 * len(names & set(map(squeezed, filled[place]))) > len(names):
            best = place
            break
    if options.no_header or all(map(looks_like_data, filled[best])):
        return best, False
    below = next((row for row in rows[best + 1 :] if any(row)), ())
    return best, bool(merit(best)[1] or merit(best)[3]) or not _alike(rows[best], below)


def _alike(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two rows have figures in the same places. A year in the first may be a column's name."""
    figures = [cell.strip() for cell in first if looks_like_data(cell)]
    same = len(first) == len(second) and all(
        map(looks_like_data, itertools.compress(first, map(looks_like_data, second)))
    )
    return same and not all(re.fullmatch(r"(?:19|20)\d\d(?:[-/]\d+)?", cell) for cell in figures)
