"""`firstk serve`: its rate, its pages in a large ledger, and its offers during a refit.

Run: python -m benchmarks.serving [rate] [scale] [refit]
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
import os
import re
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import date, timedelta

import attrs
import httpx
import numpy as np
import psycopg
import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

from benchmarks.generated_hotels import HOTELS
from benchmarks.timing import in_turns, report
from firstk import Calendar, Policy, Pools
from firstk.ledger import is_postgres, rows
from tests.support.commands import FIRSTK
from tests.support.servers import Postgres

CLIENTS, TURNS, TURN_SECONDS = 50, 5, 1.0
NIGHTS, REQUESTS = 500, 100_000
TODAY = date.today()

_ids = itertools.count()


def echo() -> None:
    """The peer: one route that sends its body back, and stores nothing."""
    app = FastAPI()

    @app.post("/pools/{pool}/offers")
    async def offer(request: Request) -> JSONResponse:
        return JSONResponse(await request.json())

    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(f"http://127.0.0.1:{listener.getsockname()[1]}", file=sys.stderr, flush=True)
    uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False)).run([listener])


@contextlib.contextmanager
def running(ledger: str | None) -> Iterator[httpx.Client]:
    """A client of `firstk serve` on the ledger, or of the peer."""
    ours = [*FIRSTK, "serve", "--ledger", str(ledger), "--port", "0", "--refit-every", "0"]
    command = [sys.executable, "-m", "benchmarks.serving", "echo"] if ledger is None else ours
    environment = {**os.environ, "FIRSTK_TOKEN": "user", "FIRSTK_ADMIN_TOKEN": "admin"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            url, headers = re.search(r"http://\S+", process.stderr.readline())[0], {"Authorization": "Bearer admin"}
            with httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False) as client:
                client.get("/health")
                yield client
        finally:
            process.terminate()


async def offers(port: int, going: Callable[[], bool], stay: Callable[[int], dict], pause: float) -> list[float]:
    """The seconds that each offer of one client took. It writes HTTP itself, as a library would be the bottleneck."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    head = b"POST /pools/default/offers HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer user\r\n"
    trips = []
    while going():
        body = json.dumps({"id": (id := next(_ids)), "value": id % 400, **stay(id)}).encode()
        start = time.perf_counter()
        writer.write(b"%sContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s" % (head, len(body), body))
        headers = await reader.readuntil(b"\r\n\r\n")
        answer = await reader.readexactly(int(re.search(rb"content-length: (\d+)", headers)[1]))
        assert headers.startswith(b"HTTP/1.1 200"), answer
        trips.append(time.perf_counter() - start)
        if pause:
            await asyncio.sleep(pause)
    writer.close()
    return trips


def load(
    client: httpx.Client,
    clients: int,
    work: Callable[[], object],
    stay: Callable[[int], dict] = lambda id: {},
    pause: float = 0.0,
) -> list[float]:
    """The round trips of all offers that are sent while `work` runs."""

    async def run() -> list[float]:
        task = asyncio.create_task(asyncio.to_thread(work))
        senders = (offers(client.base_url.port, lambda: not task.done(), stay, pause) for _ in range(clients))
        *trips, _ = await asyncio.gather(*senders, task)
        return list(itertools.chain(*trips))

    return asyncio.run(run())


def latency(trips: list[float]) -> str:
    p50, p99 = np.percentile(trips, [50, 99]) * 1e3
    return f"p50 {p50:.1f} ms, p99 {p99:.1f} ms"


def rate(kind: str, new_ledger: Callable[[], str]) -> None:
    with Pools(ledger := new_ledger()) as pools:
        pools.open("default", Policy(10**9, 200))
    ours, peer = [], []
    with running(ledger) as server, running(None) as bare:
        for _ in range(TURNS):
            for trips, client in ((ours, server), (peer, bare)):
                trips += load(client, CLIENTS, lambda: time.sleep(TURN_SECONDS))
    texts = (f"{len(trips) / TURNS / TURN_SECONDS:,.0f} a second ({latency(trips)})" for trips in (ours, peer))
    report(f"{kind}, {CLIENTS} clients, against a FastAPI echo", *texts, len(ours) / len(peer), least=0.6)


def filled(ledger: str, count: int) -> str:
    """A calendar with a booked month, and copies of one pool, made in SQL, up to that many pools."""
    with Pools(ledger) as opened:
        opened.open("default", Policy(10, 100))
        Calendar.open(opened, "double", 20)
        stays = ({"calendar": "double", "start": TODAY + timedelta(id % 31), "nights": 3} for id in range(600))
        opened.offer_many({"id": id, "value": 300, **stay} for id, stay in enumerate(stays))
        copies = count - len(opened.names())
    connection = psycopg.connect(ledger) if is_postgres(ledger) else sqlite3.connect(ledger)
    pools, records = (f"firstk_{name}" if is_postgres(ledger) else name for name in ("pools", "records"))
    with contextlib.closing(connection) as db:
        db.execute(
            f"WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {copies}) "
            f"INSERT INTO {pools} (name, seed, {rows.SUMMARY}) SELECT 'event-' || n, seed, {rows.SUMMARY} "
            f"FROM numbers, {pools} WHERE name = 'default'"
        )
        db.execute(
            f"INSERT INTO {records} (pool, {rows.COLUMNS}) SELECT key, {rows.COLUMNS} FROM "
            f"(SELECT key FROM {pools} WHERE name LIKE 'event-%') AS copies, {records} WHERE pool = 1"
        )
        db.commit()
    return ledger


def scale(kind: str, new_ledger: Callable[[], str]) -> None:
    with running(filled(new_ledger(), 100_000)) as large, running(filled(new_ledger(), 1000)) as small:
        for what, path in (("a page of /pools", "/pools?after=event-5"), ("/metrics", "/metrics"), ("the month", "/")):
            calls = (lambda client=each, path=path: client.get(path).raise_for_status() for each in (large, small))
            slow, quick = in_turns(*calls, turns=15)
            times = f"{slow * 1e3:.1f} ms at 100,000 pools", f"{quick * 1e3:.1f} ms at 1,000"
            report(f"{kind}, {what}", *times, slow / quick, most=2)


def refit(kind: str, new_ledger: Callable[[], str]) -> None:
    """Five clients, each with 10 ms between its offers, book the very nights that are being repriced."""
    stays = attrs.evolve(HOTELS["resort"], rooms=700).stays()
    stays = stays.take(np.arange(len(stays))[-REQUESTS:])
    assert len(stays) == REQUESTS
    shift = ((TODAY - date(1970, 1, 1)).days - 1 - int(stays.time.max())) // 7 * 7
    history = attrs.evolve(stays, time=stays.time + shift, start=stays.start + shift)
    with Pools(ledger := new_ledger()) as opened:
        Calendar.open(opened, "double", 420, history=history).set_floor(1, TODAY, TODAY + timedelta(NIGHTS))

    def stay(id: int) -> dict:
        return {"calendar": "double", "start": str(TODAY + timedelta(1 + id * 37 % (NIGHTS - 3))), "nights": 3}

    quiet, busy = [], []
    with running(ledger) as client:
        load(client, 5, lambda: time.sleep(2), stay)
        for _ in range(TURNS):
            quiet += load(client, 5, lambda: time.sleep(3), stay, 0.01)
            busy += load(client, 5, lambda: client.post("/calendars/double/refit").raise_for_status(), stay, 0.01)
    during, without = (f"{latency(trips)}, longest {max(trips) * 1e3:.0f} ms" for trips in (busy, quiet))
    ratio = np.percentile(busy, 99) / np.percentile(quiet, 99)
    report(f"{kind}, offers during a refit of {NIGHTS} nights", during, f"{without} without", ratio, most=2)


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        for measure in (rate, scale, refit):
            if not names or measure.__name__ in names:
                measure("SQLite", lambda: f"{folder}/{next(_ids)}.db")
                measure("PostgreSQL", postgres.new_database)


if __name__ == "__main__":
    if sys.argv[1:] == ["echo"]:
        echo()
    else:
        main(sys.argv[1:])
