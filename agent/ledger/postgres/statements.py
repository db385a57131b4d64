"""PostgreSQL's own statements, and records as their arguments."""

from __future__ import annotations

import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from firstk.core.state import PoolState, Step
from firstk.ledger import rows
from firstk.ledger.sql import STATEMENTS, Keyed

LEDGER_LOCK = 0
"""In place of a pool's key, for calendars' documents and the feed."""
WHOLE_LOCK = -1
"""Likewise, for all pools at once."""

FEW_STEPS = 7

DURABLY = "regexp_replace(current_setting('synchronous_commit'), '^(off|local)$', 'on')"
"""The value for that setting, at which a commit returns only when it is on disk, and on any synchronous standby."""

_TYPES = "int4 int8 text float8 int8 text float8 text float8 float8 bytea float8 float8 text int8 text".split()  # noqa: SIM905
_USUAL = ("seq", "time", "remaining", "id", "value", "reason", "threshold", "tie_probability")
usual_values = operator.attrgetter(*_USUAL)
_USUAL_TYPES = "int8 float8 int8 text float8 text float8 float8".split()  # noqa: SIM905
_LEARNED = _TYPES.index("bytea")

DIALECT = {
    "serial": "SERIAL",
    "text": 'TEXT COLLATE "C"',
    "int": "BIGINT",
    "real": "FLOAT8",
    "bytes": "BYTEA",
    "clustered": "",
    "first_column": "writer BIGINT,",
    "record_key": "PRIMARY KEY",
    "names": "= ANY (ARRAY(SELECT json_array_elements_text($1::text::json)))",
    "later_names": "= ANY (ARRAY(SELECT json_array_elements_text($2::text::json)))",
    "pairs": "(SELECT pair ->> 0 AS one, pair ->> 1 AS other FROM json_array_elements($1::text::json) AS pair) AS p",
    "with_each": "CROSS JOIN LATERAL (SELECT * FROM",
    "end_each": "OFFSET 0) AS found",
}

# A row can be seen before a standby has it: after its commit's wait was cut short, or the server restarted.
# A transaction that writes to the log waits for all that is before it there. So one that has only read writes
# an empty message, which touches no table.
_CONFIRM = (
    "SELECT pg_logical_emit_message(true, 'firstk', ''::text) WHERE current_setting('synchronous_standby_names') <> '' "
    "AND NOT pg_is_in_recovery() AND pg_current_xact_id_if_assigned() IS NULL"
)

# Whether a pool still has the record that a writer last saw. The unique key refuses the writer if there is a later one.
# A seq alone does not tell, as after a failover it may be another record's.
_KNOWN = (
    "(SELECT remaining = {remaining} AND learned IS NOT DISTINCT FROM {learned} FROM {{records}} "
    "WHERE pool = {key} AND seq = {seq}) AND (SELECT events FROM {{pools}} WHERE key = {key}) = {events}"
)


# All but archiving, which also deletes from records and the feed.
_RIGHTS = {
    "format": "SELECT",
    "pools": "SELECT INSERT UPDATE",
    "records": "SELECT INSERT",
    "holds": "SELECT INSERT UPDATE DELETE",
    "documents": "SELECT INSERT UPDATE",
    "feed": "SELECT INSERT",
}


def statements(words: Mapping[str, str]) -> dict[str, bytes]:
    """`words` has the dialect, the qualified name of each table, and the `space` of the ledger's locks."""
    rights = ", ".join(f"({{{table}_oid}}, '{each}')" for table, all in _RIGHTS.items() for each in all.split())
    arrays = _arrays(_TYPES, 2)
    insert = f"INSERT INTO {{records}} (writer, pool, {rows.COLUMNS}) SELECT $1::int8, new.* FROM unnest({arrays}) new"
    usual = ", ".join(f"${place}::{kind}" for place, kind in enumerate(_USUAL_TYPES, 5))
    known = _arrays(("int4", "int8", "int8", "int8", "bytea"), len(_TYPES) + 2)
    own = {
        "identity": "SELECT current_database()::text, ledger FROM {format}",
        "version": "SELECT version FROM {format}",
        "clock": "SELECT extract(epoch FROM clock_timestamp())::float8",
        "denied": f"SELECT format('%s ON %s', string_agg(kind, ', '), name) FROM (VALUES {rights}) AS r (name, kind) "
        "WHERE NOT has_table_privilege(name, kind) GROUP BY name UNION SELECT 'USAGE ON SEQUENCE ' || name "
        "FROM pg_get_serial_sequence({pools_oid}::text, 'key') AS name "
        "WHERE NOT has_sequence_privilege(name, 'USAGE, UPDATE') ORDER BY 1",
        "may_number": "SELECT current_setting('transaction_read_only') = 'off' "
        "AND has_table_privilege({feed_oid}, 'INSERT')",
        "confirm": _CONFIRM,
        "wrote": "SELECT 1 FROM {records} WHERE pool = $1 AND seq = $2 AND writer = $3",
        "ended": "SELECT pg_visible_in_snapshot($1::xid8, pg_current_snapshot())",
        "terms": f"SELECT {rows.COLUMNS} FROM {{records}} WHERE pool = $1 AND seq = $2 AND id IS NULL",
        # An array is unnested in its order, and every writer sorts its keys, so no two can wait for each other.
        "lock": f"SELECT count(CASE key WHEN {WHOLE_LOCK} THEN pg_advisory_xact_lock_shared({{space}}, key) "
        "ELSE pg_advisory_xact_lock({space}, key) END) FROM unnest($1::int4[]) AS key, "
        "set_config('lock_timeout', coalesce($2, current_setting('lock_timeout')), true)",
        "lock_whole": f"SELECT pg_advisory_xact_lock({{space}}, {WHOLE_LOCK}) "
        "FROM set_config('lock_timeout', $1, true)",
        # What is left of half the server's table of locks, if this session gave up those of these keys that it has.
        "room": "SELECT current_setting('max_locks_per_transaction')::int8 * current_setting('max_connections')::int8 "
        "/ 2 - count(*) FROM pg_locks WHERE NOT fastpath "
        "AND CASE WHEN pid = pg_backend_pid() AND objsubid = 2 THEN objid::int4 NOT IN (SELECT unnest($1::int4[])) "
        "ELSE true END",
        "locked": "SELECT key FROM unnest($1::int4[]) AS key WHERE NOT pg_try_advisory_xact_lock_shared({space}, key) "
        "OR current_setting('transaction_read_only') = 'on'",
        "trial": "INSERT INTO {records} (pool, seq, kind, time, remaining, id, units) "
        f"VALUES ({LEDGER_LOCK}, $1::int8, 'decision', 0, 0, $1::int8::text, 1)",
        "insert": insert,
        "append": f"{insert} WHERE (SELECT bool_and(("
        + _KNOWN.format(key="known.k", seq="s", remaining="r", events="e", learned="l")
        + f") IS TRUE) FROM unnest({known}) AS known (k, s, r, e, l))",
        # It takes its own lock, since a second statement would slow a single offer by a tenth.
        "append_usual": f"INSERT INTO {{records}} (kind, units, writer, pool, {', '.join(_USUAL)}) "
        f"SELECT 'decision', 1, $1::int8, $2::int4, {usual} "
        f"WHERE CASE WHEN pg_advisory_xact_lock_shared({{space}}, {WHOLE_LOCK}) IS NOT NULL "
        "THEN pg_advisory_xact_lock({space}, $2::int4) IS NOT NULL END AND "
        + _KNOWN.format(key="$2", seq="$5 - 1", remaining="$3", events="$4", learned="NULL"),
    }
    own |= {f"append_{count}": _append_few(count) for count in range(1, FEW_STEPS + 1)}
    return {name: text.format(**words).encode() for name, text in {**STATEMENTS, **own}.items()}


def _append_few(count: int) -> str:
    """For one record in each of a few pools, as plain values cost half of what arrays do. It waits for no lock."""
    new, free, known = [], [f"pg_try_advisory_xact_lock_shared({{space}}, {WHOLE_LOCK})"], []
    for first in range(2, 2 + count * (len(_TYPES) + 3), len(_TYPES) + 3):
        key, seq, *_ = row = [f"${place}::{kind}" for place, kind in enumerate(_TYPES, first)]
        remaining, events, learned = (f"${first + len(row) + place}" for place in range(3))
        new.append(f"($1::int8, {', '.join(row)})")
        free.append(f"pg_try_advisory_xact_lock({{space}}, {key})")
        known.append(_KNOWN.format(key=key, seq=f"{seq} - 1", remaining=remaining, events=events, learned=learned))
    return (
        f"INSERT INTO {{records}} (writer, pool, {rows.COLUMNS}) SELECT * FROM (VALUES {', '.join(new)}) AS new "
        f"WHERE (SELECT {' AND '.join(free)}) AND {' AND '.join(known)}"
    )


def few_values(key: int, step: Step) -> tuple[Any, ...]:
    """One step's part of the values of such a statement."""
    row: list[Any] = [key, *rows.to_row(step.record)]
    known = step.before
    row[_LEARNED] = _hex(row[_LEARNED])
    return (*row, known.remaining, known.summary.events, _hex(rows.pack(known.learned)))


def _arrays(kinds: Sequence[str], first: int) -> str:
    return ", ".join(f"${place}::{kind}[]" for place, kind in enumerate(kinds, first))


def milliseconds(seconds: float) -> int:
    """As one of PostgreSQL's timeouts, where 0 would be none."""
    return max(1, round(seconds * 1000))


def known_arrays(before: Mapping[int, PoolState]) -> list[str]:
    """The last values of the statement `append`."""
    known = [(key, at.seq, at.remaining, at.summary.events, _hex(rows.pack(at.learned))) for key, at in before.items()]
    return [array(column) for column in zip(*known, strict=True)]


def as_arrays(records: Keyed) -> list[str]:
    """Each column as an array literal: a JSON encoder writes those many times faster than psycopg's adapters."""
    columns: list[Sequence[Any]] = list(zip(*((key, *rows.to_row(record)) for key, record in records), strict=True))
    columns[_LEARNED] = list(map(_hex, columns[_LEARNED]))
    return [array(column) for column in columns]


def _hex(blob: bytes | None) -> str | None:
    return None if blob is None else "\\x" + blob.hex()


def array(column: Sequence[Any]) -> str:
    if column.count(None) == len(column):
        return "{}"  # unnest fills a short array with NULL
    text = msgspec.json.encode(column).decode()[1:-1]
    if "\\" in text and _OTHER_ESCAPE.search(text):  # JSON escapes a quote as an array does, but has more escapes
        quoted = (
            "NULL" if cell is None else '"' + cell.replace("\\", "\\\\").replace('"', '\\"') + '"' for cell in column
        )
        text = ",".join(quoted)
    return "{" + text + "}"


_OTHER_ESCAPE = re.compile(r'\\[^"]')
