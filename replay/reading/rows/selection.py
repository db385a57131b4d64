"""From tables to the rows that are data, each with its value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from firstk.basics.arrays import Floats
from firstk.replay.reading.cells.column import Column, Origin
from firstk.replay.reading.cells.numbers import parse_numbers, settled_mark, with_typed_numbers
from firstk.replay.reading.cells.text import as_text, commonest
from firstk.replay.reading.names import listed, matches, squeezed
from firstk.replay.reading.options import Options
from firstk.replay.reading.rows import conditions, notices, overlap, roles
from firstk.replay.reading.rows.headings import Headings
from firstk.replay.reading.rows.roles import Places
from firstk.replay.reading.rows.rows import Rows
from firstk.replay.reading.rows.totals.search import LONG_ROWS, Summaries, summaries, summaries_at_the_ends
from firstk.replay.reading.sources.table import Table

_SHAPE_COLUMNS = 64


def data_rows(tables: Sequence[Table], options: Options, has_totals: bool) -> Rows:
    """The columns are chosen in the first table, and found by their names in the others."""
    first, chosen = tables[0], roles.choose(tables[0], options)
    wanted = chosen | notices.watched(first, chosen)
    places = [wanted, *(_same_columns(table, first, wanted, options) for table in tables[1:])]
    marks = _decimal_marks(tables, places, options)
    shared = _shared_names(tables) if len(tables) > 1 else None
    rows = Rows.joined(
        [_Reader(*each, options, has_totals).rows(shared) for each in zip(tables, places, marks, strict=True)]
    )
    if shared is not None:
        overlap.count_once(rows, len(shared))
    conditions.keep_wanted(rows, options)
    _skip_without_value(rows, options.every_stay)
    rows.check_any()
    notices.note_currencies(rows, first, chosen["value"][0])
    notices.note_statuses(rows)
    notices.note_unused(rows, first, chosen, options)
    rows.release("where", "currency", "status")
    rows.put(rows.roles["value"][0], rows.frame["value"])  # in place of its text
    return rows


def _same_columns(table: Table, first: Table, places: Places, options: Options) -> Places:
    """A column that nobody asked for may be missing, and then has the place -1."""
    if table.names == first.names:
        return places

    def find(role: str, name: str) -> int:
        needed = role not in ("currency", "status", "id") or role in options.roles
        return roles.named(table, role, name) if needed else next(iter(matches(table.names, name)), -1)

    return {role: [find(role, first.names[place]) for place in each] for role, each in places.items()}


def _decimal_marks(tables: Sequence[Table], places: Sequence[Places], options: Options) -> list[str | None]:
    """A page whose own values leave the mark open takes that of the others."""
    if options.decimal or len(tables) == 1:
        return [options.decimal] * len(tables)
    own = [
        settled_mark(as_text(table.sample[str(each["value"][0])])) if table.typed is None else None
        for table, each in zip(tables, places, strict=True)
    ]
    known = set(own) - {None}
    common = known.pop() if len(known) == 1 else None
    return [None if mark or table.typed else common for table, mark in zip(tables, own, strict=True)]


def _shared_names(tables: Sequence[Table]) -> list[str]:
    others = [set(map(squeezed, table.names)) for table in tables[1:]]
    names = dict.fromkeys(filter(None, map(squeezed, tables[0].names)))
    return [name for name in names if all(name in each for each in others)][:_SHAPE_COLUMNS]


class _Reader:
    """One table. Of a large one only the columns with a role are loaded, unless it seems to hold more than data."""

    def __init__(self, table: Table, places: Places, decimal: str | None, options: Options, has_totals: bool) -> None:
        self.has_totals = has_totals
        self.table, self.places, self.decimal, self.strict = table, places, decimal, options.strict
        self.origin, (self.value,) = Origin((table.source,), (table.unit,)), places["value"]

    def rows(self, shared: list[str] | None) -> Rows:
        table, names = self.table, list(map(squeezed, self.table.names))
        compared = [names.index(name) for name in shared or ()]
        needed = {0, *compared, *(place for each in self.places.values() for place in each if place >= 0)}
        everything = {*needed, *range(min(len(table.names), _SHAPE_COLUMNS))}
        self._load(needed if table.large else everything)
        quick = self._quick_look() if self.frame.height > LONG_ROWS else None
        if quick is None and len(everything) >= self.frame.width:
            self._load(everything)
        if (moved := self.headings.realigned(self._typed)) is not None:
            headings = self.headings
            self._read(moved.with_columns(self.frame["line"]))
            self.headings.headers, self.headings.lone = headings.headers, headings.lone
            self.notes.append("A repeated header has the columns in another order. They were matched by name.")

        keys = {role: [f"{role} {n}" for n in range(len(each))] for role, each in self.places.items() if each}
        sources = {
            key: place for role, each in keys.items() for key, place in zip(each, self.places[role], strict=True)
        }
        cells = (pl.lit(None, pl.String).alias(k) if p < 0 else pl.col(str(p)).alias(k) for k, p in sources.items())
        frame = self.frame.select("line", *cells, value=self.numbers)
        if shared is not None:
            others = [self.frame[str(place)] for place in compared if place != self.value]
            frame = frame.with_columns(fingerprint=overlap.fingerprints(others, self.numbers))
        headers = {key: " ".join(table.names[place].split()) for key, place in sources.items()}
        rows = Rows(self.origin, frame, headers, keys, self.strict, [*table.notes, *self.notes])
        none = Summaries(*np.zeros((2, len(rows)), bool))
        self._leave_out_the_rest(rows, (quick or summaries(*self._figures())) if self.has_totals else none)
        return rows

    def _load(self, places: set[int]) -> None:
        self.frame = self.table.load(sorted(places))
        typed = {place for role in ("value", "time", "nights", "quantity") for place in self.places.get(role, ())}
        self._read(self.frame.with_columns(map(self._typed, typed)))

    def _typed(self, place: int) -> pl.Series:
        cells, typed = self.frame[str(place)], self.table.typed
        if typed is not None and cells.dtype == pl.String and cells.cast(pl.Float64, strict=False).count():
            return with_typed_numbers(cells, typed(place))
        return cells

    def _read(self, frame: pl.DataFrame) -> None:
        table, self.notes = self.table, list[str]()
        column = Column(self.origin, table.names[self.value], frame[str(self.value)], frame["line"])
        self.frame, self.numbers = frame, parse_numbers(column, self.decimal, self.notes, table.semicolons)
        self.headings = Headings(frame, table.names, self.value, self.numbers.to_numpy())

    def _figures(self) -> tuple[list[pl.Series], Floats]:
        """The other columns, and the values with NaN where a row has none."""
        others = self.frame.drop("line", str(self.value)).get_columns()
        return others, np.where(self.headings.units, np.nan, self.numbers.to_numpy())

    def _quick_look(self) -> Summaries | None:
        """None if a long table has a header within it, or summaries elsewhere than at its very ends."""
        others, figures = self._figures()
        sample = self.table.sample.drop(str(self.value)).get_columns()[:_SHAPE_COLUMNS]
        if self.headings.headers.any() or summaries(sample, figures[: self.table.sample.height]).found.any():
            return None
        return summaries_at_the_ends(others, figures)

    def _leave_out_the_rest(self, rows: Rows, summed: Summaries) -> None:
        headings, found = self.headings, summed.found
        if summed.doubtful.any():
            rows.notes.append(
                f"Kept, although the value is about the sum of the rows beside it: {rows.named(summed.doubtful)}. "
                "If that is a total, leave it out with --where."
            )
        left = np.ones(len(rows), bool)
        for marks, reason, quietly in (
            (headings.blank, "blank", True),
            (headings.headers | headings.units, "headers", True),
            (headings.titles(found), "titles or notes", False),
            (found, "totals or averages", False),
        ):
            if marks.any():
                rows.leave_out(marks[left], reason, quietly=quietly)
                left &= ~marks


def _skip_without_value(rows: Rows, as_zero: bool) -> None:
    """A few words among numbers are bad rows. Many mean the wrong column, or a notation that was not understood."""

    def column() -> Column:
        return rows.columns("value")[0]

    if (others := rows.frame["value"].is_nan().fill_null(False)).any():
        text, numbers = as_text(column().cells), rows.frame["value"].is_not_nan().sum()
        with_digits = others & text.str.contains(r"\d")
        if others.sum() >= numbers or 4 * with_digits.sum() > numbers:
            raise column().error(
                (with_digits if others.sum() < numbers else others).arg_true()[0],
                f"is not a number, {f'nor are {others.sum() - 1:,} more of' if others.sum() > 1 else 'among'} "
                f"{text.count():,} cells. Correct or empty them, use --where, or choose another column with --value.",
            )
        if not as_zero:
            rows.skip(others, column(), f"not a number ({listed(commonest(text.filter(others)), 4)})")
    if as_zero and (unusable := ~(rows.frame["value"].fill_nan(None) >= 0).fill_null(False)).any():
        rows.notes.append(f"Taken as worth 0, since {column().name!r} has no usable amount: {rows.named(unusable)}.")
        rows.put("value", rows.frame["value"].set(unusable, 0))
    rows.skip(rows.frame["value"].is_null(), column(), "empty")
    rows.skip(rows.frame["value"] < 0, column(), "negative")
