import csv
import itertools
import json
from datetime import timedelta

import polars as pl
import pytest

from firstk.replay import replay
from tests.support.commands import firstk, firstk_json, from_lines, to_lines
from tests.support.hotels import day, requests, with_types

COLUMNS = ("--round", "start", "--time", "booked", "--value", "value", "--id", "id")


@pytest.mark.parametrize(
    "options",
    [
        ("--rule", "utilization"),
        ("--rule", "adaptive", "--nights", "nights", "--cancelled", "cancelled", "--overbook", 2, "--walk-cost", 300),
    ],
    ids=["ties", "overbooked stays"],
)
def test_a_live_calendar_decides_as_the_backtest_did(tmp_path, options):
    rows, first, stays = requests(55, 10), day(42), "--nights" in options
    rows = rows if stays else [{**row, "value": 100} for row in rows]
    pl.DataFrame(rows).write_csv(tmp_path / "log.csv")
    pl.DataFrame(rows).filter(pl.col("start") < first).write_csv(tmp_path / "past.csv")
    scored = firstk_json(
        *("backtest", "log.csv", *COLUMNS, "-k", 5, *options, "--from", first, "--refit-every", 15),
        *("--per-arrival", "a.csv"),
        cwd=tmp_path,
    )
    rows, ledger = [row for row in rows if row["start"] >= first], ("--ledger", tmp_path / "live.db")
    opening, offer = rows[0]["booked"], {"calendar": "backtest"}
    firstk(
        *("calendar", "open", "backtest", *ledger, "--seed", "replay", "-k", 5, *options),
        *("--history", tmp_path / "past.csv", *COLUMNS, "--as-of", opening, "--refit-every", 15),
    )
    halves = [[], []]
    for days in range(30):
        today = opening + timedelta(days)
        halves[days > 15] += [
            {**offer, "id": row["id"], "action": "release", "time": str(row["cancelled"])}
            for row in rows
            if stays and row["cancelled"] == today - timedelta(1)
        ]
        halves[days >= 15] += [
            {**offer, "id": row["id"], "value": row["value"], "start": str(row["start"]), "time": str(today)}
            | ({"nights": row["nights"]} if stays else {})
            for row in rows
            if row["booked"] == today
        ]
    before = from_lines(firstk("run", *ledger, stdin=to_lines(halves[0])).stdout)
    firstk("calendar", "refit", "backtest", *ledger, "--as-of", opening + timedelta(15))
    after = from_lines(firstk("run", *ledger, stdin=to_lines(halves[1])).stdout)
    live = {each["id"]: (each["reason"], each["price"]) for each in itertools.chain(before, after) if "reason" in each}
    with (tmp_path / "a.csv").open() as file:
        listed = {row["id"]: (row["reason"], json.loads(row["threshold"] or "null")) for row in csv.DictReader(file)}
    assert live == listed and len(live) == len(rows)
    assert {reason for reason, _ in live.values()} >= ({"below_threshold"} if stays else {"tie_won", "tie_lost"})
    played, promised = replay(tmp_path / "live.db").to_dict(), scored["rules"][options[1]]
    assert (played["value"], played.get("walked")) == (pytest.approx(promised["value"]), promised.get("walked"))


def test_a_house_s_first_line_and_its_upgrades_and_walks(tmp_path):
    pl.DataFrame(with_types(requests(40))).write_csv(tmp_path / "log.csv")
    lines = firstk(
        *("backtest", tmp_path / "log.csv", *COLUMNS, "--nights", "nights", "--cancelled", "cancelled"),
        *("-k", "twin=3,double=2,suite=2", "--upgrades", "twin,double,suite", "--from", day(30), "--refit-every", 0),
        *("--type", "room", "--rule", "adaptive", "--accepted-only", "--overbook", 2, "--walk-risk", 0.1),
    ).stdout.splitlines()
    assert lines[0].startswith("This is a what-if") and any(line.startswith("It gave ") for line in lines)
    assert all(header in " ".join(lines) for header in ("they earned", "nights with a walk"))
