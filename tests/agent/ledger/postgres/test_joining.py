"""`connection=`. The examples' tests have Django's and SQLAlchemy's usual ways."""

import queue
import sqlite3
import subprocess
import sys

import psycopg
import pytest
import sqlalchemy
from psycopg.rows import dict_row
from sqlalchemy import orm

from firstk import (
    Allocator,
    Calendar,
    InputError,
    LedgerBusyError,
    LedgerError,
    Policy,
    Pools,
    archive,
    audit,
    open_ledger,
)
from tests.support.postgres import failure, sql


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
def host(url):
    with psycopg.connect(url, row_factory=dict_row) as connection:
        connection.execute("CREATE TABLE bookings (id text)")
        connection.commit()
        yield connection


def test_a_decision_commits_or_rolls_back_with_the_host(url, host):
    with Allocator(Policy(1, 0), url) as allocator:
        heard = queue.Queue()
        allocator.on_decision(lambda decision: heard.put(decision.id))
        for id, end in (("undone", host.rollback), ("kept", host.commit)):
            assert allocator.offer(id, 1, connection=host).accepted
            host.execute("INSERT INTO bookings VALUES (%s)", [id])
            allocator.flush()
            assert heard.empty() and allocator.status().arrivals == 0
            end()
        assert heard.get(timeout=30) == "kept" and heard.empty()
        assert host.execute("SELECT id FROM bookings").fetchall() == [{"id": "kept"}]
        assert allocator.offer("undone", 1).reason == "sold_out"


def test_a_rolled_back_savepoint_is_never_announced(url, host):
    with Allocator(Policy(2, 0), url) as allocator:
        heard = []
        allocator.on_decision(heard.append)
        with host.transaction():
            with host.transaction():
                allocator.offer("undone", 1, connection=host)
                raise psycopg.Rollback
            allocator.offer("kept", 1, connection=host)
    assert [decision.id for decision in heard] == ["kept"]


def archived(pools, folder):
    pools.close_pool("default")
    archive(pools, folder / "old.jsonl")


ROOMS = {"calendar": "rooms"}
STAY = {**ROOMS, "start": "2027-07-01", "time": "2027-01-01"}
# What happens after the host's first statement, what the host then asks, and the answer that is current.
MEANWHILE = {
    "sold": (lambda pools, _: pools.offer("b", 1), {"id": "c", "value": 1}, "rejected"),
    "archived": (lambda *both: (both[0].offer("b", 1), archived(*both)), {"id": "c", "value": 1}, "pool_archived"),
    "retry": (lambda pools, _: pools.release("a"), {"id": "a", "value": 1}, "released"),
    "lookup": (lambda pools, _: pools.release("a"), {"id": "a", "action": "lookup"}, "released"),
    "unknown": (lambda pools, _: pools.offer("b", 1), {"id": "b", "action": "release"}, "released"),
    "quote": (lambda pools, _: pools.offer("b", 1), {"action": "quote"}, False),
    "resumed": (lambda pools, _: pools["paused"].resume(), {"id": "c", "value": 1, "pool": "paused"}, "booked"),
    "claim": (lambda pools, _: pools.offer("b", 1, **STAY), {"id": "b", "action": "lookup", **ROOMS}, "booked"),
}


@pytest.mark.parametrize("level", ["READ_COMMITTED", "REPEATABLE_READ", "SERIALIZABLE"])
def test_an_answer_is_current_or_says_to_try_again(url, host, tmp_path, level):
    host.isolation_level = psycopg.IsolationLevel[level]
    for case, (happen, request, current) in MEANWHILE.items():
        sql(url, f"CREATE SCHEMA {case}")
        with Pools(f"{url}?options=-csearch_path%3D{case}") as pools:
            pools.open("default", Policy(2, 0)).offer("a", 1)
            pools.open("paused", Policy(1, 0)).pause()
            if case == "claim":
                Calendar.open(pools, "rooms", 2, rule="first_come").offer("a", 1, STAY["start"], time=STAY["time"])
            host.execute("SELECT 1")
            happen(pools, tmp_path)
            if level != "READ_COMMITTED":
                with pytest.raises(LedgerBusyError, match="try again"):
                    pools.apply([request], connection=host)
                assert host.execute("SELECT 1 AS usable").fetchone()
                host.rollback()
            for answer in [pools.apply([request], connection=host)[0] for _ in range(2)]:  # its own record is no news
                assert current in [getattr(answer, name, None) for name in ("state", "code", "available")], case
            host.commit()


def test_joining_needs_a_transaction_and_postgres(url, host, policy):
    host.autocommit = True
    for location, message in ((url, "no transaction"), (None, "only a PostgreSQL")):
        with Allocator(policy, location) as allocator, pytest.raises(InputError, match=message):
            allocator.offer("a", 1, connection=host)


def test_a_connection_to_another_ledger_is_refused(postgres, url, host, policy):
    with Allocator(policy, url) as here, Allocator(policy, postgres.new_database()) as elsewhere:
        with pytest.raises(InputError, match="another database"):
            elsewhere.offer("a", 120, connection=host)
        host.commit()
        assert here.status().arrivals == 0


def test_status_does_not_wait_for_the_host_to_lapse_a_hold(url, host, clock):
    with open_ledger(url, timeout=0.1) as ledger:
        allocator = Allocator(Policy(2, 0), ledger, now=clock)
        allocator.offer("held", 1, hold=60)
        clock.now += 61
        allocator.offer("next", 1, connection=host)
        assert (allocator.status().held, allocator.status().arrivals) == (1, 1)
        host.rollback()
        assert allocator.status().held == 0


def test_a_database_with_no_ledger_is_refused(postgres, url, host, policy):
    with Allocator(policy, postgres.new_database()) as elsewhere, pytest.raises(InputError, match="another database"):
        elsewhere.offer("a", 120, connection=host)
    assert host.execute("SELECT 1 AS usable").fetchone()


def test_a_pool_that_is_newer_than_the_snapshot_asks_for_another_try(url, host, policy):
    host.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
    with Pools(url) as pools:
        pools.open("old", policy).offer("a", 120, connection=host)
        assert host.execute("SHOW transaction_isolation").fetchone() == {"transaction_isolation": "repeatable read"}
        with pytest.raises(LedgerBusyError, match="snapshot"):
            pools.open("new", policy).offer("a", 120, connection=host)


@pytest.mark.parametrize(
    ("timeout", "setting"),
    [
        (0, "lock_timeout = 0"),
        (0.1, "lock_timeout = '1h'"),
        (600, "lock_timeout = 50"),
        (600, "statement_timeout = 900"),
    ],
)
def test_the_shortest_limit_ends_a_wait_and_leaves_the_transaction_as_it_was(url, host, policy, timeout, setting):
    with open_ledger(url, timeout=timeout) as ledger, psycopg.connect(url) as other:
        allocator = Allocator(policy, ledger)
        allocator.offer("first", 120, connection=host)
        other.execute(f"SET {setting}")
        before = other.execute("SHOW lock_timeout").fetchone()
        assert failure(lambda: allocator.offer("second", 120, connection=other)).code == "ledger_busy"
        host.commit()
        other.execute("SET statement_timeout = 0")
        assert allocator.offer("second", 120, connection=other).seq == 2
        assert other.execute("SHOW lock_timeout").fetchone() == before


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII", "SJIS"])
def test_any_id_passes_through_a_connection_in_another_encoding(url, policy, encoding):
    with Allocator(policy, url, "nuit d'été ☾") as allocator, psycopg.connect(url, client_encoding=encoding) as host:
        assert [allocator.offer("Zoë ☃", 120, connection=host).repeat for _ in range(2)] == [False, True]
        assert host.info.parameter_status("client_encoding") == encoding
        host.commit()
        assert allocator.lookup("Zoë ☃").state == "booked"


def test_a_transaction_with_a_decision_commits_to_disk(url, host, policy):
    host.execute("SET synchronous_commit = off")
    with Allocator(policy, url) as allocator:
        allocator.offer("a", 120, connection=host)
        during = host.execute("SHOW synchronous_commit").fetchone()
        host.commit()
    assert [*during.values(), *host.execute("SHOW synchronous_commit").fetchone().values()] == ["on", "off"]


def test_a_connection_in_a_pipeline_a_failed_transaction_or_closed(url, host, policy):
    with Allocator(policy, url) as allocator:
        with host.pipeline():
            pending = host.execute("SELECT 7 AS seven")
            assert allocator.offer("a", 120, connection=host).accepted and pending.fetchone() == {"seven": 7}
        with pytest.raises(psycopg.DataError):
            host.execute("SELECT 1 / 0")
        with pytest.raises(LedgerError, match="aborted"):
            allocator.offer("b", 120, connection=host)
        host.close()
        with pytest.raises(LedgerError, match="closed"):
            allocator.offer("b", 120, connection=host)
        assert allocator.remaining == 3


def test_sqlalchemy(url, policy):
    named = url.replace("postgresql:", "postgresql+psycopg:")
    engine = sqlalchemy.create_engine(named, poolclass=sqlalchemy.NullPool)
    with Allocator(policy, named) as allocator:
        with engine.connect() as connection:
            allocator.offer("undone", 120, connection=connection)
            connection.rollback()
            allocator.offer("a", 120, connection=connection)
            connection.commit()
        scoped = orm.scoped_session(orm.sessionmaker(engine))
        with scoped.begin_nested() as savepoint:
            allocator.offer("undone", 120, connection=scoped)
            savepoint.rollback()
        allocator.offer("b", 120, connection=scoped)
        scoped.commit()
        assert [record.id for record in allocator.ledger.records("default")] == [None, "a", "b"]
        with (
            engine.connect().execution_options(isolation_level="AUTOCOMMIT") as automatic,
            orm.Session(sqlalchemy.create_engine("sqlite://")) as other_driver,
        ):
            for given, message in (
                (automatic, "AUTOCOMMIT"),
                (other_driver, "found a sqlite3.Connection"),
                (engine, "found a sqlalchemy.engine.base.Engine"),
                (sqlite3.connect(":memory:"), "psycopg 3"),
            ):
                with pytest.raises(InputError, match=message):
                    allocator.offer("c", 120, connection=given)
    assert audit(url)[0].ok


_DJANGO = """
import sys, psycopg, pytest
from firstk import Allocator, InputError, Policy

allocator, settings = Allocator(Policy(3, 0), sys.argv[1]), psycopg.conninfo.conninfo_to_dict(sys.argv[1])
with psycopg.connect(sys.argv[1]) as plain:
    allocator.offer("a", 1, connection=plain)
assert not {"django", "sqlalchemy"} & sys.modules.keys()

from django import conf, db
conf.settings.configure(DATABASES={
    "default": {"ENGINE": "django.db.backends.postgresql", "NAME": settings.pop("dbname"), "OPTIONS": settings},
    "other": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"},
})
for given, message in ((db.connection, "transaction.atomic"), (db.connections["other"], "found a sqlite3.Connection")):
    with pytest.raises(InputError, match=message):
        allocator.offer("b", 1, connection=given)
with db.transaction.atomic():
    allocator.offer("b", 1, connection=db.connections["default"])
assert allocator.remaining == 1
"""


def test_django(url):
    subprocess.run([sys.executable, "-c", _DJANGO, url], check=True)
