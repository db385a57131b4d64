import contextlib
import sqlite3

import pytest

from firstk import Allocator, InputError, LedgerBusyError, LedgerError, Policy, Pools, audit, open_ledger
from firstk.ledger.sqlite.ledger import SqliteLedger


def sql(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None, timeout=0)) as db:
        return db.execute(statement).fetchall()


@pytest.mark.parametrize("content", [b"x", b"id,value\na,1\n" * 50, "database"])
def test_another_file_is_refused_and_left_alone(tmp_path, policy, content):
    path = tmp_path / "other"
    sql(path, "CREATE TABLE guests (name)") if content == "database" else path.write_bytes(content)
    before = path.read_bytes()
    with pytest.raises(InputError, match="not a firstk ledger"):
        Allocator(policy, path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_newer_format_is_refused_by_name(tmp_path):
    open_ledger(tmp_path / "l.db").close()
    sql(tmp_path / "l.db", "PRAGMA user_version = 7")
    with pytest.raises(InputError, match="format version 7"):
        open_ledger(tmp_path / "l.db")


def test_settings_and_permissions(tmp_path):
    with open_ledger(tmp_path / "a ?#%.db") as ledger:
        settings = [
            ledger._connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("journal_mode", "synchronous", "wal_autocheckpoint")
        ]
    assert settings == ["wal", 2, 0] and (tmp_path / "a ?#%.db").stat().st_mode & 0o077 == 0


def test_a_busy_ledger_is_an_error_and_no_rejection(tmp_path, policy):
    path = tmp_path / "l.db"
    with open_ledger(path, timeout=0.05) as ledger, contextlib.closing(sqlite3.connect(path)) as other:
        allocator = Allocator(policy, ledger)
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(LedgerBusyError):
            allocator.offer("a", 120)
        other.rollback()
        assert allocator.offer("a", 120).to_dict().items() >= {"accepted": True, "repeat": False}.items()


def test_nobody_can_write_during_a_checkpoint_and_the_log_stays_small(tmp_path, monkeypatch):
    path, connect, attempts = tmp_path / "l.db", SqliteLedger._connect, []

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            try:
                attempts.append(sql(path, "BEGIN IMMEDIATE"))
            except sqlite3.OperationalError as error:
                attempts.append(str(error))

    def traced(ledger):
        db = connect(ledger)
        db.set_trace_callback(try_to_write)
        return db

    monkeypatch.setattr(SqliteLedger, "_connect", traced)
    with Allocator(Policy(10, 0), path) as allocator:
        for i in range(5000):
            allocator.offer(str(i), 1)
        assert (tmp_path / "l.db-wal").stat().st_size < 16_000_000
    assert len(attempts) >= 3 and set(attempts) == {"database is locked"}


def test_damage_stays_in_its_pool_and_a_backup_returns_to_wal(tmp_path, policy):
    with Pools(tmp_path / "l.db") as pools:
        pools.open("damaged", policy)
        pools.open("sound", policy).offer("held", 120, hold=600)
    path = tmp_path / "backup.db"
    sql(tmp_path / "l.db", f"VACUUM INTO '{path}'")
    sql(path, "UPDATE records SET detail = '{' WHERE pool = 1")
    with Pools(path) as pools:
        bad, good = pools.apply({"id": "a", "value": 120, "pool": pool} for pool in pools.names())
        assert (bad.code, good.accepted, [each.pool for each in pools.statuses()]) == ("pool_damaged", True, ["sound"])
    assert sql(path, "PRAGMA journal_mode") == [("wal",)] and audit(path, "sound")[0].ok
    sql(path, "DELETE FROM holds")
    assert "hold" in audit(path, "sound")[0].problem


@pytest.mark.parametrize("harm", ["replaced", "removed"])
def test_a_file_that_has_lost_its_name_takes_no_more_offers(tmp_path, policy, harm):
    with Allocator(policy, tmp_path / "l.db") as allocator:
        sql(tmp_path / "l.db", f"VACUUM INTO '{tmp_path / 'backup.db'}'")
        (tmp_path / "backup.db").replace(tmp_path / "l.db") if harm == "replaced" else (tmp_path / "l.db").unlink()
        for call in (allocator.status, lambda: allocator.offer("a", 120)):
            with pytest.raises(LedgerError, match="replaced or removed"):
                call()


def test_a_full_disk_is_logged_once_and_so_is_its_end(tmp_path, policy, caplog):
    with open_ledger(tmp_path / "l.db") as ledger:
        allocator = Allocator(policy, ledger)
        ledger._connection.execute("PRAGMA max_page_count = 1")  # no more pages than it has
        for _ in range(2):
            with pytest.raises(LedgerError, match="disk full"):
                allocator.offer_many((str(i), 1) for i in range(1000))
            allocator.status()
        ledger._connection.execute("PRAGMA max_page_count = 100000")
        ledger.check()
    assert [message.split()[0] for message in caplog.messages] == ["event='ledger_failing'", "event='ledger_recovered'"]
