"""The tables that the SQL ledgers share, the way to them from each earlier format, and how those are read as they are.

Each statement is a template, to be filled in with a database's own table names and types.

A process of an earlier release that is still running must write nothing after a migration. Format 1 knows no
`units`, which has no default. Format 2 knows it, and a document's `content`, under other names.
"""

from __future__ import annotations

import msgspec

from firstk.core.state import Summary

TABLES = ("pools", "records", "holds", "documents", "feed")

# The unique keys are the last guard: no two writers can both follow one record, or decide one id.
RECORDS = """
CREATE TABLE {records} (
    {first_column} pool INTEGER NOT NULL, seq {int} NOT NULL, kind {text} NOT NULL, time {real} NOT NULL,
    remaining {int} NOT NULL CHECK (remaining >= 0), id {text}, value {real}, reason {text},
    threshold {real}, tie_probability {real}, learned {bytes}, clock {real}, expires {real}, detail {text},
    units {int} NOT NULL, calendar {text}, {record_key} (pool, seq)
)"""

_FORMAT_1_BUT_RECORDS = (
    """
    CREATE TABLE {pools} (
        key {serial} PRIMARY KEY, name {text} NOT NULL UNIQUE, seed {text} NOT NULL,
        capacity {int} NOT NULL, origin {real}, events {int} NOT NULL, returned {int} NOT NULL,
        held {int} NOT NULL, closed BOOLEAN NOT NULL
    )""",
    """
    CREATE TABLE {holds} (
        pool INTEGER NOT NULL, id {text} NOT NULL, expires {real} NOT NULL, PRIMARY KEY (pool, id)
    ){clustered}""",
    "CREATE INDEX firstk_holds_by_expiry ON {holds} (pool, expires)",
)

_SUMMARY_OF_1 = {"capacity", "origin", "events", "returned", "held", "closed"}
_SUMMARY_OF_2 = _SUMMARY_OF_1 | {"extra", "allowance", "excess", "paused", "floor", "policy_seq", "night", "archived"}
_TYPES = {int: "{int}", float: "{real}", bool: "BOOLEAN"}


def _missing(version: int) -> list[tuple[str, str, object]]:
    """The name, type and default of each field of a pool's summary that this format has no column for."""
    has = _SUMMARY_OF_1 if version == 1 else _SUMMARY_OF_2
    return [(f.name, _TYPES[f.type], f.default) for f in msgspec.structs.fields(Summary) if f.name not in has]


def _added(version: int) -> list[str]:
    return [f"ALTER TABLE {{pools}} ADD COLUMN {n} {kind} NOT NULL DEFAULT {at}" for n, kind, at in _missing(version)]


_SEQUEL = "(CASE WHEN kind = 'decision' THEN 0 ELSE seq END)"

FROM_FORMAT_1 = (
    *_added(1),
    "CREATE INDEX firstk_pools_by_kind ON {pools} (archived, night, closed, name)",
    "CREATE TABLE {feed} (place {int} PRIMARY KEY, source INTEGER NOT NULL, source_seq {int} NOT NULL, "
    "UNIQUE (source, source_seq))",
    f"CREATE UNIQUE INDEX firstk_records_by_id ON {{records}} (pool, id, {_SEQUEL}) WHERE id IS NOT NULL",
    "CREATE UNIQUE INDEX firstk_claims ON {records} (calendar, id, kind) WHERE calendar IS NOT NULL",
    """
    CREATE TABLE {documents} (
        calendar {text} NOT NULL, name {text} NOT NULL, content {text} NOT NULL, PRIMARY KEY (calendar, name)
    )""",
    "CREATE INDEX firstk_calendars ON {documents} (calendar) WHERE name = 'settings'",
)
"""Once the database has brought its table of records up to date, in its own way."""

FROM_FORMAT_2 = (
    *_added(2),
    "ALTER TABLE {records} RENAME COLUMN quantity TO units",
    "ALTER TABLE {documents} RENAME COLUMN body TO content",
)

NEW = (*_FORMAT_1_BUT_RECORDS, RECORDS, *FROM_FORMAT_1)

_QUERIES = {
    1: {
        "records": "*, 1 AS units, CAST(NULL AS TEXT) AS calendar FROM {records}",
        "documents": "'' AS calendar, '' AS name, '' AS content WHERE false",
        "feed": "0 AS place, 0 AS source, 0 AS source_seq WHERE false",
    },
    2: {"records": "*, quantity AS units FROM {records}", "documents": "*, body AS content FROM {documents}"},
}


def as_present(words: dict[str, str], version: int) -> dict[str, str]:
    """A database's words, with a query in the place of each table that this format lacks or has otherwise."""
    if version not in _QUERIES:
        return words
    columns = "".join(f", CAST({at} AS {kind}) AS {name}" for name, kind, at in _missing(version))
    queries = {"pools": f"*{columns} FROM {{pools}}", **_QUERIES[version]}
    return {**words, **{table: f"(SELECT {query.format(**words)}) AS {table}" for table, query in queries.items()}}
