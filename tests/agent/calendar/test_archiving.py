import contextlib
import sqlite3

import attrs
import numpy as np
import pytest

from firstk import (
    Allocator,
    Calendar,
    InputError,
    LedgerError,
    Policy,
    Pools,
    archive,
    audit,
    audit_export,
    copy_ledger,
)


def test_a_retry_for_an_archived_pool_is_an_error_and_never_a_unit(ledger, tmp_path):
    pools = Pools(ledger)
    for name in ("done", "going"):
        pools.open(name, Policy(5, 0))
    stale = Pools(ledger)
    stale["done"]
    pools.offer("both", 1, uses={"done": 1, "going": 1})
    cursor = pools.feed()[-1]["cursor"]
    pools.close_pool("done")
    assert archive(pools, tmp_path / "old.jsonl").pools == {"done": 3} and audit_export(tmp_path / "old.jsonl")[0].ok
    assert pools.names() == ["going"] and [verdict.ok for verdict in audit(ledger)] == [True]
    copy_ledger(ledger, tmp_path / "copy.db")
    with Pools(tmp_path / "copy.db") as copied:
        for each in (stale, pools, copied):
            requests = [{"id": "new", "value": 1}, {"id": "both", "value": 1}, {"id": "both", "action": "lookup"}]
            assert {each.apply([{**request, "pool": "done"}])[0].code for request in requests} == {"pool_archived"}
    with pytest.raises(Exception, match="archived"):
        Allocator(Policy(5, 0), ledger, "done")
    assert pools.lookup("both", "going").state == "booked"
    pools.offer("later", 1, pool="going")
    assert pools.feed(cursor)[-1]["id"] == "later"
    with pytest.raises(InputError, match="replaces nothing"):
        archive(pools, tmp_path / "old.jsonl")


def test_a_calendar_keeps_its_past_without_ids(tmp_path, clock):
    with Pools(tmp_path / "l.db", now=clock) as pools:
        double = Calendar.open(pools, "double", 1)
        for id, start, nights in (
            ("erase-1", "2027-01-01", 2),
            ("erase-2", "2027-01-02", 1),
            ("stays", "2027-01-09", 9),
        ):
            double.offer(id, 10, start, nights, time="2026-12-01", group="web")
        double.release("erase-1", time="2026-12-20")
        before = attrs.asdict(double.outlook().stays)
        assert list(archive(pools, tmp_path / "old.jsonl", before="2027-01-12").pools) == [
            "double/2027-01-01", "double/2027-01-02",
        ]  # fmt: skip
        np.testing.assert_equal(attrs.asdict(double.outlook().stays), before)
        assert double.show("2027-01-01").nights[0].closed and double.release("stays").state == "released"
        retry = {"id": "erase-1", "value": 10, "calendar": "double", "start": "2027-01-01", "time": "2026-12-01"}
        assert pools.apply([retry])[0].code == "pool_archived"
    assert b"erase-" not in (tmp_path / "l.db").read_bytes()


def test_a_pool_that_fails_its_audit_stays(tmp_path):
    with Pools(tmp_path / "l.db") as pools:
        pools.open("done", Policy(5, 0)).offer("a", 1)
        pools.close_pool("done")
        with contextlib.closing(sqlite3.connect(tmp_path / "l.db", isolation_level=None)) as db:
            db.execute("UPDATE records SET value = 2 WHERE id = 'a'")
        with pytest.raises(LedgerError, match="Nothing was removed"):
            archive(pools, tmp_path / "old.jsonl")
        assert pools.names() == ["done"] and not (tmp_path / "old.jsonl").exists()


def test_a_guest_in_the_house_outlasts_an_archive_and_stays_one_request(tmp_path, clock):
    pools = Pools(now=clock)  # on 2027-01-15
    double = Calendar.open(pools, "double", 1, rule="first_come")
    double.offer("first", 40, "2027-01-12", 4, time="2026-12-01")
    double.offer("longer", 60, "2027-01-12", 6, replaces="first")
    double.offer("other", 10, "2027-01-20", time="2026-12-02")
    for night in (12, 20):
        pools.close_pool(f"double/2027-01-{night}")
    done = archive(pools, tmp_path / "a.jsonl", before="2027-01-15")
    assert (list(done.pools), done.left) == (["double/2027-01-20"], ("double/2027-01-12",))
    assert double.offer("shorter", 50, "2027-01-12", 5, replaces="longer").accepted
    clock.now += 2 * 86_400  # the day of leaving
    assert not archive(pools, tmp_path / "none.jsonl", before="2027-01-17").pools
    assert double.offer("another", 60, "2027-01-12", 6, replaces="shorter").accepted
    clock.now += 7 * 86_400
    before = attrs.asdict(double.outlook().stays)
    assert len(archive(pools, tmp_path / "b.jsonl", before="2027-01-24").pools) == 6 and not pools.names()
    np.testing.assert_equal(attrs.asdict(double.outlook().stays), before)
