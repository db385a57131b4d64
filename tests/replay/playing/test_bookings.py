"""Replays of stays and parties, from logs and from ledgers."""

import io
import itertools
from datetime import timedelta

import numpy as np
import pytest

from firstk import Calendar, Forecast, InputError, Policy, Pools, archive, fit
from firstk.replay import backtest, read_log, replay, write_report
from tests.support.commands import to_lines
from tests.support.hotels import COLUMNS, day, first_come, requests, units

CANCELLING = {**COLUMNS, "cancelled": "cancelled", "quantity": "rooms"}


@pytest.mark.parametrize("party", [1, 3])
@pytest.mark.parametrize("seed", range(12))
def test_the_prophet_against_enumeration(seed, party):
    rng = np.random.default_rng(seed)
    rows = [{**row, "value": rng.lognormal(seed, 1)} for row in requests(4, 4, seed, party=party)[:11]]
    kept, capacity = [row for row in rows if not row["cancelled"]], party + seed % 2
    choices = (each for size in range(1, len(kept) + 1) for each in itertools.combinations(kept, size))
    best = max(sum(row["value"] for row in each) for each in choices if max(units(each).values()) <= capacity)
    result = replay(rows, Policy(capacity, np.exp(seed) / 2), **CANCELLING)
    if party == 1:
        assert (result.prophet, result.prophet_kind) == (pytest.approx(best, rel=1e-12), "exact")
        assert result.per_arrival().filter("prophet_takes")["value"].sum() == pytest.approx(best)
    else:
        assert result.prophet_kind == "LP bound"
        assert best - 1e-6 <= result.prophet <= sum(row["value"] for row in kept) + 1e-6
    sold = first_come(rows, capacity, cancellations=True)
    assert result.first_come == pytest.approx(sum(row["value"] for row in sold if not row["cancelled"]))
    table = result.per_round()
    parts = table["gap_unsold"] + table["gap_sold_out"] + table["gap_below_threshold"]
    assert parts.to_list() == pytest.approx((table["prophet"] - table["value"]).to_list(), abs=1e-9 * best)


def test_the_bound_takes_part_of_a_party_and_needs_no_dates():
    result = replay({"value": [30, 100, 90], "seats": [1, 2, 2]}, Policy(3, 40), quantity="seats")
    assert (result.value, result.first_come, result.prophet) == (100, 130, pytest.approx(100 + 90 / 2))
    assert result.diagnostics == [] and result.gain.amount == -30
    with pytest.raises(InputError, match="--shuffle"):
        replay(result.log, Policy(3, 40), shuffle=2)


@pytest.mark.parametrize("rule", ["demand", "adaptive"])
def test_stays_are_replayed_as_live_pools_decide_them(tmp_path, rule):
    rows = requests(12, party=2)
    rates = [{**row, "value": row["value"] / row["nights"] / row["rooms"]} for row in rows]
    policy = fit(Forecast.from_history(read_log(rates, **{**COLUMNS, "nights": None}).history), 4, rule)
    ledger = tmp_path / "ledger.db"
    pools, answers = Pools(ledger), {}
    for night in range(15):
        pools.open(str(day(night)), policy, seed="s")
    for today in map(day, range(-15, 13)):
        for row in rows:
            if row["cancelled"] == today - timedelta(1) and answers[row["id"]].accepted:
                pools.release(row["id"], str(row["start"]))
        for row in (row for row in rows if row["booked"] == today):
            uses = {str(night): each for night, each in units([row]).items()}
            answers[row["id"]] = pools.offer(row["id"], row["value"], today, uses=uses)
    export = tmp_path / "export.jsonl"
    export.write_bytes(to_lines(record for name in pools.names() for record in pools[name].export()))
    earned = sum(row["value"] for row in rows if answers[row["id"]].accepted and not row["cancelled"])
    for result in (
        replay(rows, policy, seed="s", **CANCELLING),
        replay(ledger),
        replay(export),
        replay(ledger, policy),
    ):
        decided = result.per_arrival().select("id", "reason", "threshold").rows()
        assert sorted(decided) == sorted((id, each.reason, each.price) for id, each in answers.items())
        assert result.value == pytest.approx(earned) and result.arrivals == len(rows)


def test_changes_and_itineraries():
    pools = Pools()
    for leg in "abc":
        pools.open(leg, Policy(1, 10))
    pools.offer("cheap", 5, pool="c")
    pools.offer("old", 40, uses={"a": 1, "b": 1})
    pools.offer("new", 50, uses={"b": 1, "c": 1}, replaces={"id": "old", "pool": "a"})
    pools.offer("short", 20, pool="a")
    assert not pools.offer("refused", 900, uses={"a": 1, "b": 1}, replaces={"id": "new", "pool": "b"}).accepted
    result = replay(pools.ledger)
    assert (result.arrivals, result.value, result.prophet, result.first_come, result.returned) == (5, 70, 70, 25, 1)
    one = replay(pools.ledger, pool="c")
    assert (one.value, one.first_come) == (25, 5) and "not read" in one.log.warnings[0]
    with pytest.raises(InputError, match="--pool"):
        backtest(pools.ledger, 1)


@pytest.mark.parametrize("damage", [{"kind": "Decision"}, {"kind": "release"}])
def test_a_damaged_export_is_refused(damage):
    pools = Pools()
    pools.open("p", Policy(5, 0)).offer_many([{"id": id, "value": 9, "quantity": 2} for id in "ab"])
    *sound, last = pools["p"].export()
    with pytest.raises(InputError, match="firstk audit"):
        replay(io.BytesIO(to_lines([*sound, {**last, **damage}])))


def test_a_triangle_has_only_a_bound():
    pools = Pools()
    for leg in "abc":
        pools.open(leg, Policy(1, 0))
    for pair in ("ab", "bc", "ac"):
        pools.offer(pair, 10, uses=dict.fromkeys(pair, 1))
    assert replay(pools.ledger).to_dict().items() >= {"value": 10, "prophet": 15, "prophet_kind": "LP bound"}.items()


@pytest.mark.parametrize("change", [None, "reprice", "set_floor"])
def test_a_steered_pool_shows_no_guarantee(tmp_path, change):
    pools, policy = Pools(), fit(Forecast.from_history([[1, 2, 3, 4, 5, 6]] * 3), 2)
    pool = pools.open("p", policy)
    pool.offer("a", 9)
    if change:
        getattr(pool, change)(Policy(2, 20) if change == "reprice" else 20)
    pool.offer("b", 12)
    result = replay(pools.ledger)
    write_report(result, tmp_path / "r.html")
    assert (result.value, result.prophet) == (9 if change else 21, 21)
    assert ("guarantee" in (tmp_path / "r.html").read_text()) == bool(result.diagnostics) == (change is None)


def test_a_calendar_s_ledger_is_a_log_of_stays(tmp_path):
    pools, rows = Pools(), requests(10, party=2)
    double, single = (Calendar.open(pools, name, 4, rule="first_come", timezone="Asia/Tokyo") for name in "ds")
    single.offer("other", 7, day(0), time=day(0))
    for row in rows:
        double.offer(row["id"], row["value"], row["start"], row["nights"], quantity=row["rooms"], time=row["booked"])
    sold = sum(row["value"] for row in first_come(rows, 4))
    assert replay(pools.ledger).value == pytest.approx(sold + 7)
    own, given = read_log(pools.ledger, pool="d"), read_log(rows, **COLUMNS, quantity="rooms")
    assert own.labels == given.labels and own.timezone == "Asia/Tokyo"
    fields = ("time", "start", "nights", "quantity", "value")
    one, other = (sorted(zip(*(getattr(log.stays(), name) for name in fields), strict=True)) for log in (own, given))
    assert one == other
    assert backtest(own, 4, first=day(0), rules=["first_come"]).rules["first_come"].value == pytest.approx(sold)
    archive(pools, tmp_path / "old.jsonl", before=day(5))
    parts = [replay(each, pool="d").value for each in (pools.ledger, tmp_path / "old.jsonl")]
    assert min(parts) > 0 and sum(parts) == pytest.approx(sold)
