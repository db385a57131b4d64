"""Ledgers of formats 1 and 2, as the releases that wrote them left them."""

import contextlib
import gzip
import json
import sqlite3
from pathlib import Path

import psycopg

from firstk.core.export import export_record
from firstk.ledger import is_postgres

FORMATS = Path(__file__).parents[1] / "project" / "formats"
VERSIONS = (1, 2)


def connect(location):
    """As any other program would, outside a transaction."""
    if is_postgres(location):
        return psycopg.connect(location, autocommit=True, cursor_factory=psycopg.RawCursor)
    return contextlib.closing(sqlite3.connect(location, isolation_level=None))


def stored(what, version):
    """The text of one file of that release's run."""
    (path,) = FORMATS.glob(f"{('busy', 'hotel')[version - 1]}-{what}-v{version}.*")
    return (gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes()).decode()


def objects_in(what, version):
    return [json.loads(line) for line in stored(what, version).splitlines()]


def restore(location, version):
    with connect(location) as db:
        if is_postgres(location):
            db.execute(stored("postgres", version))
        else:
            db.executescript(stored("sqlite", version))
    return location


def contents(location):
    """All that a database holds, with the shape of its tables."""
    with connect(location) as db:
        if not is_postgres(location):
            return db.execute("PRAGMA user_version").fetchone(), list(db.iterdump())
        tables = db.execute("SELECT schemaname || '.' || tablename FROM pg_tables WHERE tablename LIKE 'firstk%'")
        rows = "SELECT row_to_json(t)::text FROM {} t ORDER BY 1"
        return {table: db.execute(rows.format(table)).fetchall() for (table,) in tables.fetchall()}


def check_whole(ledger, version):
    """Its records are all there as that release exported them, and nothing else is."""
    found = [export_record(name, record) for name in ledger.pools() for record in ledger.records(name)]
    assert [{**each, "format_version": version} for each in found] == [
        {**each, "format_version": version} for each in objects_in("export", version)
    ]
