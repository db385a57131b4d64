"""Columns that were not asked for, but that make the total wrong if they are ignored."""

from __future__ import annotations

import re
import shlex

import polars as pl

from firstk.replay.reading import vocabulary
from firstk.replay.reading.cells import statuses
from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.cells.numbers import currency_signs
from firstk.replay.reading.cells.text import as_text, commonest, filled, folded
from firstk.replay.reading.names import fold, listed, matches, quoted, words
from firstk.replay.reading.options import Options
from firstk.replay.reading.rows import conditions
from firstk.replay.reading.rows.roles import Places, period
from firstk.replay.reading.rows.rows import Rows
from firstk.replay.reading.sources.table import Table
from firstk.replay.reading.sources.value_column import holds_numbers

_MOST_STATES = 20


def watched(table: Table, places: Places) -> Places:
    """The column that has the value's currency, and those that may say that a row did not stand."""
    spoken_for = {place for role, each in places.items() if role not in ("group", "id") for place in each}
    states = [place for place in status_columns(table) if place not in spoken_for]
    currency = _currency_of(table, places["value"][0])
    return {"currency": [] if currency is None else [currency], "status": [] if "cancelled" in places else states[:4]}


def status_columns(table: Table) -> list[int]:
    """By their names, or because some of their few texts are words like cancelled. The named ones come first."""
    named, seen = [], []
    for place, (name, cells) in enumerate(zip(table.names, table.sample, strict=True)):
        if words(name) & vocabulary.STATUS or _is_about_failure(name):
            named.append(place)
        elif not words(name) & vocabulary.NOT_STATUS and len(states := _texts(cells)) <= _MOST_STATES:
            seen += [place] * any(statuses.is_cancellation(each) for each in states if len(each.split()) <= 3)
    return sorted(named, key=lambda place: _is_about_failure(table.names[place])) + seen


def _texts(cells: pl.Series) -> set[str]:
    return set(cells.to_list()) - {None} if cells.dtype == pl.String else set()


def _is_about_failure(name: str) -> bool:
    return statuses.is_cancellation(" ".join(sorted(words(name)))) and not words(name) & vocabulary.NOT_STATUS


def currency_columns(table: Table) -> list[int]:
    """By their codes or signs, or by their names."""
    found = []
    for place, (name, cells) in enumerate(zip(table.names, table.sample, strict=True)):
        if texts := [fold(text) for text in sorted(_texts(cells))[:40]]:
            codes = sum(text in vocabulary.CURRENCY_CODES or text in tuple("$€£¥") for text in texts)
            if 4 * codes > 3 * len(texts) or (words(name) & vocabulary.CURRENCY and not holds_numbers(table, place)):
                found.append(place)
    return found


def _currency_of(table: Table, amount: int) -> int | None:
    """The one whose name fits best, as Converted Currency fits Converted Amount. "Amount (EUR)" needs none."""
    own = words(table.names[amount])
    if own & vocabulary.CURRENCY_CODES - {"try", "mad", "pen", "cop", "bob"}:
        return None

    def misfit(place: int) -> tuple[int, int, int]:
        other = words(table.names[place]) - vocabulary.CURRENCY
        return -len(own & other), len(other - own), abs(place - amount)

    return min(currency_columns(table), key=misfit, default=None)


def converted_column(table: Table, value: int) -> str | None:
    """Another column of amounts that are all in one currency."""
    own = _currency_of(table, value)
    for place, name in enumerate(table.names):
        kin = words(name) & (words(table.names[value]) | vocabulary.VALUE | vocabulary.TOTAL)
        if (
            place != value
            and kin
            and not words(name) & (vocabulary.NOT_VALUE | vocabulary.ASIDE)
            and holds_numbers(table, place)
        ):
            other = _currency_of(table, place)
            if other is None or (other != own and filled(table.sample[str(other)]).drop_nulls().n_unique() == 1):
                return name
    return None


def note_currencies(rows: Rows, table: Table, value: int) -> None:
    (amounts,) = rows.columns("value")
    for column in rows.columns("currency"):
        if len(found := commonest(filled(column.cells.unique()).str.to_uppercase())) > 1:
            found = list({fold(each): each for each in commonest(filled(column.cells))}.values())
            keep = shlex.quote(conditions.written(column.name, "=", found[:1]))
            converted = converted_column(table, value)
            use = f"Use the converted amounts with --value {shlex.quote(converted)}, or keep" if converted else "Keep"
            rows.notes.append(
                f"{amounts.name!r} mixes the currencies {', '.join(found[:8])} (column {column.name!r}), and none was "
                f"converted, so the totals mean little. {use} one currency with --where {keep}."
            )
            return
    if amounts.cells.dtype == pl.String and amounts.cells.cast(pl.Float64, strict=False).null_count():
        signs = currency_signs(amounts.cells)
        if len(signs) > 1:
            rows.notes.append(
                f"{amounts.name!r} mixes the currencies {', '.join(signs[:5])}; none was converted. "
                f"Keep one with --where {shlex.quote(conditions.written(amounts.name, '~', signs[:1].to_list()))}."
            )


def note_statuses(rows: Rows) -> None:
    """One warning for each column that marks rows which no column before it did."""
    warned = pl.repeat(False, len(rows), eager=True)
    for column in rows.columns("status"):
        marks, condition = failures(column)
        if (marks & ~warned).any():
            count, states = int(marks.sum()), listed(commonest(as_text(column.cells).filter(marks)), 6)
            what = "" if _is_about_failure(column.name) else f" as {states}"
            stays = "time" in rows.roles and "round" in rows.roles and not words(column.name) & vocabulary.VALUE
            rows.notes.append(
                f"Column {quoted(column.name)} marks {count:,} of {len(rows):,} rows ({count / len(rows):.0%}){what}, "
                f"and they count like the others. Leave them out with --where {shlex.quote(condition)}"
                + (f", or let them cancel with --cancelled {shlex.quote(column.name)}." if stays else ".")
            )
            warned |= marks


def failures(column: Column) -> tuple[pl.Series, str]:
    """The rows that a column marks as cancelled, failed or refunded, and the condition that keeps the others."""
    text = as_text(column.cells)
    distinct = text.unique().drop_nulls()
    said, (yes, no) = statuses.said(distinct), statuses.flags(distinct)
    marked = statuses.names_failure(distinct) & (len(distinct) <= 10 * _MOST_STATES)
    if about := _is_about_failure(column.name):
        dated = statuses.are_dates(said)
        marked |= dated | (yes if (yes | no | dated | marked | said.is_null()).all() else False)
        if words(column.name) & (
            vocabulary.VALUE | vocabulary.FEE
        ):  # a refund says that a row did not stand, a fee not
            marked = distinct.str.contains("[1-9]") & bool(re.search(vocabulary.REFUND, fold(column.name)))
    marks = text.is_in(distinct.filter(marked).implode()).fill_null(False)
    varying = (marked & ~yes.fill_null(False) & distinct.str.contains(r"\d")).any()  # dates and amounts, unlike flags
    if about and (marked.sum() > 1 or varying):
        return marks, conditions.written(
            column.name, "=", [*commonest(text.filter(~marks))[:8], *[""] * text.has_nulls()]
        )
    return marks, conditions.written(column.name, "!=", commonest(text.filter(marks)))


def note_zeroed(rows: Rows, table: Table) -> None:
    """Cancelled rows that are worth nothing, with the column that still has an amount where the value has none."""
    values, cancelled = rows.frame["value"], rows.frame["is cancelled"]
    zeroed = (cancelled & (values == 0)).sum()
    if 2 * zeroed <= cancelled.sum() or 2 * zeroed <= (values == 0).sum():
        return
    texts, value = [as_text(cells) for cells in table.sample], matches(table.names, rows.columns("value")[0].name)[0]
    zero = ~texts[value].str.contains("[1-9]").fill_null(False)
    agreeing = {
        table.names[place]: (text == texts[value]).filter(~zero).sum()
        for place, text in enumerate(texts)
        if holds_numbers(table, place) and 2 * text.filter(zero).str.contains("[1-9]").sum() > zero.sum()
    }
    kept = max(
        (name for name, same in agreeing.items() if 2 * same > (~zero).sum()), key=agreeing.__getitem__, default=None
    )
    rows.notes.append(
        f"{zeroed:,} of the {cancelled.sum():,} cancelled rows are worth 0. Any price would refuse just those, which "
        "flatters a backtest. "
        + (f"{kept!r} kept their value: use --value {shlex.quote(kept)}." if kept else "No column kept their value.")
    )


def note_unused(rows: Rows, table: Table, places: Places, options: Options) -> None:
    unused = {
        place: name for place, name in enumerate(table.names) if not any(place in each for each in places.values())
    }
    for place, name in unused.items():
        if fold(name) in vocabulary.QUANTITY and "quantity" not in places:
            if not folded(as_text(table.sample[str(place)])).is_in(["1"]).all():
                rows.notes.append(
                    f"Each row counts as one unit. To use the quantity, add --quantity {shlex.quote(name)}."
                )
            break
    dated = [name for name in unused.values() if words(name) & (vocabulary.DATE | {"round", "pool", "time"})]
    if dated and not options.roles and "round" not in places and period(table, options) is None:
        rows.notes.append(f"It was read as one round. To use {listed(dated)}, name them with --round and --time.")
