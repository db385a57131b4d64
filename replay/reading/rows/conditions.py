"""Conditions on a column, such as `Status=Paid,Pending`. They are compared with cells and never run."""

from __future__ import annotations

import csv
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from firstk.errors import InputError, shown
from firstk.replay.reading.cells import dates
from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.cells.moments import DAY_MICROS, Times
from firstk.replay.reading.cells.numbers import parse_numbers
from firstk.replay.reading.cells.text import as_text, commonest, folded, is_empty
from firstk.replay.reading.names import fold, listed, matches, quoted, suggestion
from firstk.replay.reading.options import Options
from firstk.replay.reading.rows.rows import Rows

_SIGN = re.compile(r"!=|!~|<=|>=|==?|[<>~]")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    column: str
    sign: str
    operand: str

    @property
    def choices(self) -> list[str]:
        """The operand's parts between commas, which may be quoted as in a CSV file."""
        text = " ".join(self.operand.split())
        try:
            return [each.strip() for each in next(csv.reader([text], skipinitialspace=True))] or [""]
        except csv.Error:
            return [text]


def parse(text: str, names: Sequence[str], bare: bool = False) -> Condition:
    """A column's own name may hold a sign. With `bare`, a name alone will do."""
    splits = [
        Condition(text[: sign.start()].strip(), sign[0].replace("==", "="), text[sign.end() :].strip())
        for sign in _SIGN.finditer(text)
    ]
    if bare and (not splits or matches(names, text)):
        return Condition(text, "", "")
    if not splits:
        raise InputError(
            f"--where {shown(text)} is not a condition. Write it like Status=Paid or 'Status!=Failed,Void'."
        )
    return next((each for each in splits if matches(names, each.column)), splits[0])


def written(column: str, sign: str, choices: Sequence[str]) -> str:
    """The condition that `parse` reads back."""
    parts = ('"' + each.replace('"', '""') + '"' if re.search(r'[,"]|^=', each) else each for each in choices)
    return f"{' '.join(column.split())}{sign}{','.join(parts)}"


def keep_wanted(rows: Rows, options: Options) -> None:
    """Leave out the rows that fail a `--where`. Several with `=` on one column are alternatives."""
    groups: dict[object, list[tuple[int, str, Condition]]] = {}
    for place, (text, column) in enumerate(zip(options.where, rows.columns("where"), strict=True)):
        condition = parse(text, [column.name])
        groups.setdefault(column.name if condition.sign == "=" else place, []).append((place, text, condition))
    for group in groups.values():
        column = rows.columns("where")[group[0][0]]
        met = pl.repeat(False, len(rows), eager=True)
        for _, _, condition in group:
            met |= meets(column, condition, options, rows.notes)
        asked = " or ".join(quoted(text) for _, text, _ in group)
        if len(rows) and not met.any():
            raise InputError(
                f"{rows.origin.name}: no row meets --where {asked}; "
                f"{quoted(column.name)} holds {listed(commonest(as_text(column.cells)), 8) or 'nothing'}."
            )
        rows.leave_out(~met, f"not meeting --where {asked}")


def meets(column: Column, condition: Condition, options: Options, notes: list[str]) -> pl.Series:
    text = as_text(column.cells)
    if condition.sign in _ORDERS:
        return _compared(column, condition, options).fill_null(False)
    distinct = text.unique().drop_nulls()
    plain, numbers, hit = folded(distinct), distinct.cast(pl.Float64, strict=False), distinct.is_null()
    whole = fold(condition.operand)
    choices = [condition.operand] if (plain == whole).any() else condition.choices
    for choice in choices:
        if not choice:
            found = is_empty(distinct)
        elif "~" in condition.sign:
            found = plain.str.contains(fold(choice), literal=True)
        else:
            found = (plain == fold(choice)) | (plain == f"{choice} 00:00:00")
            if re.fullmatch(r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?", choice):  # 007 is a code, and no number
                found |= (numbers == float(choice)).fill_null(False) & ~distinct.str.contains(r"^0\d")
        if choice and not found.any():
            hint = suggestion(choice, distinct.head(1000).to_list())
            notes.append(f"No row has {quoted(choice)} in {column.name!r}.{hint}")
        hit |= found
    met = text.is_in(distinct.filter(hit).implode()).fill_null("" in choices)
    return ~met if condition.sign.startswith("!") else met


def _compared(column: Column, condition: Condition, options: Options) -> pl.Series:
    """As numbers or as dates, whichever the operand is. A date stands for its whole day."""
    compare, operand = _ORDERS[condition.sign], condition.operand
    if re.fullmatch(r"[+-]?\d+(?:\.\d+)?", operand):
        numbers = parse_numbers(column, options.decimal, []).fill_nan(None)
        return pl.Series(compare(numbers, float(operand)))
    bound = dates.spelling(operand) if re.match(r"\d{4}-\d\d-\d\d", operand) else None
    if bound is None:
        raise InputError(f"{shown(operand)} cannot be compared with {column.name!r}. Write it like 12.5 or 2027-07-01.")
    present = (~is_empty(as_text(column.cells))).arg_true()
    met = pl.repeat(False, len(column.cells), eager=True)
    if not len(present):
        return met
    times = Times(column.take(present), options, [])
    wall = times.dated(dates.date_order(times.spelled, options.date_order), "a comparison with a date").wall
    limit = dates.micros(bound, "ymd")
    return met.scatter(present, compare(wall if ":" in operand else wall // DAY_MICROS * DAY_MICROS, limit))
