import json
import subprocess

import psycopg
import pytest

from firstk import InputError, Policy, Pools
from tests.support.commands import FIRSTK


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
