"""From each format to the present one: killed at every step, started twice at once, and under a running old release."""

import itertools
import multiprocessing
import os
import signal
import sqlite3

import psycopg
import pytest

from firstk import LedgerError, Policy, Pools, audit, open_ledger
from firstk.ledger import is_postgres
from tests.support.racing import in_child
from tests.support.released import VERSIONS, check_whole, connect, contents, restore
from tests.support.servers import wait_until

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def check_migrated(location, version):
    with open_ledger(location, read_only=True) as ledger:
        check_whole(ledger, version)
        assert ledger.format_version == 3 and all(verdict.ok for verdict in audit(ledger))


def open_until_killed(path, fatal):
    """The process dies at its statement number `fatal`. Pages spill to the disk early, as a large ledger's would."""
    real_connect, statements = sqlite3.connect, itertools.count()

    def traced(*arguments, **options):
        db = real_connect(*arguments, **options)
        db.execute("PRAGMA cache_size=1")
        db.set_trace_callback(lambda _: next(statements) == fatal and os.kill(os.getpid(), signal.SIGKILL))
        return db

    sqlite3.connect = traced
    open_ledger(path).close()


@pytest.mark.parametrize("version", VERSIONS)
def test_sqlite_is_of_one_format_or_the_other_wherever_the_process_dies(tmp_path, version):
    path, spilled = tmp_path / "l.db", 0
    before = contents(restore(path, version))
    for fatal in itertools.count():
        child = in_child(open_until_killed, path, fatal)
        child.join()
        log = tmp_path / "l.db-wal"
        spilled += log.exists() and log.stat().st_size > 0
        if child.exitcode != -signal.SIGKILL or contents(path) != before:
            break
    assert child.exitcode in (0, -signal.SIGKILL) and (spilled > 10 or version > 1)
    check_migrated(path, version)


STALL = """
CREATE SEQUENCE changes;
CREATE TABLE fatal AS SELECT 0 AS change;
CREATE FUNCTION stall() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
    IF nextval('changes') = (SELECT change FROM fatal) THEN PERFORM pg_sleep(600); END IF;
END $$;
CREATE EVENT TRIGGER stall ON ddl_command_end EXECUTE FUNCTION stall()
"""
SHAPE = """
SELECT attrelid::regclass::text, attname::text FROM pg_attribute WHERE attrelid::regclass::text LIKE 'firstk%'
UNION SELECT 'version', version::text FROM firstk_format ORDER BY 1, 2
"""


def test_postgres_is_of_one_format_or_the_other_wherever_the_process_dies(postgres):
    url = restore(postgres.new_database(), 1)
    with connect(url) as db:
        db.execute(STALL)
        before = db.execute(SHAPE).fetchall()
        stalled = "FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'"
        for fatal in itertools.count(1, 3):
            db.execute("UPDATE fatal SET change = $1 WHERE setval('changes', 1, false) > 0", (fatal,))
            child = in_child(lambda: open_ledger(url).close())
            wait_until(lambda child=child: not child.is_alive() or db.execute(f"SELECT 1 {stalled}").fetchall())
            child.kill()
            if (child.join() or child.exitcode) != -signal.SIGKILL:
                break
            db.execute(f"SELECT pg_terminate_backend(pid) {stalled}")  # a sleeping server does not notice by itself
            assert db.execute(SHAPE).fetchall() == before
    assert child.exitcode == 0 and fatal > 10
    check_migrated(url, 1)


@pytest.mark.parametrize("version", VERSIONS)
def test_processes_may_start_it_at_once(location, version):
    restore(location, version)
    together = multiprocessing.get_context("fork").Barrier(4)

    def migrate():
        together.wait()
        with open_ledger(location) as ledger:
            check_whole(ledger, version)

    assert [child.join() or child.exitcode for child in [in_child(migrate) for _ in range(4)]] == [0] * 4
    check_migrated(location, version)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_reader_writes_nothing_and_goes_on_through_a_migration(location, version, clock):
    before, pool = contents(restore(location, version)), ("ties", "b")[version - 1]
    with open_ledger(location, read_only=True) as ledger:
        reader = Pools(ledger, now=clock)
        clock.now += 1e6
        assert reader.lookup("due", pool).state == "expired"
        for write in (ledger.check, lambda: reader.offer("x", 1, pool=pool), lambda: reader.open("x", Policy(1, 0))):
            with pytest.raises(LedgerError, match="read-only"):
                write()
        assert contents(location) == before
        with Pools(location) as writer:
            writer.offer("party", 1, pool=pool, quantity=2)
        assert (reader.lookup("party", pool).quantity, ledger.format_version) == (2, 3)


# Each way in which the release of format 1 stores a record: a plain decision, and any other.
SHORT = "pool, seq, kind, time, remaining, id, value, reason, threshold, tie_probability"
LONG = f"{SHORT}, learned, clock, expires, detail"
OLD_INSERTS = {
    ("sqlite", "plain"): f"INSERT INTO records ({SHORT}) VALUES (1{', ?' * 9})",
    ("sqlite", "other"): f"INSERT INTO records ({LONG}) VALUES (1{', ?' * 13})",
    ("postgres", "plain"): f"INSERT INTO firstk_records ({SHORT}, writer) SELECT $1::int4, $4::int8, $5::text, "
    "$6::float8, $7::int8, $8::text, $9::float8, $10::text, $11::float8, $12::float8, $13::int8 "
    "FROM (SELECT pg_advisory_xact_lock(1718186603, $1::int4)) locked "
    "WHERE EXISTS (SELECT FROM firstk_records WHERE pool = $1 AND seq = $2 AND remaining = $3)",
    ("postgres", "other"): f"INSERT INTO firstk_records ({LONG}, writer) SELECT $1::int4, new.*, $15::int8 FROM unnest("
    "$2::int8[], $3::text[], $4::float8[], $5::int8[], $6::text[], $7::float8[], $8::text[], $9::float8[], "
    "$10::float8[], $11::bytea[], $12::float8[], $13::float8[], $14::text[]) new",
}


@pytest.mark.parametrize("way", ["plain", "other"])
def test_a_process_of_format_1_can_sell_nothing_more(location, way):
    restore(location, 1)
    table = "firstk_records" if is_postgres(location) else "records"

    def sell(id):
        seq, left = old.execute(f"SELECT seq, remaining FROM {table} WHERE pool = 1 ORDER BY seq DESC").fetchall()[0]
        record = [seq + 1, "decision", 1.8e9, left - 1, id, 500.0, "above_threshold", 120.0, chance]
        if not is_postgres(location):
            return old.execute(OLD_INSERTS["sqlite", way], record + [None] * 4 * (way == "other")).rowcount
        arrays = [f"{{{each}}}" for each in record] + ["{}"] * 4
        values = [1, seq, left, *record, 7] if way == "plain" else [1, *arrays, 7]
        return old.execute(OLD_INSERTS["postgres", way], values, prepare=True).rowcount

    with connect(location) as old:
        ((chance,),) = old.execute(f"SELECT DISTINCT tie_probability FROM {table} WHERE pool = 1 AND value > 0")
        assert sell("before") == 1
        with Pools(location, now=lambda: 1.8e9) as pools:
            remaining = pools["ties"].pause().remaining
            with pytest.raises((sqlite3.IntegrityError, psycopg.IntegrityError), match="units"):
                sell("after")
            assert pools.lookup("before", "ties").state == "booked" and pools["ties"].remaining == remaining > 0
    assert all(verdict.ok for verdict in audit(location))


def test_a_process_of_format_2_can_store_no_record_and_no_document(location):
    """Each of its statements that stores or reads one names these columns."""
    prefix = "firstk_" * is_postgres(location)
    statements = [
        f"INSERT INTO {prefix}records (pool, seq, kind, time, remaining, quantity) "
        f"SELECT 1, max(seq) + 1, 'pause', 1.8e9, 0, 1 FROM {prefix}records WHERE pool = 1",
        f"INSERT INTO {prefix}documents VALUES ('double', 'lease', '{{}}') "
        "ON CONFLICT (calendar, name) DO UPDATE SET body = excluded.body",
    ]
    with connect(restore(location, 2)) as old:
        assert [old.execute(each).rowcount for each in statements] == [1, 1]
        open_ledger(location).close()
        for each in statements:
            with pytest.raises((sqlite3.OperationalError, psycopg.ProgrammingError), match="column"):
                old.execute(each)
