"""Cells with the places that they came from, for messages."""

from __future__ import annotations

import itertools

import attrs
import polars as pl

from firstk.errors import InputError, shown
from firstk.replay.reading.cells.text import as_text

LINES = 2**32

_NAMED_ROWS = 8


@attrs.frozen
class Origin:
    """The tables that rows come from. A row's `line` also holds the number of its table, times `LINES`."""

    sources: tuple[str, ...]
    units: tuple[str, ...]

    @property
    def name(self) -> str:
        first, *others = self.sources
        return f"{first} and {others[0] if len(others) == 1 else f'{len(others)} more'}" if others else first

    def place(self, line: int) -> str:
        return f"{self.sources[line // LINES]}, {self.units[line // LINES]} {line % LINES}"

    def places(self, lines: pl.Series) -> str:
        parts = []
        for table, some in itertools.groupby(lines.head(_NAMED_ROWS), lambda line: line // LINES):
            numbers = [str(line % LINES) for line in some]
            source = f"{self.sources[table]}, " * (len(self.sources) > 1)
            parts.append(f"{source}{self.units[table]}{'s' * (len(numbers) > 1)} {', '.join(numbers)}")
        return "; ".join(parts) + f" and {len(lines) - _NAMED_ROWS:,} more" * (len(lines) > _NAMED_ROWS)


@attrs.frozen(eq=False)
class Column:
    origin: Origin
    name: str
    cells: pl.Series
    lines: pl.Series

    def holding(self, cells: pl.Series) -> Column:
        return attrs.evolve(self, cells=cells)

    def take(self, rows: pl.Series) -> Column:
        return attrs.evolve(self, cells=self.cells.gather(rows), lines=self.lines.gather(rows))

    def place(self, row: int) -> str:
        return self.origin.places(self.lines.slice(row, 1))

    def error(self, row: int, problem: str) -> InputError:
        place = f"{self.origin.place(self.lines[row])}, column {shown(self.name)}"
        return InputError(f"{place}: {shown(as_text(self.cells.slice(row, 1))[0] or '')} {problem}")
