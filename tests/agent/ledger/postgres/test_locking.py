"""Batches with more pools than the server has room to lock."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from firstk import Policy, Pools, open_ledger
from tests.support.postgres import failure, sql
from tests.support.servers import wait_until

BATCH = [{"id": f"b{n}", "value": 1, "uses": {f"{n}-{each}": 1 for each in range(16)}} for n in range(20)]


@pytest.fixture(scope="module")
def url(postgres):
    with Pools(url := postgres.new_database()) as pools:
        for name in ["other", *(name for booking in BATCH for name in booking["uses"])]:
            pools.open(name, Policy(9, 0))
    return url


@pytest.fixture
def crowded(url):
    """The server's table of locks is full, but for 200 or so."""
    with psycopg.connect(url, autocommit=True) as filler:
        with contextlib.suppress(psycopg.errors.OutOfMemory), filler.transaction():
            filler.execute("SELECT count(pg_advisory_xact_lock(-n)) FROM generate_series(1, 200) AS n")
            filler.execute("SELECT count(pg_advisory_lock(n)) FROM generate_series(1, 1000000) AS n")
        yield


def test_on_its_own_connection_it_takes_the_whole_ledger_and_still_excludes_others(url, crowded):
    with Pools(url) as pools, psycopg.connect(url) as host, ThreadPoolExecutor() as threads:
        pools["0-0"].resize(1)
        pools.offer("first", 1, pool="0-0", connection=host)
        wide = threads.submit(pools.apply, [{**each, "hold": 60} for each in BATCH])
        wait_until(lambda: wide.done() or sql(url, "SELECT 1 FROM pg_locks WHERE NOT granted"))
        assert pools.offer("meanwhile", 1, pool="other").accepted and not wide.done()
        host.commit()
        assert [each.state for each in wide.result()] == ["rejected"] + ["held"] * 19
        assert all(each.accepted for each in pools.offer_many({**each, "id": "plain"} for each in BATCH[1:]))


def test_a_host_is_refused_before_any_harm_however_it_splits_the_batch(url, crowded):
    batch = [{**each, "id": "hosted"} for each in BATCH]
    with open_ledger(url, timeout=5) as ledger, psycopg.connect(url) as host:
        pools = Pools(ledger)
        assert failure(lambda: pools.apply(batch, connection=host)).code == "too_many_locks"
        assert sql(url, "SELECT 1 FROM pg_locks WHERE objsubid = 2") == []
        assert failure(lambda: [pools.apply([each], connection=host) for each in batch]).code == "too_many_locks"
        assert pools.offer("unharmed", 1, pool="other").accepted


def test_with_room_a_host_gets_each_of_its_pools_and_no_other(url):
    with open_ledger(url, timeout=0) as ledger, psycopg.connect(url) as host:
        pools = Pools(ledger)
        assert len(pools.offer_many([{**each, "id": "roomy"} for each in BATCH], connection=host)) == 20
        assert [ledger.is_locked(name) for name in ("0-0", "19-15", "other")] == [True, True, False]
