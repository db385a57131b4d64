"""All of a log's dated columns, read together: its rounds, its times, and when stays end and are cancelled."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from firstk.errors import InputError
from firstk.replay.reading.cells import dates
from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.cells.moments import DAY_MICROS, Moments, Times
from firstk.replay.reading.cells.text import as_text, is_empty
from firstk.replay.reading.columns.rounds import Labels, Rounds, holds_dates
from firstk.replay.reading.options import Options
from firstk.replay.reading.rows.rows import Rows

_LABELS = ("id", "group", "type", "ref")


class Timeline(NamedTuple):
    """An entry for each row, or for each cell that was given."""

    rounds: Rounds
    times: Moments | pl.Series | None
    others: dict[str, Moments]


def join_parts(rows: Rows) -> None:
    """Make one column of each role that has several, as a date and a time of day are. Text is trimmed."""
    for role in ("round", "time", "until", *_LABELS):
        for key, column in zip(rows.roles.get(role, ()), rows.columns(role), strict=True):
            if role in _LABELS or (column.cells.dtype == pl.String and _may_be_padded(column.cells)):
                rows.put(key, as_text(column.cells))
            elif column.cells.dtype.is_float():
                rows.put(key, column.cells.fill_nan(None))
        if len(parts := rows.columns(role)) < 2:
            continue
        texts = [as_text(part.cells) for part in parts]
        if role in _LABELS:
            whole = pl.select(pl.concat_str([text.fill_null("") for text in texts], separator=" / ")).to_series()
            whole = whole.set(whole == " / " * (len(parts) - 1), None)
        else:
            whole = _as_one_time(texts)
        if role != "round" or _make_a_date(texts, whole):
            key = rows.roles[role][0]
            rows.put(key, whole)
            rows.names[key], rows.roles[role] = " + ".join(part.name for part in parts), [key]


def _may_be_padded(text: pl.Series) -> bool:
    """Not if all are as long as the first, and it is a date: a quick look that spares most logs the trimming."""
    sizes = text.str.len_bytes()
    return not (sizes.min() == sizes.max() and re.fullmatch(r"\d{4}-\d\d-\d\d(?:.\S+)?", text[0] or ""))


def _as_one_time(texts: list[pl.Series]) -> pl.Series:
    """A workbook's dates end in midnight, and beside a date 9 or 930 is a time of day."""
    first, *others = (text.str.replace(r"[ T]00:00:00(?:\.0+)?$", "") for text in texts)
    if len(others) == 1 and any(map(dates.is_date, first.drop_nulls().head(20))):
        hours = (others[0].str.len_chars() <= 2).all()
        clock = others[0] + "00" if hours else others[0].str.zfill(4)
        others = [clock.str.replace(r"^(\d\d?)(\d\d)$", "$1:$2").zip_with(others[0].str.contains(r"^\d+$"), others[0])]
    whole = pl.select(pl.concat_str([first, *others], separator=" ", ignore_nulls=True)).to_series()
    return whole.set(is_empty(first), None)


def _make_a_date(texts: list[pl.Series], whole: pl.Series) -> bool:
    """Whether these are a year, a month and a day, or a date and a time of day; and not a place and a date."""
    heads = [text.drop_nulls().head(20) for text in texts]
    dated = [any(map(dates.is_date, head)) for head in heads]
    if any(dated):
        return sum(dated) == 1 and all(
            is_date or all(re.match(r"\d\d?:\d\d", cell) for cell in head)
            for is_date, head in zip(dated, heads, strict=True)
        )
    first = [dates.is_date(each) for each in whole.drop_nulls().unique(maintain_order=True).head(200)]
    return sum(first) >= 0.98 * len(first)  # exports do have a 29 February in the wrong year


def skip_undated(rows: Rows) -> None:
    for role, lacking in (("round", _lacking_label), ("time", _lacking_time), ("until", _lacking_time)):
        for place in range(len(rows.roles.get(role, ()))):
            column = rows.columns(role)[place]
            rows.skip(lacking(column.cells), column, "empty")
    rows.check_any()


def _lacking_label(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.is_null()
    # Only short cells are looked at, since every way to write nothing is short.
    empty = (short := cells.filter(cells.str.len_bytes() <= 7).unique()).filter(is_empty(short))
    if len(empty) and not cells.str.contains(r"\d").any():  # among names, "NA" and "None" are names too
        empty = empty.filter(~empty.str.contains(r"(?i)^(?:na|nan|nat|none|nil)$"))
    return cells.is_in(empty.implode()).fill_null(True) if len(empty) else cells.is_null()


def _lacking_time(cells: pl.Series) -> pl.Series:
    lacking = cells.is_null()
    if cells.dtype == pl.String:
        short = (cells.str.len_bytes() <= 7).arg_true()
        short = short.filter(cells.gather(short).cast(pl.Float64, strict=False).fill_nan(None).is_null())
        lacking.scatter(short.filter(is_empty(cells.gather(short))), True)
    return lacking


def read_timeline(rows: Rows, period: str | None, others: dict[str, Column], options: Options) -> Timeline:
    """`period` cuts the round column that holds dates, or else the time column. `others` must hold dates."""
    columns = rows.columns("round")
    in_days = period or options.nights or options.until or options.lead_time or options.row_per
    cut = next((each for each in columns if in_days and holds_dates(each, len(columns) == 1)), None)
    parts = [Times(each, options, rows.notes) if each is cut else Labels(each) for each in columns]
    times = next((Times(each, options, rows.notes) for each in rows.columns("time")), None)
    more = {role: Times(column, options, rows.notes) for role, column in others.items()}
    spelled = [spelled for each in (*parts, times, *more.values()) if each for spelled in each.spelled]
    order = dates.date_order(spelled, options.date_order)

    rounds = [
        Rounds.cut(part.dated(order, "a round of days").wall, period or "day")
        if isinstance(part, Times)
        else part.read(order, options.timezone, rows.notes)
        for part in parts
    ]
    near = next((float(np.mean(each.days)) / DAY_MICROS for each in rounds if each.days), np.nan)
    when = None if times is None else times.read(order, period is not None and cut is None, near)
    if options.lead_time and cut is not None:
        days = rounds[columns.index(cut)]
        wall = np.array(days.days)[days.codes] - (rows.frame["lead_time"].to_numpy() * DAY_MICROS).astype(np.int64)
        when = Moments.at(pl.Series(wall), options.timezone)
    if period is not None and cut is None:
        if not isinstance(when, Moments):
            raise InputError(f"cutting rounds by {period} needs a column of dates. Name one with --time or --round.")
        rounds.append(Rounds.cut(when.wall, period))
        rows.names["period"] = f"{period} of {rows.columns('time')[0].name}"
    elif period is not None and cut is not None:
        rows.names[cut.cells.name] = f"{period} of {cut.name}"
    read = {role: each.dated(order, f"--{role}") for role, each in more.items()}
    return Timeline(Rounds.crossed(rounds, len(rows)), when, read)
