import csv
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from firstk import Allocator, Forecast, InputError, Policy, Pools, audit, audit_export, fit
from firstk.replay import Gap, read_log, replay, write_csv
from tests.support.commands import to_lines


def bookings(clock, seed=0):
    rng, rows = np.random.default_rng(seed), []
    for r in range(12):
        night = datetime(2027, 7, 1 + r, tzinfo=UTC)
        for days in np.sort(rng.integers(0, 9, rng.poisson(20) + 1))[::-1].tolist():
            time = {"numeric": -days, "count": None}.get(clock, night - timedelta(days, 0, days * 1001))
            label = f"lot {r}" if clock == "first_arrival" else str(night.date())
            value = float(rng.integers(1, 6)) if seed % 2 else round(rng.lognormal(r % 3, 0.4), 1)
            rows.append(
                {"id": f"g{len(rows)}", "round": label, "value": value} | ({} if time is None else {"time": time})
            )
    return rows


@pytest.mark.parametrize("clock", ["count", "numeric", "date", "first_arrival"])
@pytest.mark.parametrize(("rule", "seed"), [("utilization", 1), ("adaptive", 0), ("adaptive", 1)])
def test_replay_decides_as_a_live_pool_does_across_restarts(ledger, clock, rule, seed):
    rows = bookings(clock, seed)
    log = read_log(rows)
    policy = fit(Forecast.from_history(log.history), 5, rule)
    assert log.history.clock == clock
    for start in range(0, len(rows), 7):
        pools = Pools(ledger)
        for row in rows[start : start + 7]:
            pools.open(row["round"], policy, seed="s").offer(row["id"], row["value"], row.get("time"))
    live = [record for pool in log.labels for record in pools[pool].export() if record["kind"] == "decision"]
    expected = [(each["id"], each["reason"], each["threshold"]) for each in live]
    for result in (replay(log, policy, seed="s"), replay(ledger), replay(ledger, policy)):
        assert result.per_arrival().select("id", "reason", "threshold").rows() == expected
    assert all(verdict.ok for verdict in audit(ledger))
    pools.close_pool(log.labels[0])
    assert audit_export(pools[log.labels[0]].export())[0].ok


@pytest.mark.parametrize("fitted_in", ["Asia/Tokyo", None])
def test_a_round_s_date_begins_in_the_policy_s_zone_as_it_does_live(fitted_in):
    rng, zone = np.random.default_rng(0), ZoneInfo("Asia/Tokyo")
    rows = [
        {"id": f"{day}-{hour}", "round": f"2027-07-0{day}", "time": time, "value": round(rng.lognormal(hour / 9), 2)}
        for day in range(1, 9)
        for hour in range(24)
        for time in [datetime(2027, 7, day, hour, tzinfo=zone)]
    ]
    policy = fit(Forecast.from_history(read_log(rows, timezone=fitted_in).history), 4, "adaptive")
    pools, result = Pools(), replay(rows, policy, timezone="Asia/Tokyo")
    live = [pools.open(row["round"], policy).offer(row["id"], row["value"], row["time"]) for row in rows]
    assert result.per_arrival()["reason"].to_list() == [each.reason for each in live] and result.share > 0.8


@pytest.mark.parametrize("rule", ["demand", "adaptive"])
@pytest.mark.parametrize("seed", range(4))
def test_totals_and_the_gap(rule, seed):
    rows = bookings("numeric", seed)
    result = replay(rows, fit(Forecast.from_history(read_log(rows).history), 17, rule))
    rounds = [[row["value"] for row in rows if row["round"] == label] for label in result.log.labels]
    assert result.round_prophets == pytest.approx([sum(sorted(each)[-17:]) for each in rounds])
    assert result.first_come == pytest.approx(sum(sum(each[:17]) for each in rounds))
    table = result.per_round()
    parts = table.select("gap_unsold", "gap_sold_out", "gap_below_threshold").to_numpy()
    assert parts.sum(axis=1) == pytest.approx((table["prophet"] - table["value"]).to_numpy()) and parts.min() >= -1e-9
    assert result.per_arrival().filter("prophet_takes")["value"].sum() == pytest.approx(result.prophet)


def test_the_gap_by_hand():
    result = replay({"round": [1, 1, 1, 2, 2, 2], "value": [4, 12, 3, 11, 13, 20]}, Policy(2, 10))
    assert (result.value, result.prophet, result.gap) == (36, 49, Gap(unsold=4, sold_out=9, below_threshold=0))


def test_lower_is_better_counts_the_best():
    result = replay({"value": [250, 190, 199, 170, 150]}, Policy(3, 200, lower_is_better=True))
    assert (result.value, result.prophet, result.first_come, result.gap.sold_out) == (2, 3, 1, 1)


def test_shuffling_shows_what_the_order_cost():
    result = replay({"value": [1, 2, 3, 4]}, Policy(1, 0), shuffle=2000)
    assert (result.share, result.shuffled.share) == (0.25, pytest.approx(2.5 / 4, abs=0.02))
    assert result.shuffled.order_cost == result.shuffled.share - 0.25


def test_a_ledger_with_returned_units(tmp_path):
    with Allocator(Policy(1, 10), tmp_path / "l.db") as allocator:
        allocator.offer_many([("low", 5), ("cancels", 50), ("blocked", 30)])
        allocator.release("cancels")
        allocator.offer("stays", 20)
        (tmp_path / "e.jsonl").write_bytes(to_lines(allocator.export()))
    for source in (tmp_path / "l.db", tmp_path / "e.jsonl"):
        made = replay(source)
        assert (made.value, made.prophet, made.first_come, made.returned, made.gap.sold_out) == (20, 30, 5, 1, 10)
        assert replay(source, Policy(2, 25)).value == 30
    with pytest.raises(InputError, match="--policy"):
        replay({"value": [1]})


def test_no_cell_is_a_formula(tmp_path):
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", "a;=1", "007"]
    write_csv(
        replay({"id": texts, "round": ["=cmd"] * 6, "value": [1] * 6}, Policy(1, 0)).per_arrival(), tmp_path / "t.csv"
    )
    with (tmp_path / "t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["id"] for row in rows] == ["'=1+1", "'+1", "'-1", "'@SUM(A1)", "a;=1", "007"] and rows[0][
        "round"
    ] == "'=cmd"
