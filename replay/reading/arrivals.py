"""From rows of data to a log: typing the other columns, and putting the arrivals in order."""

from __future__ import annotations

import itertools

import attrs
import numpy as np
import polars as pl

from firstk.basics.arrays import Floats, Ints
from firstk.forecast.history import History
from firstk.replay.reading.cells.moments import Moments
from firstk.replay.reading.cells.text import filled, is_empty
from firstk.replay.reading.columns import stays, timeline
from firstk.replay.reading.columns.parties import are_rooms, join_rows
from firstk.replay.reading.columns.rounds import Rounds
from firstk.replay.reading.log import Log, Terms, timed
from firstk.replay.reading.options import ROLES, Options
from firstk.replay.reading.rows.rows import Rows


def type_columns(rows: Rows, period: str | None, options: Options) -> Rounds:
    """Give the rows a `code` for their round, a `stamp` or `number` for their time, and the terms of stays."""
    timeline.join_parts(rows)
    if options.every_stay and options.until and options.cancelled:
        stays.end_open_stays(rows)
    timeline.skip_undated(rows)
    line = timeline.read_timeline(rows, period, stays.dated_columns(rows, options), options)
    rows.put("code", line.rounds.codes)
    if isinstance(line.times, Moments):
        rows.put("stamp", line.times.instants.to_numpy() / 1e6)
    elif line.times is not None:
        rows.put("number", line.times)
    if options.has_stays:
        stays.read_terms(rows, line, options)
    return line.rounds


def to_log(rows: Rows, rounds: Rounds, options: Options) -> Log:
    used = {role: [rows.names[key] for key in rows.roles.get(role, ())] for role in ROLES}
    used["round"] += [rows.names["period"]] if "period" in rows.names else []
    recurring = _ids_recur(rows)
    if recurring and not options.row_per and options.id and (options.nights or options.until) and are_rooms(rows):
        rows.notes.append(
            f"Rows with one {used['id'][0]!r} and the same dates were read as the rooms of one party. "
            "If they are repeats, skip them with --row-per stay."
        )
        options = attrs.evolve(options, row_per="room")
    if options.row_per in ("room", "night"):
        rounds, recurring = join_rows(rows, rounds, options), False
    rows.release(*(role for role in list(rows.roles) if role not in ("id", "group", "type", "ref")))

    def array(name: str) -> Floats | None:
        return rows.frame[name].to_numpy() if name in rows.frame else None

    order = _order(rows.frame["code"].to_numpy(), array("stamp" if "stamp" in rows.frame else "number"))
    if order is not None:
        rows.frame = rows.frame[order]
    if recurring and not _skip_repeats(rows, options):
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
    groups, group_names = _codes(rows, "group")
    values = rows.frame["value"].to_numpy() + 0.0
    history = History(values, starts, groups=groups, group_names=group_names, timezone=options.timezone)
    return Log(
        rows.origin.name,
        timed(history, stamps, numbers, [day / 1e6 for day in rounds.days] if rounds.days else [None]),
        rounds.labels,
        rows.columns("id")[0].cells if used["id"] else None,
        stamps,
        sum(each.rows for each in rows.left_out if each.skipped),
        {role: " + ".join(names) for role, names in used.items() if names},
        tuple(rows.warnings),
        terms=_terms(rows) if options.has_stays else None,
        places=None if order is None else rows.frame["line"].to_numpy(),
        left_out=tuple(rows.left_out),
        skipped_ids=tuple(rows.skipped_ids),
    )


def _codes(rows: Rows, role: str) -> tuple[Ints | None, tuple[str, ...]]:
    """Each row's place among the names in a column."""
    for column in rows.columns(role):
        names = (cells := column.cells.fill_null("")).unique().sort()
        return names.search_sorted(cells).to_numpy().astype(np.int64), tuple(names)
    return None, ()


def _terms(rows: Rows) -> Terms:
    frame, (types, type_names) = rows.frame, _codes(rows, "type")
    nights, quantity = (frame[name].to_numpy().astype(np.int64) for name in ("nights", "quantity"))
    cancelled = frame["cancelled"].to_numpy() if "cancelled" in frame else None
    refs = (filled(each.cells).rank("dense").fill_null(0).to_numpy().astype(np.int64) for each in rows.columns("ref"))
    return Terms(nights, quantity, cancelled, types, type_names or ("",), next(refs, None))


def _ids_recur(rows: Rows) -> bool:
    """Within a round. Sorting hashes is the quick way to see that none does."""
    if "id" not in rows.roles:
        return False
    codes = rows.frame["code"].to_numpy().view(np.uint64)
    hashes = rows.columns("id")[0].cells.hash().to_numpy() + codes * np.uint64(0x9E3779B97F4A7C15)
    hashes.sort()
    return bool((hashes[1:] == hashes[:-1]).any())


def _skip_repeats(rows: Rows, options: Options) -> bool:
    """Skip rows whose id has come before in their round, as a live pool would. Says whether the ids are of use."""
    (column,) = rows.columns("id")
    # One "NULL" may be somebody's id, but several are rows without one.
    ids = column.cells.set(is_empty(column.cells) & column.cells.is_duplicated(), None)
    rows.put(ids.name, ids)
    repeats = ~rows.frame.select(pl.struct("code", ids.name).is_first_distinct()).to_series() & ids.is_not_null()
    if repeats.any() and not options.id:
        rows.notes.append(
            f"Ids in {column.name!r} recur, so each row counts as an applicant. --id would skip the repeats."
        )
        return False
    rows.skip(repeats, column, "a repeat within its round")
    if repeats.any() and (options.nights or options.until) and not options.row_per:
        rows.notes.append(f"If rows with one {column.name!r} are rooms or nights of a booking, add --row-per.")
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
