"""From rows of data to a log: typing the other columns, and putting the arrivals in order."""

from __future__ import annotations

import itertools

import numpy as np
import polars as pl

from firstk.basics.arrays import Floats, Ints
from firstk.forecast.history import History
from firstk.replay.reading.cells.moments import Moments
from firstk.replay.reading.cells.text import is_empty
from firstk.replay.reading.columns import stays, timeline
from firstk.replay.reading.columns.rounds import Rounds
from firstk.replay.reading.log import Log, Terms, timed
from firstk.replay.reading.options import ROLES, STAY_ROLES, Options
from firstk.replay.reading.rows.rows import Rows


def type_columns(rows: Rows, period: str | None, options: Options) -> Rounds:
    """Give the rows a `code` for their round, a `stamp` or `number` for their time, and the terms of stays."""
    timeline.join_parts(rows)
    timeline.skip_undated(rows)
    line = timeline.read_timeline(rows, period, stays.dated_columns(rows, options), options)
    rows.put("code", line.rounds.codes)
    if isinstance(line.times, Moments):
        rows.put("stamp", line.times.instants.to_numpy() / 1e6)
    elif line.times is not None:
        rows.put("number", line.times)
    if any(role in rows.roles for role in STAY_ROLES):
        stays.read_terms(rows, line, options)
    return line.rounds


def to_log(rows: Rows, rounds: Rounds, options: Options) -> Log:
    used = {role: [rows.names[key] for key in rows.roles.get(role, ())] for role in ROLES}
    used["round"] += [rows.names["period"]] if "period" in rows.names else []
    rows.release(*(role for role in list(rows.roles) if role not in ("id", "group")))

    def array(name: str) -> Floats | None:
        return rows.frame[name].to_numpy() if name in rows.frame else None

    order = _order(rows.frame["code"].to_numpy(), array("stamp" if "stamp" in rows.frame else "number"))
    if order is not None:
        rows.frame = rows.frame[order]
    if not _skip_repeats(rows, named=bool(options.id)):
        used["id"] = []
    rounds = rounds.of_rows(rows.frame["code"].to_numpy())
    starts, stamps, numbers = (
        rounds.codes.searchsorted(np.arange(len(rounds.labels) + 1)),
        array("stamp"),
        array("number"),
    )
    if numbers is not None and _run_on(numbers, starts):
        rows.notes.append(
            f"The numbers in {used['time'][0]!r} run on from round to round. The rule adaptive "
            "takes a number as the time within its round: for it, give dates or leave out --time."
        )
    groups, group_names = None, ()
    for column in rows.columns("group"):
        distinct = (cells := column.cells.fill_null("")).unique().sort()
        groups, group_names = distinct.search_sorted(cells).to_numpy().astype(np.int64), tuple(distinct)
    values = rows.frame["value"].to_numpy() + 0.0
    history = History(values, starts, groups=groups, group_names=group_names, timezone=options.timezone)
    asked = None
    if "nights" in rows.frame:
        nights, quantity = (rows.frame[name].to_numpy().astype(np.int64) for name in ("nights", "quantity"))
        asked = Terms(nights, quantity, array("cancelled"))
    return Log(
        rows.origin.name,
        timed(history, stamps, numbers, [day / 1e6 for day in rounds.days] if rounds.days else [None]),
        rounds.labels,
        rows.columns("id")[0].cells if used["id"] else None,
        stamps,
        sum(each.rows for each in rows.left_out if each.skipped),
        {role: " + ".join(names) for role, names in used.items() if names},
        tuple(rows.warnings),
        terms=asked,
        places=None if order is None else rows.frame["line"].to_numpy(),
        left_out=tuple(rows.left_out),
    )


def _skip_repeats(rows: Rows, named: bool) -> bool:
    """Skip rows whose id has come before in their round, as a live pool would. Says whether the ids are of use."""
    if "id" not in rows.roles:
        return False
    (column,), codes = rows.columns("id"), rows.frame["code"].to_numpy()
    # Sorting hashes is the quick way to see that there are none.
    hashes = column.cells.hash().to_numpy() + codes.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    hashes.sort()
    if (hashes[1:] != hashes[:-1]).all():
        return True
    # One "NULL" may be somebody's id, but several are rows without one.
    ids = column.cells.set(is_empty(column.cells) & column.cells.is_duplicated(), None)
    rows.put(ids.name, ids)
    repeats = ~rows.frame.select(pl.struct("code", ids.name).is_first_distinct()).to_series() & ids.is_not_null()
    if repeats.any() and not named:
        rows.notes.append(
            f"Ids in {column.name!r} recur, so each row counts as an applicant. --id would skip the repeats."
        )
        return False
    rows.skip(repeats, column, "a repeat within its round")
    if repeats.any() and ("nights" in rows.roles or "until" in rows.roles):
        rows.notes.append(f"If rows with one {column.name!r} are further rooms of a reservation, leave out --id.")
    return True


def _run_on(times: Floats, starts: Ints) -> bool:
    """Whether there are several rounds, and each begins after the one before it has ended."""
    firsts = starts[1:-1][starts[1:-1] < len(times)]
    return len(firsts) >= 4 and len(times) > 2 * len(starts) and bool((times[firsts] > times[firsts - 1]).all())


def _order(codes: Ints, times: Floats | None) -> Ints | None:
    """Rows by round, then time, then the file's order; None if they are so already."""
    steps = np.diff(codes)
    if (steps >= 0).all() and (times is None or ((steps > 0) | (times[1:] >= times[:-1])).all()):
        return None
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")  # a radix sort, if they are few
    if times is not None:
        starts = np.append(0, np.cumsum(np.bincount(codes))).tolist()
        for start, stop in itertools.pairwise(starts):
            rows = order[start:stop]
            rows[:] = rows[times[rows].argsort(kind="stable")]
    return order
