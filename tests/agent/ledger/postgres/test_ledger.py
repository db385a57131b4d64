import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from firstk import Allocator, InputError, Policy, Pools, audit, open_ledger
from firstk.adapters.aio import is_outage
from tests.support.postgres import Proxy, failure, needs_pgbouncer, sql
from tests.support.released import restore
from tests.support.servers import pooler, wait_until

WAITING = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
def host(url):
    with psycopg.connect(url) as connection:
        yield connection


def test_an_empty_database_and_a_newer_format_are_refused(url, host):
    with pytest.raises(InputError, match="no firstk ledger"):
        open_ledger(url, create=False)
    open_ledger(url).close()
    host.execute("UPDATE firstk_format SET version = 7")
    host.commit()
    with pytest.raises(InputError, match="format version 7"):
        open_ledger(url)


def test_an_equal_record_is_not_taken_for_ones_own(url, host, policy):
    with Allocator(policy, url) as one, Allocator(policy, url) as other:
        host.execute(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
        assert [each.offer("a", 120, "2027-01-01").repeat for each in (one, other)] == [False, True]
        heard = []
        one.on_decision(heard.append)
        for end in (host.rollback, host.commit):
            one.offer("b", 120, "2027-01-01", connection=host)
            end()
    assert len(heard) == 1


def test_a_database_that_cannot_store_every_id_is_refused(url):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'")
    with pytest.raises(InputError, match="UTF8"):
        open_ledger(f"{url.rpartition('/')[0]}/latin")


@pytest.mark.parametrize(
    ("more", "lost"), [({}, b"INSERT 0 1"), ({"time": 5}, b"INSERT 0 1"), ({"hold": 60}, b"COMMIT")]
)
def test_a_commit_of_unknown_outcome_returns_the_stored_decision(postgres, url, more, lost):
    with Proxy(postgres, url) as proxy, Allocator(Policy(2, 0), proxy.url) as allocator:
        heard = []
        allocator.on_decision(heard.append)
        proxy.lose.append(lost)
        decision = allocator.offer("a", 1, **more)
        assert not proxy.lose and heard == [decision]
        assert (decision.seq, decision.accepted, decision.repeat, allocator.remaining) == (1, True, False, 1)
    assert audit(url)[0].ok


def test_time_is_the_servers(url, monkeypatch):
    true = time.time
    monkeypatch.setattr(time, "time", lambda: true() + 86_400)
    with open_ledger(url) as ledger:
        assert abs(ledger.now() - true()) < 30
        allocator = Allocator(Policy(1, 0), ledger)
        allocator.offer("a", 1, hold=600)
        monkeypatch.setattr(time, "time", lambda: true() + 2 * 86_400)  # its clock jumps while it runs
        assert allocator.offer("b", 1).reason == "sold_out" and allocator.confirm("a").state == "booked"


def test_round_trips(postgres, url):
    def trips(call):
        before = proxy.trips
        call()
        return proxy.trips - before

    with Proxy(postgres, url) as proxy, Pools(proxy.url) as pools:
        stay = {pools.open(night, Policy(9, 0)).pool: 1 for night in ("default", "b", "c")}
        pools.offer("first", 1, uses=stay)
        assert trips(lambda: pools.offer("a", 1)) == trips(lambda: pools.offer("stay", 1, uses=stay)) == 1
        assert trips(lambda: pools.offer("held", 1, uses=stay, hold=60)) == trips(lambda: pools.release("a")) == 2


def test_a_locked_pool_is_waited_for_once_and_blocks_no_other(url, host, policy):
    with open_ledger(url, timeout=0.1) as ledger:
        pools = Pools(ledger)
        pools.open("free", policy)
        pools.open("locked", policy).offer("x", 1, connection=host)
        assert failure(lambda: pools.offer("a", 120, pool="locked")).code == "ledger_busy"

        def codes(id):
            answers = pools.apply({"id": id, "value": 120, "pool": pool} for pool in ("locked", "free"))
            return [getattr(answer, "code", None) for answer in answers]

        assert codes("a") == ["ledger_busy", None]
        ledger.timeout = 3600  # which another wait would now last
        assert codes("b") == ["ledger_busy", None]
        host.commit()
        assert codes("c") == [None, None]


def test_a_stay_that_waits_for_one_night_lets_go_of_the_others(url, host, policy):
    with Pools(url) as pools, open_ledger(url, timeout=5) as other, ThreadPoolExecutor() as threads:
        pools.open("free", policy)
        pools.open("locked", policy).offer("x", 120, connection=host)
        stay = threads.submit(pools.offer, "stay", 300, uses={"free": 1, "locked": 1})
        wait_until(lambda: sql(url, WAITING))
        assert Allocator(None, other, "free").offer("a", 120).accepted and not stay.done()
        host.commit()
        assert stay.result().accepted
    assert all(each.ok for each in audit(url))


def test_a_statement_timeout_does_not_turn_a_busy_pool_into_an_outage(url, host, policy):
    with open_ledger(f"{url}?options=-c%20statement_timeout%3D900", timeout=1.2) as ledger:
        allocator = Allocator(policy, ledger)
        allocator.offer("x", 120, connection=host)
        assert failure(lambda: allocator.offer("a", 120)).code == "ledger_busy"


def test_ledgers_in_two_schemas_share_no_lock(url, host, policy):
    sql(url, """CREATE SCHEMA "l'été" """)
    with Allocator(policy, url) as one, open_ledger(f"{url}?options=-csearch_path%3D%22l'été%22", timeout=0) as ledger:
        one.offer("a", 120, connection=host)
        assert Allocator(policy, ledger).offer("a", 130).accepted


def test_a_request_that_the_database_refuses_fails_alone(url, policy):
    with Allocator(policy, url) as allocator:
        sql(url, "CREATE INDEX ON firstk_records ((1 / (value - 13)))")
        answers = allocator.apply([("a", 120), ("b", 13), ("c", 130)])
        assert [answers[0].seq, answers[1].code, answers[2].seq] == [1, "not_storable", 2]
        assert not is_outage(answers[1])
        assert failure(lambda: allocator.ledger.documents("a\0b")).code == "not_storable"


@pytest.mark.parametrize("requests", [[("a", 120)], [("a", 120, 5)], [("a", 120), ("b", 120)]])
def test_a_writer_that_knows_a_record_which_a_failover_lost_is_refused(url, policy, requests):
    with Allocator(policy, url) as stale, open_ledger(url) as ledger:
        stale.offer("lost", 1)
        sql(url, "DELETE FROM firstk_records WHERE seq = 1")
        Allocator(None, ledger).pause()
        assert stale.apply(requests)[0].code == "pool_paused"


_FULL = """
CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
CREATE TRIGGER no_room BEFORE INSERT ON firstk_records FOR EACH ROW EXECUTE FUNCTION no_room()
"""


def test_readiness_and_the_log_follow_a_full_disk_and_a_read_only_database(postgres, url, policy, caplog):
    database = url.rpartition("/")[2]

    def read_only(setting):
        postgres.sql(f"ALTER DATABASE {database} SET default_transaction_read_only = {setting}")
        if setting == "on":
            postgres.sql(f"SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE datname = '{database}'")

    with Allocator(policy, url) as allocator:
        for harm, mend in (
            (lambda: sql(url, _FULL), lambda: sql(url, "DROP FUNCTION no_room CASCADE")),
            (lambda: read_only("on"), lambda: read_only("off")),
        ):
            harm()
            for call in (allocator.ledger.check, lambda: allocator.offer("a", 120)) * 2:
                assert failure(call).code == "ledger_unavailable" and allocator.remaining == 3
            assert audit(url)[0].ok
            mend()
            allocator.ledger.check()
    assert [record.message.split("'")[1] for record in caplog.records] == ["ledger_failing", "ledger_recovered"] * 2
    assert sql(url, "SELECT count(*) FROM firstk_records") == [(1,)]


_SLOWLY = """
CREATE FUNCTION slowly() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(1.5); END';
CREATE EVENT TRIGGER slowly ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION slowly()
"""


def test_a_migration_may_outlast_every_timeout_with_two_who_start_it(url, clock):
    restore(url, 1)
    sql(url, _SLOWLY)
    ((last,),), together = sql(url, "SELECT max(seq) FROM firstk_records WHERE pool = 1"), threading.Barrier(2)

    def offer(id):
        together.wait()
        with open_ledger(f"{url}?options=-c%20statement_timeout%3D2000", timeout=0.5) as ledger:
            ledger.timeout = 30
            return Allocator(None, ledger, "ties", now=clock).offer(id, 1).seq

    with ThreadPoolExecutor() as threads:
        assert sorted(threads.map(offer, "xy")) == [last + 1, last + 2]
    assert [each.ok for each in audit(url)] == [True] * 6


@needs_pgbouncer
def test_pgbouncer_in_transaction_mode(postgres, url):
    postgres.sql(f"ALTER DATABASE {url.rpartition('/')[2]} SET default_transaction_isolation = 'repeatable read'")
    with pooler(postgres, url) as pooled:

        def sell(worker):
            with Allocator(Policy(25, 0), pooled) as allocator, psycopg.connect(pooled) as host:
                host.isolation_level = psycopg.IsolationLevel.READ_COMMITTED
                for number in range(12):
                    way = [{}, {"hold": 600}, {"connection": host}][number % 3]
                    yield allocator.offer(f"{worker}-{number}", 1, **way).accepted
                    host.commit()

        with ThreadPoolExecutor(4) as threads:
            assert sum(threads.map(sum, map(sell, range(4)))) == 25
        left = "SELECT current_setting('lock_timeout'), (SELECT count(*) FROM pg_prepared_statements)"
        assert [sql(pooled, left) for _ in range(3)] == [[("0", 0)]] * 3
        with open_ledger(pooled, timeout=0.1) as ledger, psycopg.connect(pooled) as host:
            Allocator(None, ledger).offer("x", 1, connection=host)
            assert failure(lambda: Allocator(None, ledger).offer("y", 1)).code == "ledger_busy"
    assert audit(url)[0].ok
