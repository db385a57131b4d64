"""The server among other things: under a host's application, and over a ledger that fails."""

import resource
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from starlette.applications import Starlette
from starlette.routing import Mount

from firstk import Policy, Pools, open_ledger
from firstk.adapters.http import create_app
from firstk.ledger import MemoryLedger
from tests.support.http import hosted, problem, server
from tests.support.servers import wait_until


def rewriting(app):
    async def rewritten(scope, receive, send):
        await app({**scope, "path": scope["path"].removeprefix("/v1")}, receive, send)

    return rewritten


@pytest.mark.parametrize(
    ("host", "prefix"),
    [
        (rewriting, "/v1"),
        (lambda app: Starlette(routes=[Mount("/50% off", app)]), "/50%25%20off"),
        (lambda app: rewriting(Starlette(routes=[Mount("/stock", app)])), "/v1/stock"),
    ],
)
def test_mounted_and_rewritten(host, prefix):
    pools, names = Pools(), {"plain": "plain", "a/b %2F": "a%2Fb%20%252F", "offers/offers": "offers%2Foffers"}
    with hosted(host(create_app(pools))) as client:
        for name, segment in names.items():
            pools.open(name, Policy(1, 0))
            assert client.post(f"{prefix}/pools/{segment}/offers", json={"id": "a", "value": 1}).json()["pool"] == name
        for path in ("/health", "/health/live", "/metrics", "/", ""):
            assert client.head(prefix + path, follow_redirects=True).status_code == 200
        assert client.delete(f"{prefix}/pools").headers["allow"] == "GET, HEAD, POST"


def offer(client, id):
    return client.post("/offers", json={"id": id, "value": 1})


def assert_unready(client):
    unready = client.get("/health")
    assert problem(unready)[0] == client.head("/health").status_code == 503
    assert unready.json()["detail"] == "the ledger cannot be written"
    assert client.get("/health/live").status_code == 200


def test_a_full_disk_is_not_ready(tmp_path, policy_file):
    with server(tmp_path, "--policy", policy_file, "--timeout", 1) as client:
        assert client.get("/health").status_code == 200
        limits = resource.prlimit(client.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(client.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
        assert offer(client, "a").status_code == 503
        assert_unready(client)
        resource.prlimit(client.process.pid, resource.RLIMIT_FSIZE, limits)
        assert client.get("/health").status_code == offer(client, "a").status_code == 200
        said = client.process.log.read_text()
        assert (said.count("ledger_failing"), said.count("ledger_recovered")) == (1, 1)


def test_a_ledger_that_is_only_read_stays_current(tmp_path):
    with Pools(tmp_path / "l.db") as writer:
        seats = writer.open("default", Policy(2, 0))
        with open_ledger(tmp_path / "l.db", read_only=True) as ledger, hosted(create_app(Pools(ledger))) as client:
            assert client.get("/pools/default").json()["remaining"] == 2
            seats.offer("a", 1, quantity=2)
            assert client.get("/pools/default").json()["remaining"] == 0
            assert not client.post("/quote", json={}).json()["available"]
            assert offer(client, "b").status_code == 503 and "cannot be written" in client.get("/").text
            assert_unready(client)


def test_a_read_only_database_is_not_ready(tmp_path, postgres, policy_file):
    url = postgres.new_database()
    with server(tmp_path, "--policy", policy_file, "--timeout", 0.5, ledger=url) as client:
        assert client.get("/health").status_code == 200
        with psycopg.connect(url, autocommit=True) as owner:
            owner.execute(f"ALTER DATABASE {owner.info.dbname} SET default_transaction_read_only = on")
            others = "datname = current_database() AND pid <> pg_backend_pid()"
            owner.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")
            wait_until(lambda: client.get("/health").status_code == 503)
            assert client.get("/health/live").status_code == 200
            owner.execute(f"ALTER DATABASE {owner.info.dbname} RESET default_transaction_read_only")
        wait_until(lambda: client.get("/health").status_code == 200)


def test_a_frozen_database_holds_up_neither_health_nor_a_stop(tmp_path, postgres, policy_file):
    with server(tmp_path, "--policy", policy_file, "--timeout", 1, ledger=postgres.new_database()) as client:
        assert offer(client, "a").status_code == 200
        with postgres.frozen(), ThreadPoolExecutor(40) as threads:
            # Were each to wait out the timeout in its turn, they would take more than a minute.
            batch = {"json": {"requests": [{"id": "b", "value": 1}]}, "timeout": 10}
            waiting = [threads.submit(client.post, "/batch", **batch) for _ in range(40)]
            assert problem(client.get("/health", timeout=5))[0] == 503
            assert client.get("/health/live", timeout=5).status_code == 200
            assert {each.result().status_code for each in waiting} == {503}
            threads.submit(offer, client, "c")
            client.process.terminate()
            assert client.process.wait(5) == 0


def test_callers_share_one_write_and_none_waits_beyond_the_timeout():
    writes, moving = [], threading.Event()

    class Watched(MemoryLedger):
        def check(self):
            writes.append(time.monotonic())
            moving.wait()

    with hosted(create_app(Pools(Watched()), timeout=1)) as client, ThreadPoolExecutor(8) as threads:
        try:
            stuck = set(threads.map(lambda _: client.get("/health").json()["detail"], range(8)))
        finally:
            moving.set()
        assert stuck == {"the ledger has not answered within 1 s"} and len(writes) == 1
        start = time.monotonic()
        assert {client.get("/health").status_code for _ in range(50)} == {200}
        assert len(writes) <= 2 + time.monotonic() - start
