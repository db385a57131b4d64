"""A table of any origin, before its columns have a meaning."""

from __future__ import annotations

import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import polars as pl

from firstk.errors import InputError, shown
from firstk.replay.reading.columns import fold, is_obvious

HEAD_ROWS = 60

_DATUM = re.compile(r"[-+(\s\W]*(?:[A-Z]{1,3}\W*)?\d[\d\s.,:/'+TZeE-]*\W*(?:[A-Z]{2,3})?")


@attrs.frozen(eq=False)
class Table:
    source: str
    names: list[str]
    load: Callable[[list[int]], pl.DataFrame]
    """The columns at these places, named by their places, and a column `line`."""
    unit: str = "line"
    separator: str | None = None
    large: bool = False
    """Whether to load only the columns that are needed."""
    typed: Callable[[int], Iterable[Any]] | None = None
    """A column's cells with their own types, where one that is loaded as text can also hold numbers."""

    @classmethod
    def of(cls, source: str, frame: pl.DataFrame, names: list[str], first: int = 1, unit: str = "row") -> Table:
        lines = pl.int_range(first, first + frame.height, eager=True).alias("line")
        return cls(
            source,
            names,
            lambda places: pl.DataFrame([*(frame.to_series(p).alias(str(p)) for p in places), lines]),
            unit,
        )


@attrs.frozen(eq=False)
class Column:
    """Cells with their origin, for messages."""

    source: str
    unit: str
    name: str
    cells: pl.Series
    lines: pl.Series

    def error(self, row: int, problem: str) -> InputError:
        place = f"{self.source}, {self.unit} {self.lines[row]}, column {shown(self.name)}"
        return InputError(f"{place}: {shown(self.cells[row])} {problem}")


def first_true(marks: pl.Series) -> int | None:
    rows = marks.fill_null(False).arg_true()
    return int(rows[0]) if len(rows) else None


def looks_like_data(cell: str) -> bool:
    return _DATUM.fullmatch(cell.strip()) is not None and not re.fullmatch(r"[A-Z]+\d+", cell.strip())


def find_header(rows: Sequence[Sequence[str]], asked: Sequence[str]) -> tuple[int, bool]:
    """The first row of the table proper, past any titles, and whether that row holds the names."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    sizes = [len(cells) for cells in filled if cells]
    usual = statistics.median_high(sizes[len(sizes) // 2 :]) if sizes else 0
    wanted = {fold(name) for name in asked}

    def merit(place: int) -> tuple[bool, int, bool, bool, int]:
        cells = filled[place]
        return (
            # A data frame writes its index as a first column without a name.
            bool(cells) and 2 * (len(cells) + (not rows[place][0].strip())) > usual,
            len(wanted & set(map(fold, cells))),
            not any(map(looks_like_data, cells)),
            any(map(is_obvious, cells)),
            len(cells),
        )

    best = max(range(len(rows)), key=merit)
    if not any(merit(best)[1:4]):
        best = next((place for place in range(len(rows)) if merit(place)[0]), best)
    return best, not all(map(looks_like_data, filled[best]))
