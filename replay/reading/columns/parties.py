"""Whole stays, from rows that are one room of a party or one night of a stay."""

from __future__ import annotations

import polars as pl

from firstk.basics.checks import MAX_CAPACITY, MAX_POOLS
from firstk.basics.times import DAY_SECONDS
from firstk.errors import InputError
from firstk.replay.reading.cells.moments import DAY_MICROS
from firstk.replay.reading.cells.text import is_empty
from firstk.replay.reading.columns.rounds import Rounds
from firstk.replay.reading.options import Options
from firstk.replay.reading.rows.rows import Rows

c = pl.col


def are_rooms(rows: Rows) -> bool:
    """Whether rows of one file share an id, its dates and its time of booking, and are no mere copies."""
    same = [rows.roles["id"][0], *(name for name in ("table", "code", "nights", "stamp") if name in rows.frame)]
    named = rows.frame.filter(~is_empty(rows.frame[same[0]]))
    return bool(named.select(c("value").n_unique().over(same).gt(1).any()).item())


def join_rows(rows: Rows, rounds: Rounds, options: Options) -> Rounds:
    """Make one row of a booking's like rooms, with their values added up.

    Rooms that differ in dates, type or cancellation are further parts, whose ids end in #2, #3 and so on.
    """
    if options.row_per == "room" and "id" not in rows.roles:
        raise InputError(f"{rows.origin.name}: --row-per room needs the column that names each booking. Add --id.")
    rows.put("booking", _bookings(rows, options))
    if "table" in rows.frame and "id" in rows.roles:  # as ever, the first file to have a booking stands
        again = rows.frame.select(c("table") > c("table").min().over("booking", "code")).to_series()
        rows.skip(again, rows.columns("id")[0], "a repeat within its round")
    alike = ["booking", "state", "booked", *rows.roles.get("type", ())]
    frame = rows.frame.with_columns(
        state=_state(rows), booked=c("stamp") // DAY_SECONDS if "stamp" in rows.frame else 0
    )
    if options.row_per == "night":
        rows.frame = _runs(_shared(_one_night_each(frame), "night", options), [*alike, "quantity"])
        rounds = Rounds.cut(rows.frame["night"] * DAY_MICROS, "day")
        rows.put("code", rounds.codes)
    else:
        rows.frame = _shared(frame, "booking", options)
    rows.frame = _joined(rows.frame, [*alike, "code", "nights"], quantity=c("quantity").sum())
    too_large = (c("nights") > MAX_POOLS) | (c("quantity") > MAX_CAPACITY) | c("value").is_infinite()
    problem = f"part of a stay of over {MAX_POOLS} nights, or of one that is too large"
    rows.skip(rows.frame.select(too_large).to_series(), rows.columns("value")[0], problem)
    rows.check_any()
    for id in rows.roles.get("id", ()):
        order = [c("state") > 0, "code", "nights", *alike[2:], "state"]
        part = pl.int_range(1, pl.len() + 1).over("booking", order_by=order)
        rows.frame = rows.frame.with_columns(
            pl.when(part > 1).then(pl.format("{}#{}", id, part)).otherwise(id).alias(id)
        )
    return rounds


def _bookings(rows: Rows, options: Options) -> pl.Series:
    """A number for each. Without ids, nights go together that share the time of booking and of leaving."""
    if "id" not in rows.roles:
        same = [c("stamp" if "stamp" in rows.frame else "line"), *[c("night") + c("nights")] * bool(options.until)]
        return rows.frame.select(pl.struct(same).rank("dense")).to_series()
    ids = rows.columns("id")[0].cells
    rows.put(ids.name, ids := ids.set(is_empty(ids), None))
    return ids.rank("dense").cast(pl.Int64).fill_null(-rows.frame["line"].cast(pl.Int64))


def _state(rows: Rows) -> pl.Expr:
    """0 for a row that was kept, and the same for those that were cancelled together."""
    if "cancelled" not in rows.frame:
        return pl.lit(0)
    return pl.when("is cancelled").then(1 + c("has date") * (c("cancelled") // DAY_SECONDS).abs()).otherwise(0)


def _one_night_each(frame: pl.DataFrame) -> pl.DataFrame:
    """Where every row has the dates of its whole stay, the rows of a booking are its nights in turn."""
    stay, nights = ("booking", "night", "nights"), c("nights").cast(pl.Int64)
    if (frame.select((pl.len().over(stay) % nights == 0).filter(nights > 1).mean()).item() or 0) > 0.8:
        frame = frame.with_columns(c("night") + pl.int_range(pl.len()).over(stay) % nights)
    return frame.with_columns(nights=pl.lit(1.0))


def _shared(frame: pl.DataFrame, together: str, options: Options) -> pl.DataFrame:
    """A value that stands again on each night or room is shared out among them."""
    value = c("value")
    if "party" in options.value_per:
        value /= pl.len().over(list({"booking", together}))
    if "stay" in options.value_per:
        value /= c(together).n_unique().over("booking")
    return frame.with_columns(value)


def _runs(frame: pl.DataFrame, alike: list[str]) -> pl.DataFrame:
    """A row for each room's nights in a row."""
    frame = frame.with_columns(room=pl.int_range(pl.len()).over(*alike, "night"))
    frame = frame.with_columns(run=c("night") - c("night").rank("ordinal").over(*alike, "room"))
    return _joined(frame, [*alike, "room", "run"], night=c("night").min(), nights=c("nights").sum())


def _joined(frame: pl.DataFrame, keys: list[str], **totals: pl.Expr) -> pl.DataFrame:
    earliest = {name: c(name).min() for name in ("stamp", "number", "cancelled") if name in frame}
    # Rounding keeps a value that was shared out the same once it is added up again.
    totals |= {**earliest, "value": c("value").sum().round_sig_figs(14)}
    return frame.group_by(keys, maintain_order=True).agg(pl.exclude(*totals).first(), **totals)
