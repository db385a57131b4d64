import contextlib
import json
import sqlite3

import psycopg
import pytest

from firstk import Allocator, Arrival, ConflictError, InputError, Policy, Pools, audit, audit_export, copy_ledger


def eventful(location, clock, pool="default"):
    with Allocator(Policy(3, 100, 0.5), location, pool, seed="s", now=clock) as allocator:
        allocator.offer_many([("a", 90), ("b", 100), ("c", 100, 7.5)])
        allocator.resize(6)
        for id in "def":
            allocator.offer(id, 120, hold=10)
        allocator.confirm("d")
        allocator.release("e")
        clock.now += 11.123456789
        allocator.offer("g", 150)
        allocator.close_pool()
        return json.loads(json.dumps(list(allocator.export())))


@contextlib.contextmanager
def tampering(location):
    postgres = location.startswith("postgresql")
    connection = (
        psycopg.connect(location, autocommit=True) if postgres else sqlite3.connect(location, isolation_level=None)
    )
    with contextlib.closing(connection):
        yield lambda query: connection.execute(query.replace("records", "firstk_records") if postgres else query)


def test_any_flipped_or_removed_record_fails_in_a_ledger(location, clock):
    records = eventful(location, clock)
    assert audit(location)[0].ok
    with tampering(location) as execute:
        for record in records:
            seq = record["seq"]
            execute(f"UPDATE records SET pool = -1 WHERE seq = {seq}")
            assert audit(location)[0].seq == seq
            execute("UPDATE records SET pool = 1")
            if record["kind"] == "decision":
                flipped = "tie_lost" if record["accepted"] else "tie_won"
                execute(f"UPDATE records SET reason = '{flipped}' WHERE seq = {seq}")
                assert (audit(location)[0].seq, record["id"] in audit(location)[0].problem) == (seq, True)
                execute(f"UPDATE records SET reason = '{record['reason']}' WHERE seq = {seq}")
        assert audit(location)[0].ok
        execute("UPDATE records SET value = 91 WHERE id = 'a'")
    assert "digest" in audit(location)[0].problem


def test_any_change_fails_in_an_export(clock):
    records = eventful(None, clock)
    (verdict,) = audit_export(records)
    assert verdict.ok and verdict.against(records[0]["seed_hash"]).ok and not verdict.against("0" * 64).ok
    for seq, record in enumerate(records):
        assert audit_export(records[:seq] + records[seq + 1 :])[0].seq == seq
        changes = {"remaining": 9, "unix_time": 1.0, "time": "2020-01-01T00:00:00Z"}
        if record["kind"] == "decision":
            changes |= {"accepted": not record["accepted"], "value": record["value"] + 1, "id": "z"}
        for name, value in changes.items():
            assert not audit_export([*records[:seq], {**record, name: value}, *records[seq + 1 :]])[0].ok, (seq, name)
    assert audit_export([*records[:-1], {**records[-1], "seed": "other"}])[0].seq == 0


def test_an_export_survives_json_tools(tmp_path, clock):
    text = "\r\n".join(json.dumps(record, sort_keys=True).replace(".0,", ",") for record in eventful(None, clock))
    (tmp_path / "e.jsonl").write_text(text, encoding="utf-16", newline="")
    assert audit_export(tmp_path / "e.jsonl")[0].ok
    (tmp_path / "e.jsonl").write_text('{"id": "a", "value": 1}\n')
    with pytest.raises(InputError, match="line 1"):
        audit_export(tmp_path / "e.jsonl")


def test_a_ledger_is_copied_whole(tmp_path, postgres, clock):
    source, target = str(tmp_path / "l.db"), postgres.new_database()
    records = eventful(source, clock, "closed")
    with Allocator(Policy(1, 0), source, "open", now=clock) as allocator:
        allocator.offer("held", 1, hold=5)
    assert copy_ledger(source, target) == copy_ledger(source, target) == {"closed": len(records), "open": 2}
    assert audit(target) == audit(source)
    with Allocator(None, target, "open", now=clock) as copied:
        assert not copied.offer("early", 1).accepted
        clock.now += 5
        assert copied.offer("late", 1).accepted
    with pytest.raises(ConflictError, match="different pool 'open'"):
        copy_ledger(source, target)


@pytest.mark.parametrize(
    "change",
    [
        "INSERT INTO holds VALUES (1, 'sold', 1)",
        "DELETE FROM holds WHERE id = 'later'",
        "UPDATE holds SET expires = expires + 1 WHERE id = 'later'",
        "UPDATE records SET learned = 'x' WHERE seq = 3",
        "UPDATE records SET time = 1e308 WHERE seq = 3",
        "UPDATE records SET clock = 'x' WHERE seq = 3",
        "UPDATE records SET remaining = 'many' WHERE seq = 3",
    ],
)
def test_changed_holds_and_damaged_records_fail_and_hide_no_other_pool(tmp_path, change):
    with Pools(tmp_path / "l.db") as pools:
        pools.open("first", Policy(5, 0)).apply(
            [("sold", 1), Arrival("soon", 1, hold=600), Arrival("later", 1, hold=900)]
        )
        pools.open("second", Policy(1, 0))
    with contextlib.closing(sqlite3.connect(tmp_path / "l.db", isolation_level=None)) as db:
        db.execute(change)
    assert [(each.ok, each.seq) for each in audit(tmp_path / "l.db")] == [(False, 3), (True, None)]
    with Pools(tmp_path / "l.db", now=lambda: 0.0) as pools:
        assert pools.statuses()[-1].pool == "second"


def test_a_ledger_is_not_copied_into_itself(tmp_path):
    Allocator(Policy(1, 0), tmp_path / "l.db").close()
    with pytest.raises(InputError, match="itself"):
        copy_ledger(tmp_path / "l.db", f"{tmp_path}/./l.db")


@pytest.mark.parametrize(
    "change", ["UPDATE records SET id = 'z'", "UPDATE records SET time = 5", "DELETE FROM records"]
)
def test_a_digest_of_an_open_pool_shows_a_later_change(location, change):
    with Allocator(Policy(5, 100), location) as allocator:
        allocator.offer("a", 90)
        since = {"default": allocator.digest()}
    assert audit(location, since=since)[0].checkpoint == since["default"]
    with tampering(location) as execute:
        execute(f"{change} WHERE seq = 1")
    assert audit(location)[0].ok and audit(location, since=since)[0].seq == 1


def test_a_lost_pool_and_a_lost_part_are_found(location):
    with Pools(location) as pools:
        for name in "abc":
            pools.open(name, Policy(5, 0))
        pools.offer("stay", 1, uses={"a": 1, "b": 1})
    with tampering(location) as execute:
        execute("DELETE FROM records WHERE pool = 2 AND seq = 1")
        execute(f"DELETE FROM {'firstk_' * location.startswith('postgresql')}pools WHERE name = 'c'")
    assert [(each.pool, each.seq) for each in audit(location)] == [("a", 1), ("b", None), ("c", 0)]


def test_a_pool_cannot_be_hidden_as_archived(tmp_path):
    Allocator(Policy(1, 0), tmp_path / "l.db").close()
    with tampering(str(tmp_path / "l.db")) as execute:
        execute("UPDATE pools SET archived = true")
    assert [each.ok for each in audit(tmp_path / "l.db")] == [False]


def test_a_tie_that_is_lost_during_an_audit_fails_nothing(monkeypatch):
    pools = Pools()
    for name, chance in (("a", 0.0), ("b", 1.0)):
        pools.open(name, Policy(5, 10, chance))
    seed = pools.ledger.seed

    def between_the_pools(name):
        assert name == "a" or pools.offer("x", 20, uses={"a": 1, "b": 1}).reason == "tie_lost"
        return seed(name)

    monkeypatch.setattr(pools.ledger, "seed", between_the_pools)
    assert [(each.ok, each.records) for each in audit(pools.ledger)] == [(True, 1), (True, 2)]


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("UPDATE records SET reason = 'above_threshold' WHERE id = 'friend'", "where 'sold_out' follows"),
        ("UPDATE records SET detail = '{\"capacity\":0}' WHERE kind = 'resize'", "cannot fall to 0"),
        ("UPDATE records SET detail = replace(detail, '\"value\":50.0', '\"value\":5.0')", "is not compared with"),
        ("UPDATE records SET detail = replace(detail, '[2,', '[3,') WHERE id = 'y'", "counts 3 units"),
        ("UPDATE records SET detail = '{\"kept\":[\"default\"]}' WHERE kind = 'release'", "has not slept"),
        ("UPDATE records SET detail = json_remove(detail, '$.change') WHERE id = 'z'", "no longer held"),
    ],
)
def test_the_audit_tells_the_owners_excess_from_an_offers(tmp_path, change, problem):
    with Allocator(Policy(2, 10), tmp_path / "l.db") as pool:
        pool.offer("x", 50, quantity=2)
        pool.record("friend", 99)
        pool.resize(0, force=True)
        pool.offer("y", 1, replaces="x")
        pool.offer("z", 1, quantity=2, replaces="y")
        pool.release("friend")
    assert [(each.ok, each.excess) for each in audit(tmp_path / "l.db")] == [(True, 1)]
    with tampering(str(tmp_path / "l.db")) as execute:
        execute(change)
    assert problem in audit(tmp_path / "l.db")[0].problem
