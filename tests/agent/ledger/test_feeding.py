import json
import subprocess

import psycopg
import pytest

from firstk import ConflictError, InputError, Policy, Pools, archive, copy_ledger
from tests.support.commands import FIRSTK
from tests.support.released import objects_in, restore


def test_a_reader_hears_every_record_once_and_in_each_pools_order(ledger, clock):
    pools, heard = Pools(ledger, now=clock), []

    def read():
        while page := Pools(ledger, now=clock).feed(heard[-1]["cursor"] if heard else 0, limit=3):
            heard.extend(page)

    for name in "ab":
        pools.open(name, Policy(5, 0))
    pools.offer("stay", 1, uses={"a": 1, "b": 1}, hold=60)
    read()
    pools.offer("backdated", 1, "2020-01-01", pool="a")
    pools.release("backdated", "a")
    clock.now += 60  # nobody uses the pools again, and the lapse is heard all the same
    read()
    assert [each.pop("cursor") for each in heard] == list(range(1, 9)) and heard[-1]["kind"] == "expire"
    assert all([each for each in heard if each["pool"] == name] == list(pools[name].export()) for name in "ab")
    with pytest.raises(InputError, match="beyond"):
        pools.feed(9)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_reader_is_told_what_an_archive_took_first_and_where_it_is(ledger, tmp_path, numbered):
    pools = Pools(ledger)
    for name in ("read", "missed", "going"):
        pools.open(name, Policy(5, 0)).offer("a", 1)
    pools.close_pool("read")
    cursor = pools.feed()[-1]["cursor"]
    archive(pools, tmp_path / "read.jsonl")
    pools.offer("b", 1, pool="going")
    cursor = pools.feed(cursor, 9)[-1]["cursor"]  # it had all of that pool
    for id, name in ("cm", "dg", "em", "fg"):
        pools.offer(id, 1, pool={"m": "missed", "g": "going"}[name])
    pools.close_pool("missed")
    if numbered:  # by another reader
        pools.feed(cursor)
    archive(pools, tmp_path / "missed.jsonl")
    with pytest.raises(ConflictError, match=r"them: those of 'missed' are in \S+missed.jsonl\. ") as caught:
        pools.feed(cursor, 9)
    rest = pools.feed(cursor, 9, past_gaps=True)
    assert caught.value.code == "feed_gap" and not pools.feed(rest[-1]["cursor"], 9)
    assert sorted(each.get("id", each["kind"]) for each in rest) == ["close", "d", "f", "gap"]
    gaps = [(each["pool"], each["seq"], each["archive"]) for each in rest if each["kind"] == "gap"]
    assert gaps == [("missed", 3, str(tmp_path / "missed.jsonl"))]
    copy_ledger(ledger, tmp_path / "copy.db")
    with Pools(tmp_path / "copy.db") as copy, pytest.raises(ConflictError, match=r"missed.jsonl; .*read.jsonl"):
        copy.feed(0, 9)


def test_an_archive_of_the_feeds_last_records_gives_no_cursor_twice(ledger, tmp_path):
    pools = Pools(ledger)
    pools.open("a", Policy(5, 0)).offer_many([("x", 1), ("y", 1)])
    assert pools.feed()[-1]["cursor"] == 3
    pools.offer("z", 1, pool="a")
    pools.close_pool("a")
    archive(pools, tmp_path / "old.jsonl")
    assert [(each["cursor"], each["kind"]) for each in pools.feed(3, past_gaps=True)] == [(4, "gap"), (5, "close")]


def test_a_gap_that_format_2_left_is_told_too(location):
    with Pools(restore(location, 2)) as pools:
        first = pools.feed(0, 999)
        assert [each["cursor"] for each in first] == list(range(1, len(first) + 1))
        with pytest.raises(ConflictError, match="the file that `firstk archive` wrote"):
            pools.feed(len(first), 999)
        assert len(pools.feed(0, 999, past_gaps=True)) == len(objects_in("export", 2))


def test_a_slow_commit_is_not_passed_over(postgres):
    url = postgres.new_database()
    with Pools(url) as pools, psycopg.connect(url) as host:
        for name in "ab":
            pools.open(name, Policy(5, 0))
        pools.offer("slow", 1, pool="a", connection=host)
        pools.offer("quick", 1, pool="b")
        first = pools.feed()
        host.commit()
        assert first[-1]["id"] == "quick" and [each["id"] for each in pools.feed(first[-1]["cursor"])] == ["slow"]


def test_the_command_follows_and_resumes_after_a_kill(tmp_path):
    def follow(after):
        command = [*FIRSTK, "feed", "--ledger", tmp_path / "l.db", "--follow", "--after", str(after)]
        return subprocess.Popen(command, stdout=subprocess.PIPE)

    with Pools(tmp_path / "l.db") as pools:
        night, after = pools.open("a", Policy(5, 0)), 1
        assert len(pools.feed()) == 1
        for id in "xy":
            with follow(after) as reader:
                night.offer(id, 1)
                record = json.loads(reader.stdout.readline())
                reader.kill()
            assert record["id"] == id
            after = record["cursor"]


def test_pools_are_found_page_by_page(ledger):
    pools = Pools(ledger)
    for name in ("b", "a 1", "é", "a", "ab", "c"):
        pools.open(name, Policy(1, 0))
    pools.close_pool("ab")
    assert [ledger.find_pools(after=after, limit=2) for after in ("", "a", "b", "é")] == [
        ["a", "a 1"], ["a 1", "ab"], ["c", "é"], [],
    ]  # fmt: skip
    assert ledger.find_pools(prefix="a", closed=False) == ["a", "a 1"] and ledger.find_pools(night=True) == []
