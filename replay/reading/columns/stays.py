"""The columns of a stay: its nights, its units and its cancellation."""

from __future__ import annotations

import shlex

import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.checks import MAX_CAPACITY, MAX_POOLS
from firstk.basics.times import DAY_SECONDS
from firstk.errors import InputError
from firstk.replay.reading.cells import statuses
from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.cells.dates import is_date
from firstk.replay.reading.cells.moments import DAY_MICROS, Moments
from firstk.replay.reading.cells.numbers import parse_numbers
from firstk.replay.reading.cells.text import as_text, commonest
from firstk.replay.reading.columns.timeline import Timeline
from firstk.replay.reading.names import listed
from firstk.replay.reading.options import Options
from firstk.replay.reading.rows import conditions
from firstk.replay.reading.rows.rows import Rows

_MOST_DAYS = 20_000


def dated_columns(rows: Rows, options: Options) -> dict[str, Column]:
    """The dates of leaving, and those of cancelling. The rows get the marks `is cancelled` and `has date`."""
    if options.nights or options.until or options.row_per:
        for role in ("round", "until"):
            _skip_undated(rows, role)
    if options.lead_time:
        _read_count(rows, "lead_time", 0, _MOST_DAYS, options)
    dated = {"until": rows.columns("until")[0]} if options.until else {}
    marks, dates = [], np.zeros(len(rows), bool)
    for text, column in zip(options.cancelled, rows.columns("cancelled"), strict=True):
        condition, cells = conditions.parse(text, [column.name], bare=True), statuses.said(column.cells)
        if condition.sign:
            compared = column if condition.operand else column.holding(cells)  # 0000-00-00 is empty too
            marks.append(conditions.meets(compared, condition, options, rows.notes).to_numpy())
        elif (has_date := statuses.are_dates(cells)).any() and "cancelled" not in dated:
            dated["cancelled"], dates = column.holding(cells).take(has_date.arg_true()), has_date.to_numpy()
            if len(options.cancelled) == 1:
                marks.append(dates | _among_dates(column.holding(cells.set(has_date, None))))
        elif cells.count() or len(options.cancelled) == 1:
            marks.append(_by_status(column.holding(cells), rows.notes))
    if options.cancelled:
        rows.put("is cancelled", np.any(marks, axis=0) if marks else dates)
        rows.put("has date", dates)
    return dated


def end_open_stays(rows: Rows) -> None:
    """Let a stay with no day of leaving end on its first, until it is known whether it was cancelled."""
    (until,), first = rows.columns("until"), rows.columns("round")
    if len(first) == 1 and (lacking := statuses.said(until.cells).is_null()).any():
        rows.put("has no end", lacking)
        rows.put(until.cells.name, as_text(first[0].cells).zip_with(lacking, as_text(until.cells)))


def _skip_undated(rows: Rows, role: str) -> None:
    """A few days of a stay that are no dates are bad rows. If most are none, that is an error."""
    if len(columns := rows.columns(role)) != 1 or (cells := columns[0].cells).dtype != pl.String:
        return
    if len(texts := cells.unique().drop_nulls()) <= _MOST_DAYS:
        others = [text for text in texts if not is_date(text.strip())]
        if others and 2 * (undated := cells.is_in(others).fill_null(False)).sum() < len(rows):
            rows.skip(undated, columns[0], "not a date")


def _among_dates(column: Column) -> Bools:
    yes, no = statuses.flags(column.cells)
    cancelled = yes | statuses.names_failure(column.cells)
    if (unknown := column.cells.is_not_null() & ~cancelled & ~no).any():
        raise column.error(unknown.arg_true()[0], "is not a date. Write it like 2027-07-01, or leave the cell empty.")
    return cancelled.to_numpy()


def _by_status(column: Column, notes: list[str]) -> Bools:
    text = column.cells
    yes, no = statuses.flags(text)
    if (yes | no).sum() == text.count():
        return yes.to_numpy()
    cancelled = statuses.names_failure(text)
    if text.null_count() and statuses.is_cancellation(column.name):
        cancelled = text.is_not_null() & ~no  # a reason for cancelling, or who did it
    fix = shlex.quote(conditions.written(column.name, "=", ["A", "B"]))
    notes.append(
        f"In {column.name!r}, {listed(commonest(text.filter(cancelled)), 8) or 'nothing'} counts as cancelled, and "
        f"{listed(commonest(text.filter(~cancelled)), 8) or 'an empty cell'} as kept. "
        f"To say otherwise: --cancelled {fix}."
    )
    return cancelled.to_numpy()


def read_terms(rows: Rows, timeline: Timeline, options: Options) -> None:
    """Give the rows `nights`, `quantity` and `cancelled`, skip those that make no stay, and value the others whole."""
    if options.cancelled:
        rows.put("cancelled", _cancellations(rows, timeline, options))
    if options.row_per == "night" or options.lead_time:
        rows.put(
            "night", _first_nights(rows, timeline, "--lead-time" if options.lead_time else "--row-per") // DAY_MICROS
        )
    if options.until:
        leaving = timeline.others["until"].wall.to_numpy() // DAY_MICROS
        rows.put("nights", (leaving - _first_nights(rows, timeline, "--until") // DAY_MICROS).astype(np.float64))
        if options.every_stay:
            _settle_empty(rows, "nights")
        rows.skip(rows.frame["nights"] < 0, rows.columns("until")[0], "before the first night")
        rows.skip(rows.frame["nights"] == 0, rows.columns("until")[0], "the day of arrival, which leaves no night")
        rows.skip(rows.frame["nights"] > MAX_POOLS, rows.columns("until")[0], f"more than {MAX_POOLS} nights away")
    for role, most in (("nights", MAX_POOLS), ("quantity", MAX_CAPACITY)):
        if role in rows.roles:
            _read_count(rows, role, 1, most, options)
        elif role not in rows.frame:
            rows.put(role, np.ones(len(rows)))
    per = ("night", "room") if options.nightly_rate else options.value_per
    for unit, count in (("night", "nights"), ("room", "quantity")):
        if unit in per and not unit == options.row_per == "night":
            rows.put("value", rows.frame["value"] * rows.frame[count])
            rows.skip(rows.frame["value"].is_infinite(), rows.columns("value")[0], "too large")
    if options.type_map:
        _map_types(rows, options.type_map)
    rows.check_any()


def _map_types(rows: Rows, mapping: tuple[str, ...]) -> None:
    """The first that fits a cell holds, and `*` takes the rest."""
    (column,) = rows.columns("type")
    types, rest = column.cells.clear(len(rows)), column.cells
    for text in mapping:
        given, _, name = (each.strip() for each in text.rpartition("="))
        if given == "*":
            rest = pl.repeat(name, len(rows), eager=True)
        else:
            met = conditions.meets(column, conditions.Condition(column.name, "=", given), Options(), rows.notes)
            types = types.set(met & types.is_null(), name)
    rows.put(column.cells.name, types.fill_null(rest))


def _read_count(rows: Rows, role: str, least: int, most: int, options: Options) -> None:
    """Several columns are added up, as week nights and weekend nights are."""
    parts = []
    for column in rows.columns(role):
        if column.cells.dtype == pl.Duration:
            parts.append(column.cells.dt.total_seconds() / DAY_SECONDS)
        else:
            bare = as_text(column.cells).str.replace(r"^(\d+) ?\p{L}[\p{L}().]*(?: 00:00:00)?$", "$1")  # "3 nights"
            parts.append(parse_numbers(column.holding(bare.str.replace(r"(?i)^[+-]?inf.*", "x")), options.decimal, []))
    total = pl.select(pl.sum_horizontal(part.alias(str(n)) for n, part in enumerate(parts))).to_series()
    rows.put(role, total if len(parts) > 1 else parts[0])
    rows.names[rows.roles[role][0]] = " + ".join(column.name for column in rows.columns(role))
    rows.roles[role] = rows.roles[role][:1]
    if options.every_stay and least:
        _settle_empty(rows, role)
    count = pl.col(role)
    for marks, problem in (
        (count.is_nan(), "not a number"),
        (count.is_null() | (count <= least - 1), "empty, zero or negative" if least else "empty or negative"),
        (count > most, f"more than {most:,}"),
        (count % 1 != 0, "not a whole number"),
    ):
        rows.skip(rows.frame.select(marks).to_series(), rows.columns(role)[0], problem)


def _settle_empty(rows: Rows, role: str) -> None:
    """A cancelled row may have lost its nights or rooms, and still cancels. A kept one with none takes nothing."""
    if "is cancelled" in rows.frame:
        count = rows.frame[role]
        rows.put(role, count.set(rows.frame["is cancelled"] & ~(count.fill_nan(None) > 0).fill_null(False), 1))
    if role == "nights" and "has no end" in rows.frame:
        rows.skip(rows.frame["has no end"] & (rows.frame[role] == 0), rows.columns("until")[0], "empty")
    rows.leave_out(rows.frame[role] == 0, "taking no room for any night")


def _first_nights(rows: Rows, timeline: Timeline, purpose: str) -> Ints:
    if timeline.rounds.days is None:
        raise InputError(
            f"{rows.origin.name}: {purpose} needs the date of the first night. Name a column of dates with --round."
        )
    return np.array(timeline.rounds.days, np.int64)[timeline.rounds.codes]


def _cancellations(rows: Rows, timeline: Timeline, options: Options) -> Floats:
    """Unix times, infinite for bookings that were kept."""
    cancelled, has_date = rows.frame["is cancelled"].to_numpy(), rows.frame["has date"].to_numpy()
    seconds, whole_day = np.full(len(rows), np.inf), np.ones(len(rows), bool)
    if (moments := timeline.others.get("cancelled")) is not None:
        seconds[has_date], whole_day[has_date] = moments.instants / 1e6, moments.wall % DAY_MICROS == 0
    if (undated := cancelled & ~has_date).any():
        nights = pl.Series(_first_nights(rows, timeline, "a cancellation with no date")[undated])
        seconds[undated] = Moments.at(nights // DAY_MICROS * DAY_MICROS, options.timezone).instants / 1e6
        rows.notes.append(
            f"Cancelled with no date: {rows.named(undated)}. Each is assumed to have been cancelled on the date of "
            "its first night, so it holds its nights until then. If guests cancel earlier, more could have been sold."
        )
    seconds[~cancelled] = np.inf
    if isinstance(timeline.times, Moments):
        booked = timeline.times.instants.to_numpy() / 1e6
        early = (seconds < booked) & (~whole_day | (seconds + DAY_SECONDS <= booked))
        if early.any():
            seconds[early] = booked[early]
            rows.notes.append(
                f"Cancelled before they were booked, and taken as cancelled at once: {rows.named(early)}."
            )
    return seconds
