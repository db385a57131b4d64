"""The rows that are still in, and an account of those that were left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import polars as pl
from numpy.typing import NDArray

from firstk.basics.arrays import Bools
from firstk.errors import InputError
from firstk.replay.reading.cells.column import LINES, Column, Origin
from firstk.replay.reading.cells.text import as_text


@attrs.frozen
class LeftOut:
    rows: int
    places: str
    reason: str
    skipped: bool
    """Whether they look like arrivals that could not be used."""


@attrs.define
class Rows:
    """`frame` has the cells, a column `line`, and what the steps of reading add under their own names."""

    origin: Origin
    frame: pl.DataFrame
    names: dict[str, str]
    """The header of each column of cells."""
    roles: dict[str, list[str]]
    """The columns of each role."""
    strict: bool
    notes: list[str] = attrs.Factory(list)
    left_out: list[LeftOut] = attrs.Factory(list)
    earlier: list[str] = attrs.Factory(list)
    """The warnings of the tables that were joined."""
    skipped_ids: list[str | None] = attrs.Factory(list)

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        """The parts have the same columns. One that differs in type becomes text."""
        if len(parts) == 1:
            return parts[0]
        mixed = [name for name in parts[0].names if len({part.frame[name].dtype for part in parts}) > 1]
        frames = [
            part.frame.with_columns(
                *(as_text(part.frame[name]) for name in mixed),
                line=pl.col("line").cast(pl.Int64) + table * LINES,
                table=pl.lit(table),
            )
            for table, part in enumerate(parts)
        ]
        return attrs.evolve(
            parts[0],
            origin=Origin(*(tuple(getattr(part.origin, each)[0] for part in parts) for each in ("sources", "units"))),
            frame=pl.concat(frames, how="diagonal"),
            notes=[],
            left_out=[
                attrs.evolve(each, places=f"{part.origin.name}, {each.places}")
                for part in parts
                for each in part.left_out
            ],
            earlier=[warning for part in parts for warning in part.warnings],
        )

    def __len__(self) -> int:
        return self.frame.height

    @property
    def warnings(self) -> list[str]:
        return [*self.earlier, *(f"{self.origin.name}: {note}" for note in self.notes)]

    def columns(self, role: str) -> list[Column]:
        return [
            Column(self.origin, self.names[key], self.frame[key], self.frame["line"])
            for key in self.roles.get(role, ())
        ]

    def put(self, name: str, cells: pl.Series | NDArray[Any]) -> None:
        self.frame = self.frame.with_columns(pl.Series(cells).alias(name))

    def release(self, *roles: str) -> None:
        """Let go of cells that have been read, which in a long log take much memory."""
        for key in [key for role in roles for key in self.roles.pop(role, ())]:
            self.frame.drop_in_place(key)

    def named(self, marks: Bools | pl.Series) -> str:
        lines = self.frame["line"].filter(marks)
        return f"{len(lines):,} row{'s' * (len(lines) > 1)} ({self.origin.places(lines)})"

    def leave_out(self, marks: Bools | pl.Series, reason: str, *, quietly: bool = False, skipped: bool = False) -> None:
        if not marks.any():
            return
        if not quietly:
            named = self.named(marks)
            self.notes.append(f"Skipped {named}: {reason}." if skipped else f"Left out as {reason}: {named}.")
        lines = self.frame["line"].filter(marks)
        self.left_out.append(LeftOut(len(lines), self.origin.places(lines), reason, skipped))
        self.frame = self.frame.filter(~pl.Series(marks).fill_null(False))

    def skip(self, marks: Bools | pl.Series, column: Column, problem: str) -> None:
        """Leave out bad rows, counted and named; or refuse the first, if strict."""
        if self.strict and marks.any():
            raise column.error(pl.Series(marks).arg_true()[0], f"is {problem}, which --strict refuses")
        if marks.any():
            for ids in self.columns("id")[:1]:
                self.skipped_ids += as_text(ids.cells.filter(marks)).to_list()
        self.leave_out(marks, f"{column.name!r} is {problem}", skipped=True)

    def check_any(self) -> None:
        if not len(self):
            reasons = "; ".join(f"{each.reason} ({each.places})" for each in self.left_out[:6])
            raise InputError(f"{self.origin.name}: the log has no arrivals{f'. Left out: {reasons}.' * bool(reasons)}")
