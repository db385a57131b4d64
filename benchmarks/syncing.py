"""The time of a sync against that of reading the export and the ledger's bookings. Run: python -m benchmarks.syncing"""

from __future__ import annotations

import tempfile
from datetime import date

import numpy as np
import polars as pl

from benchmarks.timing import report, seconds
from firstk import Calendar, Pools
from firstk.replay import read_log

ROWS, CHANGES, TURNS = 40_000, 100, 3
TODAY = date(2027, 1, 1)
COLUMNS = {
    "id": "id",
    "time": "booked",
    "round": "start",
    "nights": "nights",
    "value": "total",
    "cancelled": "cancelled",
}


def export(rows: int) -> pl.DataFrame:
    """Generated reservations of one year, of which a quarter are cancelled."""
    chance = np.random.default_rng(0)
    booked = np.datetime64(TODAY) - chance.integers(1, 366, rows)
    lead, nights = chance.gamma(1.0, 70, rows).clip(0, 500).astype(int), chance.geometric(0.35, rows).clip(1, 21)
    cancelled = np.minimum(booked + (lead * chance.random(rows)).astype(int), np.datetime64(TODAY) - 1)
    cancelled[chance.random(rows) > 0.25] = np.datetime64("NaT")
    total = (nights * chance.lognormal(4.5, 0.35, rows)).round(2)
    ids = [f"R{row}" for row in range(rows)]
    return pl.DataFrame(
        {"id": ids, "booked": booked, "start": booked + lead, "nights": nights, "total": total, "cancelled": cancelled}
    )


def measured(folder: str, rows: int) -> tuple[float, float]:
    """The seconds of a sync, with its reading, and of the reading alone. Each starts anew, as a command does."""
    path, file, table = f"{folder}/{rows}.db", f"{folder}/{rows}.csv", export(rows)

    def sync() -> int:
        log = read_log(file, **COLUMNS)
        with Pools(path) as pools:
            return Calendar(pools, "double").sync(log.stays(), log.stay_ids(), as_of=TODAY).changed

    def read() -> None:
        read_log(file, **COLUMNS).stays()
        with Pools(path) as pools:
            pools.ledger.claimed("double")

    with Pools(path) as pools:
        Calendar.open(pools, "double", rows, rule="first_come", as_of=TODAY)
    table.write_csv(file)
    print(f"The first sync of {rows:,} rows takes {seconds(sync):.1f} s")
    to_come = (pl.col("start") > TODAY) & pl.col("cancelled").is_null()
    syncs, reads, changed = [], [], []
    for _ in range(TURNS):
        table = table.with_columns(pl.col("nights") + (to_come & (to_come.cum_sum() <= CHANGES)))
        table.write_csv(file)
        syncs.append(seconds(lambda: changed.append(sync())))
        reads.append(seconds(read))
    assert changed == [CHANGES] * TURNS
    return min(syncs), min(reads)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (small, reading), (large, _) = measured(scratch, ROWS), measured(scratch, 10 * ROWS)
    what = f"A sync of {ROWS:,} rows with {CHANGES} changes"
    report(what, f"{small:.2f} s", f"{reading:.2f} s to read them and the ledger's bookings", small / reading, most=3)
    report("Ten times the rows", f"{large:.2f} s", f"{small:.2f} s", large / small, most=12)
