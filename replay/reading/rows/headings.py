"""What stands around the data of a table, and between tables that are stacked: headers, units, titles, blank rows."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable

import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.replay.reading.cells.text import as_text, folded
from firstk.replay.reading.names import squeezed

_UNIT = r"[(\[]\D*[)\]]|(?:in )?(?:[^\w\s]+|[A-Z]{3}|Euro)|(?i:units?|text|date|[ymdhs/.: -]+|k?g|[ck]?m|min|pcs)"


class Headings:
    """Marks for the rows of a frame whose columns are named by their places. `figures` is NaN where there is none."""

    def __init__(self, frame: pl.DataFrame, names: list[str], value: int, figures: Floats) -> None:
        self._frame, self._names = frame.drop("line"), [squeezed(name) for name in names]
        self.blank, self.headers, self.lone, self.units = np.zeros((4, frame.height), bool)
        if len(rows := np.flatnonzero(np.isnan(figures))):
            self._mark(rows, value)
        starts = np.flatnonzero(np.append(True, self.headers[:-1])[: frame.height])
        for row in starts[:1000].tolist():
            self.units[row] = self._explains_header(row, value, bool(np.isnan(figures[row])))

    def _mark(self, rows: Ints, value: int) -> None:
        texts = [as_text(cells).replace("NULL", None) for cells in self._frame[rows]]
        filled = np.sum([text.is_not_null().to_numpy() for text in texts], axis=0)
        plain = {text.name: folded(text).str.replace_all(r"[ -]", "") for text in texts}
        named = np.sum(
            [each.is_in(list(filter(None, self._names))).fill_null(False) for each in plain.values()], axis=0
        )
        same = (plain[str(value)] == self._names[value]).fill_null(False).to_numpy() & bool(self._names[value])
        self.headers[rows] = same | ((named > 1) & (2 * named >= filled))
        self.blank[rows], self.lone[rows] = filled == 0, (filled == 1) & ~same

    def _explains_header(self, row: int, value: int, no_figure: bool) -> bool:
        """Whether a row below a header gives the units, or numbers the columns as official tables do."""
        cells = [str(cell).strip() for cell in self._frame.row(row) if cell is not None and str(cell).strip()]
        if no_figure:
            return bool(self._frame[str(value)][row]) and all(re.fullmatch(_UNIT, cell) for cell in cells)
        if len(cells) < 3 or [cell.strip("()") for cell in cells] != [str(n + 1) for n in range(len(cells))]:
            return False
        below = self._frame.slice(row + 1, 3)
        return any(
            each.dtype == pl.String and each.str.contains(r"\p{L}").any() and self._frame[each.name][row]
            for each in below
        )

    def titles(self, summaries: Bools) -> Bools:
        """Rows of one cell that stand next to a header, or in a wider table next to a summary or a blank row."""
        beside = self.headers | ((self.blank | summaries) & (self._frame.width > 2))
        block = np.cumsum(~(self.lone | self.blank | beside))
        return self.lone & ~self.units & np.isin(block, block[beside])

    def realigned(self, load: Callable[[int], pl.Series]) -> pl.DataFrame | None:
        """The columns with each stacked table's cells under their own names, if any has them in another order."""
        starts, places = np.flatnonzero(self.headers).tolist(), [int(name) for name in self._frame.columns]
        moves: list[dict[int, int | None]] = [{}]
        for row in starts:
            header = dict(zip(places, (squeezed(str(cell or "")) for cell in self._frame.row(row)), strict=True))
            now = {name: place for place, name in header.items() if name and self._names.count(name) == 1}
            stayed = {place: None if header[place] in now else place for place in places}
            moves.append({place: now.get(self._names[place], stayed[place]) for place in places})
        if all(source in (place, None) for move in moves for place, source in move.items()):
            return None
        columns = {place: load(place).cast(pl.String) for place in places}
        nothing, bounds = columns[places[0]].clear(self._frame.height), [0, *starts, self._frame.height]

        def section(place: int, move: dict[int, int | None], start: int, stop: int) -> pl.Series:
            return (nothing if (source := move.get(place, place)) is None else columns[source])[start:stop]

        return pl.DataFrame({
            str(place): pl.concat(
                [section(place, move, *span) for move, span in zip(moves, itertools.pairwise(bounds), strict=True)]
            )
            for place in places
        })  # fmt: skip
