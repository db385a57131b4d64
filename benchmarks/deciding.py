"""Offers against a rate limiter and against bare inserts. Run: python -m benchmarks.deciding"""

from __future__ import annotations

import contextlib
import itertools
import sqlite3
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import attrs
import limits
import numpy as np
import psycopg

from benchmarks.generated_logs import KINDS
from benchmarks.timing import in_turns, report, seconds
from firstk import Allocator, Forecast, Policy, Pools, fit
from firstk.policy.drift import Passing
from tests.support.servers import Postgres

POLICY = Policy(10**9, 50.0, 0.5)
TABLE = "CREATE TABLE bare (id TEXT PRIMARY KEY, value DOUBLE PRECISION, accepted INTEGER)"

Arrivals = list[tuple[str, float]]
Work = Callable[[Arrivals], object]

_numbers, _generator = itertools.count(), np.random.default_rng(0)


def arrivals(count: int, tied: float = 0.0) -> Arrivals:
    values = np.where(_generator.random(count) < tied, POLICY.threshold, _generator.lognormal(4, 0.6, count))
    return [(f"guest-{next(_numbers):09}", value) for value in values.tolist()]


def compare(what: str, ours: Work, peer: Work, count: int, least: float, turns: int = 31, tied: float = 0.0) -> None:
    inputs = iter([arrivals(count, tied) for _ in range(2 * turns)])
    one, other = in_turns(lambda: ours(next(inputs)), lambda: peer(next(inputs)), turns)
    report(what, f"{count / one:,.0f} a second", f"{count / other:,.0f}", other / one, least=least)


def singly(allocator: Allocator) -> Work:
    return lambda batch: [allocator.offer(id, value) for id, value in batch]


def in_500s(work: Work) -> Work:
    return lambda batch: [work(batch[at : at + 500]) for at in range(0, len(batch), 500)]


def in_memory() -> None:
    limiter = limits.strategies.FixedWindowRateLimiter(limits.storage.MemoryStorage())
    limit = limits.RateLimitItemPerHour(10**9)

    def hit(batch: Arrivals) -> object:
        return [limiter.hit(limit, "pool") for _ in batch]

    compare("Memory, against limits' hit", singly(Allocator(POLICY)), hit, 5000, 0.9)
    compare("Memory, a third on the tie, against the same", singly(Allocator(POLICY)), hit, 5000, 0.8, tied=1 / 3)
    watched = Allocator(attrs.evolve(POLICY, passing=Passing(0.56, 0.5, 0.6)))
    compare(
        "Memory, with the test for a stale forecast, against none",
        singly(watched),
        singly(Allocator(POLICY)),
        5000,
        0.97,
    )
    # This policy learns both pace and price level, which is the most work a decision can be.
    history = KINDS["falling values"].history(30, 0)
    adaptive = fit(Forecast.from_history(history), 20, "adaptive")

    def rounds(policy: Policy) -> Work:
        pools = iter([Allocator(policy) for _ in range(31 * 100)])
        times = np.linspace(0, 1, 50).tolist()

        def work(batch: Arrivals) -> None:
            for at in range(0, len(batch), 50):
                offer = next(pools).offer
                for (id, value), time in zip(batch[at : at + 50], times, strict=True):
                    offer(id, value / 2, time)

        return work

    compare(
        "Memory, adaptive against static", rounds(adaptive), rounds(fit(Forecast.from_history(history), 20)), 5000, 0.5
    )


def durable(
    name: str, new_ledger: Callable[[], str], insert_one: Callable[[str, float], object], insert_many: Work
) -> None:
    location, empty = new_ledger(), new_ledger()
    with Allocator(POLICY, new_ledger()) as allocator:
        compare(
            f"{name}, single offers", singly(allocator), lambda batch: [insert_one(*each) for each in batch], 300, 0.8
        )
        compare(f"{name}, batches of 500", in_500s(allocator.offer_many), in_500s(insert_many), 5000, 0.5)
        with Pools(new_ledger()) as pools:
            uses = {pools.open(f"2027-07-0{day}", POLICY).pool: 1 for day in (1, 2, 3)}

            def stays(batch: Arrivals) -> object:
                return [pools.offer(id, 3 * value, uses=uses) for id, value in batch]

            compare(f"{name}, stays of three nights against single offers", stays, singly(allocator), 300, 0.6)
    with Allocator(POLICY, location, "large") as large:
        for _ in range(100):
            large.offer_many(arrivals(10_000))
    reopening = seconds(lambda: Allocator(POLICY, location, "large").close())
    print(f"{name}, a pool of 1,000,000 reopens in {reopening * 1e3:.1f} ms")
    with Allocator(POLICY, location, "large") as large, Allocator(POLICY, empty, "new") as new:
        compare(f"{name}, that pool against a new one", singly(large), singly(new), 300, 0.95)
    print(
        f"{name}, Python memory to reopen and offer: "
        + ", ".join(f"{pool} {_memory(at, pool):,} B" for at, pool in ((empty, "new"), (location, "large")))
    )


def _memory(location: str, pool: str) -> int:
    batch = arrivals(300)
    tracemalloc.start()
    with Allocator(POLICY, location, pool) as allocator:
        singly(allocator)(batch)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def on_sqlite(folder: str) -> None:
    with contextlib.closing(sqlite3.connect(Path(folder, "bare.db"))) as db:
        db.executescript(f"PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; {TABLE}")
        insert = "INSERT INTO bare VALUES (?, ?, 1)"
        durable(
            "SQLite",
            lambda: f"{folder}/{next(_numbers)}.db",
            lambda *row: (db.execute(insert, row), db.commit()),
            lambda batch: (db.executemany(insert, batch), db.commit()),
        )


def on_postgres() -> None:
    # In autocommit a single insert is one round trip, which is the fastest that it can be.
    with Postgres() as server, psycopg.connect(server.new_database(), autocommit=True) as db:
        db.execute(TABLE)
        cursor, insert = db.cursor(), "INSERT INTO bare VALUES (%s, %s, 1)"

        def many(batch: Arrivals) -> None:
            with db.transaction():
                cursor.executemany(insert, batch)

        durable("PostgreSQL", server.new_database, lambda *row: cursor.execute(insert, row), many)


if __name__ == "__main__":
    in_memory()
    with tempfile.TemporaryDirectory() as scratch:
        on_sqlite(scratch)
    on_postgres()
