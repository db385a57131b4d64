"""Many writers through failovers, a frozen server, a pooler and a huge batch, and the migration of a large ledger."""

import contextlib
import itertools
import random
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import psycopg
import pytest

from firstk import LedgerError, Policy, Pools, audit, open_ledger
from tests.support.commands import FIRSTK, from_lines, to_lines
from tests.support.postgres import failure, needs_pgbouncer, sql
from tests.support.released import restore
from tests.support.servers import Postgres, free_port, pooler, replicated, wait_until

NIGHTS = ["mon", "tue", "wed"]


class Crowd:
    """Writers with a ledger each, who note all that they hear by any way. A request that fails is sent again."""

    def __init__(self, url, writers=4):
        self.url, self.writers, self.heard, self.slowest = url, writers, [], 0.0
        self._stop, self._threads = threading.Event(), ThreadPoolExecutor(writers + 1)

    def __enter__(self):
        with Pools(self.url) as pools:
            for night in NIGHTS:
                pools.open(night, Policy(100_000, 50))
        ledgers = [open_ledger(self.url, timeout=1) for _ in range(self.writers + 1)]
        self._running = [self._threads.submit(self._follow, ledgers.pop())]
        self._running += [self._threads.submit(self._write, *each) for each in enumerate(ledgers)]
        return self

    def __exit__(self, *exception):
        self._stop.set()
        for each in self._running:
            each.result()

    def goes_on(self):
        enough = len(self.heard) + 100
        wait_until(lambda: len(self.heard) > enough or any(each.done() for each in self._running))

    def check(self):
        """All that anybody has heard is in the ledger."""
        with open_ledger(self.url) as ledger:
            stored = {
                (each.id, pool, each.seq, each.reason) for pool in ledger.pools() for each in ledger.records(pool)
            }
        assert set(self.heard) - stored == set() and all(each.ok for each in audit(self.url))

    def _hear(self, decision):
        self.heard.append((decision.id, decision.pool, decision.seq, decision.reason))

    def _write(self, number, ledger):
        with ledger, Pools(ledger) as pools:
            pools.on_decision(self._hear)
            for turn in itertools.count():
                id = f"{number // 2}-{turn}"  # two writers send each request
                chance = random.Random(id)
                uses, hold = dict.fromkeys(chance.sample(NIGHTS, chance.randint(1, 3)), 1), chance.choice([None, 3600])
                value, answered = chance.uniform(0, 200), False
                while not answered:
                    if self._stop.is_set():
                        return
                    start = time.monotonic()
                    try:
                        self._hear(answered := pools.offer(id, value, uses=uses, hold=hold))
                    except LedgerError as error:
                        assert error.code in ("ledger_unavailable", "ledger_busy")
                    self.slowest = max(self.slowest, time.monotonic() - start)

    def _follow(self, ledger):
        with ledger, Pools(ledger) as pools:
            cursor = 0
            while not self._stop.wait(0.1):
                with contextlib.suppress(LedgerError):
                    for each in pools.feed(cursor):
                        cursor = each["cursor"]
                        if each["kind"] == "decision":
                            self.heard.append((each["id"], each["pool"], each["seq"], each["reason"]))


@pytest.mark.parametrize("cut", ["restart", "pg_cancel_backend", "pg_terminate_backend"])
def test_a_failover_loses_nothing_that_was_heard(cut):
    with replicated() as (primary, standby):
        url = primary.new_database().replace(f":{primary.port}/", f":{primary.port},127.0.0.1:{standby.port}/")
        with Crowd(url) as crowd:
            for last in (False, False, True):
                crowd.goes_on()
                standby.crash()
                for _ in range(3):
                    time.sleep(0.7)
                    if cut == "restart":
                        primary.crash()
                        primary.start()
                    else:
                        primary.sql(f"SELECT {cut}(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
                time.sleep(3)
                if last:
                    primary.crash()
                standby.start()
            standby.promote()
            crowd.goes_on()
        crowd.check()


@pytest.mark.parametrize("pooled", [False, pytest.param(True, marks=needs_pgbouncer)])
def test_a_server_that_freezes_again_and_again(pooled):
    with Postgres() as server, contextlib.ExitStack() as stack:
        url = server.new_database()
        with Crowd(stack.enter_context(pooler(server, url)) if pooled else url) as crowd:
            for seconds in (0.5, 3, 20, 2.2):
                crowd.goes_on()
                with server.frozen():
                    time.sleep(seconds)
            crowd.goes_on()
        crowd.check()
        assert crowd.slowest < 10


def test_http_answers_and_stops_while_the_server_is_frozen(policy_file):
    with (
        Postgres() as server,
        httpx.Client(base_url=f"http://127.0.0.1:{(port := free_port())}", trust_env=False) as web,
    ):

        def status(method, path, **options):
            with contextlib.suppress(httpx.ConnectError):
                return web.request(method, path, timeout=10, **options).status_code

        command = ["serve", "--ledger", server.new_database(), "--policy", policy_file, "--timeout", 2, "--port", port]
        with subprocess.Popen([*FIRSTK, *map(str, command)]) as process:
            try:
                wait_until(lambda: status("GET", "/health") == 200)
                with server.frozen():
                    assert status("POST", "/pools/default/offers", json={"id": "a", "value": 120}) == 503
                    assert status("GET", "/health") == 503
                    process.send_signal(signal.SIGTERM)
                    process.wait(15)
            finally:
                process.kill()


def run_at_once(url, requests, *options):
    """The answers of one `firstk run` for each list of requests."""

    def run(each):
        command = [*FIRSTK, "run", "--ledger", url, *map(str, options)]
        return from_lines(subprocess.run(command, input=to_lines(each), stdout=subprocess.PIPE, check=True).stdout)

    with ThreadPoolExecutor(len(requests)) as threads:
        return list(itertools.chain(*threads.map(run, requests)))


@needs_pgbouncer
def test_a_pooler_with_fewer_connections_than_writers(postgres, tmp_path):
    Policy(5000, 0).save(tmp_path / "p.json")
    with pooler(postgres, postgres.new_database(), size=2) as url:
        requests = [[{"id": f"{writer}-{turn}", "value": 1} for turn in range(3000)] for writer in range(4)]
        answers = run_at_once(url, requests, "--policy", tmp_path / "p.json")
        assert sum(answer["accepted"] for answer in answers) == 5000
        with Crowd(url, writers=8) as crowd:
            for _ in range(20):
                crowd.goes_on()
        crowd.check()


@pytest.mark.parametrize("pooled", [False, pytest.param(True, marks=needs_pgbouncer)])
def test_a_large_ledger_migrates_under_a_short_timeout(postgres, pooled):
    url, more = postgres.new_database(), 1_000_000
    restore(url, 1)
    sql(
        url,
        "INSERT INTO firstk_records (pool, seq, kind, time, remaining, id, value, reason, threshold, tie_probability) "
        "SELECT 1, 1000 + n, 'decision', 1800000000, 1, md5(n::text), 1, 'below_threshold', 100, 0.5 "
        f"FROM generate_series(1, {more}) AS n",
    )
    with pooler(postgres, url) if pooled else contextlib.nullcontext(url) as through:
        answers = run_at_once(through, [[{"id": "g0", "value": 250, "pool": "ties"}]] * 4, "--timeout", 1)
    assert [(answer["seq"], answer["repeat"]) for answer in answers] == [(1, True)] * 4


def test_a_batch_with_more_pools_than_the_server_has_locks(postgres):
    batch = [{"id": f"b{n}", "value": 1, "uses": {f"{n}-{each}": 1 for each in range(16)}} for n in range(900)]
    with Pools(url := postgres.new_database()) as pools, psycopg.connect(url) as host:
        for name in (name for booking in batch for name in booking["uses"]):
            pools.open(name, Policy(1, 0))
        with Crowd(url) as crowd:
            assert failure(lambda: pools.apply(batch, connection=host), within=120).code == "too_many_locks"
            crowd.goes_on()
            assert [each.state for each in pools.apply(batch)] == ["booked"] * len(batch)
            crowd.goes_on()
        crowd.check()
