"""A server that hangs, and a primary with a synchronous standby."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from firstk import Allocator, Policy, Pools, audit, open_ledger
from tests.support.postgres import failure
from tests.support.servers import replicated, wait_until

FOR_THE_STANDBY = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


def failures(*calls):
    with ThreadPoolExecutor(len(calls)) as threads:
        return {error.code for error in threads.map(failure, calls)}


def test_the_timeout_bounds_every_wait_for_a_frozen_server(postgres, policy, caplog):
    url = postgres.new_database()
    with open_ledger(url, timeout=0) as one, open_ledger(url, timeout=1) as other, psycopg.connect(url) as host:
        hasty, patient = Allocator(policy, one, "hasty"), Allocator(policy, other, "patient")
        patient.offer("first", 1)
        with postgres.frozen():
            assert failures(
                lambda: hasty.offer("a", 120),
                lambda: patient.offer("a", 120, connection=host),
                lambda: patient.offer("b", 120, hold=60),
                patient.status,
                other.check,
                lambda: open_ledger(url, timeout=1),
            ) == {"ledger_unavailable"}
        assert host.closed
        one.timeout = other.timeout = 30
        assert hasty.offer("a", 120).remaining == patient.offer("a", 120).remaining == 2
        one.check()
    events = sorted(record.message.split("'")[1] for record in caplog.records if record.name == "firstk")
    assert events == ["ledger_failing"] * 2 + ["ledger_recovered"] * 2


@pytest.fixture(scope="module")
def servers():
    with replicated() as both:
        yield both


def test_nobody_hears_what_the_standby_lacks(servers):
    primary, standby = servers
    url, heard = primary.new_database(), []
    with (
        open_ledger(url, timeout=1) as hasty,
        open_ledger(url, timeout=200) as patient,
        ThreadPoolExecutor() as threads,
    ):
        pools = Pools(patient)
        pools.open("default", Policy(2, 0)).offer("gone", 1)
        pools.on_decision(lambda decision: heard.append(decision.id))
        other = Pools(hasty)
        other.offer("gone", 1)
        standby.crash()
        try:
            failure(lambda: other.release("gone"))
            wait_until(lambda: not primary.sql(f"SELECT 1 {FOR_THE_STANDBY}"))  # it leaves no connection waiting
            first = threads.submit(pools.offer, "a", 1)
            for cut in ("pg_cancel_backend(pid)", "pg_terminate_backend(pid, 9000)"):
                wait_until(lambda cut=cut: primary.sql(f"SELECT {cut} {FOR_THE_STANDBY}"))
            wait_until(lambda: primary.sql(f"SELECT 1 {FOR_THE_STANDBY}"))
            assert failure(lambda: other.offer("b", 1)).code == "ledger_unavailable"  # and not a busy pool
            primary.crash()
            primary.start()
            assert Allocator(None, hasty).status().arrivals == 2  # so the rows can be seen
            with psycopg.connect(url) as host:
                assert failures(
                    lambda: list(hasty.records("default")),
                    lambda: hasty.page("default", 2, 1),
                    lambda: hasty.stories([("default", "a")]),
                    other.feed,
                    hasty.check,
                ) == {"ledger_unavailable"}
                assert not first.done() and not heard
                standby.start()
                assert (first.result().state, first.result().repeat, heard) == ("booked", False, ["a"])
                assert other.lookup("a", connection=host).state == "booked"
        finally:
            if not (standby.folder / "postmaster.pid").exists():
                standby.start()


def test_no_repeat_is_answered_before_the_standby_has_it(servers):
    primary, standby = servers
    url, names = primary.new_database(), ("repeat", "lookup", "receipt", "host", "announced")
    with open_ledger(url, timeout=1) as ledger, psycopg.connect(url) as host:
        pools, heard = Pools(ledger), []
        for name in names:
            pools.open(name, Policy(1, 0)).on_decision(heard.append)
        with standby.frozen():
            assert failures(*(lambda name=name: pools.offer("a", 1, pool=name) for name in names[:4])) == {
                "ledger_unavailable"
            }
            pools.offer("a", 1, pool="announced", connection=host)
            host.execute("SET LOCAL synchronous_commit = local")
            host.commit()
            wait_until(lambda: [status.remaining for status in pools.statuses()] == [0] * 5)
            assert failures(
                lambda: pools.offer("a", 1, pool="repeat"),
                lambda: pools.lookup("a", "lookup"),
                lambda: pools.release("a", "receipt"),
                lambda: pools.offer("a", 1, pool="host", connection=host),
            ) == {"ledger_unavailable"}
            assert not heard
        assert pools.offer("a", 1, pool="repeat").repeat
        wait_until(lambda: [decision.pool for decision in heard] == ["announced"])
        pools.close()


def test_a_host_on_a_replica_hears_nothing_stale(servers):
    primary, standby = servers
    url = primary.new_database()
    with Pools(url) as pools:
        pools.open("default", Policy(1, 0)).offer("a", 1)
        database = url.rpartition("/")[2]
        wait_until(lambda: standby.sql("SELECT pg_last_wal_replay_lsn() = pg_last_wal_receive_lsn()") == [(True,)])
        with psycopg.connect(standby.url(database)) as host:
            assert pools.lookup("a", connection=host).state == "booked"
            standby.sql("SELECT pg_wal_replay_pause()")
            try:
                pools.release("a")
                assert failure(lambda: pools.lookup("a", connection=host)).code == "ledger_busy"
            finally:
                standby.sql("SELECT pg_wal_replay_resume()")


def test_two_hosts_through_a_restart_and_a_promotion(servers):
    """The last of the module, as it leaves no standby."""
    primary, standby = servers
    database = primary.new_database().rpartition("/")[2]
    both = f"postgresql://postgres@127.0.0.1:{standby.port},127.0.0.1:{primary.port}/{database}"
    wait_until(lambda: standby.sql(f"SELECT 1 FROM pg_database WHERE datname = '{database}'"))
    with open_ledger(both, timeout=1) as ledger:
        allocator = Allocator(Policy(3, 0), ledger)
        allocator.offer("before", 1)
        wait_until(lambda: standby.sql("SELECT to_regclass('firstk_records')", database) != [(None,)])
        wait_until(lambda: standby.sql("SELECT 1 FROM firstk_records WHERE seq = 1", database))
        assert audit(standby.url(database))[0].ok
        primary.crash()
        assert allocator.remaining == 2
        assert failures(ledger.check, lambda: allocator.offer("a", 1), lambda: allocator.lookup("before")) == {
            "ledger_unavailable"
        }
        primary.start()
        ledger.timeout = 30
        assert allocator.offer("after", 1).remaining == 1
        standby.crash()
        ledger.timeout = 0
        failure(lambda: allocator.offer("unheard", 1))
        primary.crash()
        standby.start()
        standby.configure("synchronous_standby_names", "")
        standby.promote()
        ledger.timeout = 30
        assert [allocator.offer(id, 1).state for id in ("after", "next", "unheard")] == ["booked", "booked", "rejected"]
    assert audit(both)[0].ok
