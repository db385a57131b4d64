import contextlib
import queue
import select
import socket
import threading

import psycopg
import pytest
from psycopg.rows import dict_row

from firstk import Allocator, InputError, LedgerBusyError, LedgerError, Policy, Pools, audit, open_ledger
from tests.support.servers import free_port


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


def test_a_stale_snapshot_cannot_oversell(url, host):
    host.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
    with Allocator(Policy(1, 0), url) as allocator:
        host.execute("SELECT 1")
        allocator.offer("first", 1)
        with pytest.raises(LedgerBusyError):
            allocator.offer("second", 1, connection=host)
        assert host.execute("SELECT 1 AS usable").fetchone()


def test_joining_needs_a_transaction_and_postgres(url, host, policy):
    host.autocommit = True
    for location, message in ((url, "no transaction"), (None, "only a PostgreSQL")):
        with Allocator(policy, location) as allocator, pytest.raises(InputError, match=message):
            allocator.offer("a", 1, connection=host)


def test_a_locked_pool_blocks_no_other(url, host, policy):
    with open_ledger(url, timeout=0.1) as ledger:
        pools = Pools(ledger)
        pools.open("free", policy)
        pools.open("locked", policy).offer("x", 1, connection=host)
        answers = pools.apply({"id": "a", "value": 120, "pool": pool} for pool in ("locked", "free"))
        assert (answers[0].code, answers[1].accepted) == ("ledger_busy", True)


@contextlib.contextmanager
def lossy_proxy(port):
    """Passes traffic to the test's own server. Once `armed` holds a reply, it hangs up in place of that reply."""
    listener, armed = socket.create_server(("127.0.0.1", 0)), []

    def relay(client):
        with client, socket.create_connection(("127.0.0.1", port)) as server:
            while data := (source := select.select([client, server], [], [])[0][0]).recv(65536):
                if source is server and armed and armed[0] in data:
                    armed.clear()
                    return
                (client if source is server else server).sendall(data)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=relay, args=(listener.accept()[0],), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    with listener:
        yield listener.getsockname()[1], armed
        listener.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize(("hold", "lost"), [(None, b"INSERT 0 1"), (60, b"COMMIT")])
def test_a_commit_of_unknown_outcome_returns_the_stored_decision(postgres, url, hold, lost):
    with (
        lossy_proxy(postgres.port) as (port, armed),
        Allocator(Policy(2, 0), url.replace(str(postgres.port), str(port))) as allocator,
    ):
        heard = []
        allocator.on_decision(heard.append)
        armed.append(lost)
        decision = allocator.offer("a", 1, hold=hold)
        assert (
            not armed and heard == [decision] and (decision.seq, decision.accepted, allocator.remaining) == (1, True, 1)
        )
    assert audit(url)[0].ok


def test_errors_hide_the_password():
    for url in (f"postgresql://me:hunter2@127.0.0.1:{free_port()}/db", "postgresql://me:hunter2@127.0.0.1/db?bad"):
        with pytest.raises((LedgerError, InputError)) as caught:
            open_ledger(url)
        assert "hunter2" not in str(caught.value)


def test_an_empty_database_and_a_newer_format_are_refused(url, host):
    with pytest.raises(InputError, match="no firstk ledger"):
        open_ledger(url, create=False)
    open_ledger(url).close()
    host.execute("UPDATE firstk_format SET version = 7")
    host.commit()
    with pytest.raises(InputError, match="format version 7"):
        open_ledger(url)


def test_a_connection_to_another_ledger_is_refused(postgres, url, host, policy):
    with Allocator(policy, url) as here, Allocator(policy, postgres.new_database()) as elsewhere:
        with pytest.raises(InputError, match="another database"):
            elsewhere.offer("a", 120, connection=host)
        host.commit()
        assert here.status().arrivals == 0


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


def test_status_does_not_wait_for_the_host_to_lapse_a_hold(url, host, clock):
    with open_ledger(url, timeout=0.1) as ledger:
        allocator = Allocator(Policy(2, 0), ledger, now=clock)
        allocator.offer("held", 1, hold=60)
        clock.now += 61
        allocator.offer("next", 1, connection=host)
        assert (allocator.status().held, allocator.status().arrivals) == (1, 1)
        host.rollback()
        assert allocator.status().held == 0


def test_a_database_that_cannot_store_every_id_is_refused(url):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'")
    with pytest.raises(InputError, match="UTF8"):
        open_ledger(f"{url.rpartition('/')[0]}/latin")


def test_connection_settings_are_not_taken_for_a_file_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="postgresql://"):
        open_ledger("dbname=hotel password=secret")
    assert not list(tmp_path.iterdir())
