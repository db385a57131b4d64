"""`read_log`, and the steps from bytes to a log."""

from __future__ import annotations

from typing import Any, Unpack

from firstk.errors import InputError
from firstk.replay.reading.arrivals import to_log, type_columns
from firstk.replay.reading.ledgers.pools import read_export, read_ledger
from firstk.replay.reading.log import Log
from firstk.replay.reading.options import LogOptions, Options
from firstk.replay.reading.rows.notices import note_zeroed
from firstk.replay.reading.rows.roles import period
from firstk.replay.reading.rows.selection import data_rows
from firstk.replay.reading.sources.files import Export, each_source, is_ledger, open_tables
from firstk.replay.reading.sources.table import Table


def read_log(source: Any, *, pool: str | None = None, **reading: Unpack[LogOptions]) -> Log:
    """Read a path or pattern, `-` for standard input, an open file, a data frame, a list of those, or a ledger.

    `pool` picks one pool or calendar of a ledger. docs/logs.md explains the other options.
    """
    if isinstance(source, Log):
        return source
    options = Options.of(**reading)
    return from_tables(open_sources(source, options, pool), options)


def open_sources(source: Any, options: Options, pool: str | None) -> list[Table] | Log:
    """The tables of a source, or of a list of them. A ledger is a log already."""
    sources, tables = each_source(source), []
    for each in sources:
        opened = read_ledger(each, pool) if is_ledger(each) else open_tables(each, options)
        if isinstance(opened, list):
            tables += opened
            continue
        if len(sources) > 1:
            raise InputError(f"{opened.source}: a ledger is read by itself, and not with other logs")
        return read_export(*opened, pool) if isinstance(opened, Export) else opened
    return tables


def from_tables(tables: list[Table] | Log, options: Options, has_totals: bool = True) -> Log:
    """Tables, then the rows that are data, then typed columns, then the log. `tables` is emptied on the way."""
    if isinstance(tables, Log):
        asked = (tables.columns.get(role) != " + ".join(names) for role, names in options.roles.items())
        if options.round_by or options.where or any(asked):
            raise InputError(f"{tables.source}: a ledger's rounds are its pools, and it takes no column options")
        return tables
    rows, cut, sample = data_rows(tables, options, has_totals), period(tables[0], options), tables[0].head()
    tables.clear()  # and with them the files' bytes
    rounds = type_columns(rows, cut, options)
    if options.cancelled:
        note_zeroed(rows, sample)
    return to_log(rows, rounds, options)
