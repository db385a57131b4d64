"""Backtests that calendars play."""

from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import attrs
import polars as pl
import pytest

from firstk import Calendar, InputError, Pools
from firstk.replay import backtest, read_log, replay
from tests.support.hotels import COLUMNS, HOUSE, day, first_come, requests, units, with_types

FIRST = day(45)
CANCELLING = {**COLUMNS, "cancelled": "cancelled", "quantity": "rooms"}


def decisions(played, rows=None):
    table = played.per_arrival()
    table = table if rows is None else table.filter(pl.col("id").is_in([row["id"] for row in rows]))
    return table.select("id", "reason", "threshold").sort("id").rows()


@pytest.mark.parametrize(
    "options",
    [
        {**CANCELLING, "overbook": 2, "walk_cost": 300, "sold_only": True, "rules": ["adaptive"]},
        {**COLUMNS, "nights": None, "rules": ["utilization", "adaptive"]},
    ],
    ids=["stays", "nights"],
)
def test_changing_or_deleting_the_future_changes_no_decision(options):
    """The future begins in the middle of a refit's day, so that knowing even a little too much shows."""
    rows = requests(daily=9)
    today = min(row["booked"] for row in rows if row["start"] >= FIRST) + timedelta(20)
    cut = sum((row["booked"] < today) + (row["booked"] <= today) for row in rows) // 2
    past = [
        {**row, "cancelled": row["cancelled"] if (row["cancelled"] or today) < today else None} for row in rows[:cut]
    ]
    changed = [{**row, "cancelled": row["cancelled"] or today} for row in past]
    changed += [{**row, "value": 9 * row["value"]} for row in rows[cut:]]
    whole, *others = (backtest(each, 5, first=FIRST, refit_every=20, **options) for each in (rows, past, changed))
    assert whole.method == "calendar" and len({row[2] for row in decisions(whole.replays["adaptive"], past)}) > 20
    for rule, played in whole.replays.items():
        assert all(decisions(played, past) == decisions(other.replays[rule], past) for other in others), rule
    assert decisions(whole.replays["adaptive"]) != decisions(others[1].replays["adaptive"])


def test_every_rule_decides_as_its_own_calendar_would_with_times_of_day():
    """These calendars share no forecast, skip no refit and are asked one by one. The clocks change on the way."""
    zone, first = ZoneInfo("Europe/Lisbon"), day(30)
    rows = [
        {**row, "booked": booked, "cancelled": row["cancelled"] and booked + (row["cancelled"] - row["booked"]) * 0.7}
        for n, row in enumerate(requests(38, party=2))
        for booked in [datetime.combine(row["booked"], time(7), zone) + timedelta(minutes=2 * n)]
    ]
    options = {**CANCELLING, "timezone": "Europe/Lisbon"}
    result = backtest(rows, 6, first=first, refit_every=9, seed=4, calendar="c", **options)
    history = read_log([row for row in rows if row["start"] < first], **options).stays()
    scored = [row for row in rows if row["start"] >= first]
    opening = datetime.combine(scored[0]["booked"].date(), time(), zone)
    events = [(row["booked"], 0, row) for row in scored] + [(row["cancelled"], 1, row) for row in scored]
    events += [(opening + timedelta(days), 2, None) for days in (9, 18)]
    for rule, played in result.replays.items():
        live = Calendar.open(Pools(), "c", 6, rule=rule, history=history, timezone=zone.key, seed=4, as_of=opening)
        answers = {}
        for moment, kind, row in sorted((each for each in events if each[0]), key=lambda each: each[:2]):
            if kind == 0:
                stay = (row["id"], row["value"], row["start"], row["nights"])
                answers[row["id"]] = live.offer(*stay, quantity=row["rooms"], time=moment)
            elif kind == 2:
                live.refit(moment)
            elif answers[row["id"]].accepted:
                live.release(row["id"], time=moment)
        assert decisions(played) == sorted((id, each.reason, each.price) for id, each in answers.items()), rule
    assert result.to_dict()["prophet_kind"] == "LP bound" and "LP bound" in " ".join(result.warnings)


def test_totals_with_cancellations_and_walks():
    rows = requests()
    scored = [row for row in rows if row["start"] >= FIRST]
    plain, over = (
        backtest(rows, 5, first=FIRST, refit_every=20, rules=["adaptive"], **CANCELLING, **more)
        for more in ({}, {"overbook": 3, "walk_cost": 170})
    )
    sold = first_come(scored, 5, cancellations=True)
    assert plain.rules["first_come"].value == pytest.approx(sum(row["value"] for row in sold if not row["cancelled"]))
    assert plain.prophet == over.prophet and "walked" not in plain.to_dict()["rules"]["adaptive"]
    assert list(plain.rules) == ["first_come", "last_year", "adaptive"] and not plain.diagnostics
    accepted = set(over.replays["adaptive"].per_arrival().filter("accepted")["id"])
    kept = [row for row in scored if row["id"] in accepted and not row["cancelled"]]
    walked, told = sum(max(0, each - 5) for each in units(kept).values()), over.to_dict()["rules"]["adaptive"]
    assert told["walked"] == walked > 0 and 0 < told["predicted_walks"] < 3 * 25
    assert told["walk_share"] == sum(each > 5 for each in units(kept).values()) / len(units(scored))
    assert told["value"] == pytest.approx(sum(row["value"] for row in kept) - 170 * walked)
    assert sum(told["gap"].values()) == pytest.approx(over.prophet - told["value"])
    lost = plain.rules["first_come"].value - over.rules["first_come"].value
    assert (f"{lost:,.2f} more within capacity" in " ".join(over.warnings)) == (lost > 0)
    assert over.per_round()["adaptive"].sum() == pytest.approx(told["value"])


@pytest.mark.parametrize("more", [{"overbook": 2, "walk_cost": 150}, {"accepted_only": True}], ids=str)
def test_a_live_house_decides_as_its_backtest(more):
    """Under accepted_only it gets a quote first, and never hears of a request that would be refused."""
    rows, first, chain = with_types(requests(50)), day(38), [list(HOUSE)]
    options, quiet = {**CANCELLING, "type": "room"}, "accepted_only" in more
    rules = ["adaptive"] if quiet else None
    result = backtest(rows, HOUSE, first=first, refit_every=13, upgrades=chain, rules=rules, **more, **options)
    history = read_log([row for row in rows if row["start"] < first], **options).stays()
    scored = [row for row in rows if row["start"] >= first]
    opening = scored[0]["booked"]
    for rule, played in result.replays.items():
        live = Calendar.open(
            Pools(), "backtest", HOUSE, upgrades=chain * (rule != "first_come"), rule=rule, history=history,
            seed="replay", as_of=opening, refit_every=13, **more,
        )  # fmt: skip
        given = {}
        for days in range(27):
            today = opening + timedelta(days)
            for row in scored:
                if row["cancelled"] == today - timedelta(1) and row["id"] in given:
                    live.release(row["id"], time=row["cancelled"])
            if days and days % 13 == 0:
                live.refit(today)
            for row in (row for row in scored if row["booked"] == today):
                stay = {"start": row["start"], "nights": row["nights"], "type": row["room"], "time": today}
                price = live.pools.quote(calendar="backtest", **stay).price
                if quiet and (price is None or price > row["value"]):
                    continue
                if (answer := live.offer(row["id"], row["value"], **stay)).accepted:
                    given[row["id"]] = answer.given
        assert dict(played.per_arrival().filter("accepted").select("id", "given").rows()) == given, rule
        upgraded = [row for row in scored if given.get(row["id"], row["room"]) != row["room"] and not row["cancelled"]]
        counts = len(upgraded), sum(row["nights"] for row in upgraded), sum(row["value"] for row in upgraded)
        assert attrs.astuple(result.rules[rule].upgrades) == counts and bool(upgraded) == (rule != "first_come")
        own = replay(live.pools.ledger)
        assert (own.value, own.walked or 0) == (pytest.approx(played.value), played.walked or 0)
        assert rule == "first_come" or own.upgrades == played.upgrades


def test_first_come_in_a_house_sells_each_type_apart():
    rows = with_types(requests(20))
    options = {"first": day(0), "rules": ["first_come"], "type": "room", "refit_every": 0, **COLUMNS}
    result = backtest(rows, HOUSE, upgrades=list(HOUSE), **options)
    sold = [first_come([row for row in rows if row["room"] == name], rooms) for name, rooms in HOUSE.items()]
    assert result.rules["first_come"].value == pytest.approx(sum(row["value"] for each in sold for row in each))
    assert result.to_dict().items() >= {"capacity": 7, "types": HOUSE, "prophet_kind": "LP bound"}.items()
    with pytest.raises(InputError, match=rf"suite.* \({sum(row['room'] == 'suite' for row in rows)}\)"):
        backtest(rows, {"twin": 3, "double": 2}, **options)
    with pytest.raises(InputError, match="--type"):
        backtest(rows, HOUSE, **{**options, "type": None, "nights": None})
    assert "has 3 room types" in " ".join(backtest(rows, 7, **options).warnings)


def test_a_cancellation_after_the_first_night_frees_the_whole_stay():
    rows = [
        {"id": "a", "booked": day(0), "start": day(1), "nights": 4, "rooms": 1, "value": 9, "cancelled": day(2)},
        {"id": "b", "booked": day(2), "start": day(3), "nights": 1, "rooms": 1, "value": 5, "cancelled": None},
        {"id": "c", "booked": day(3), "start": day(4), "nights": 1, "rooms": 1, "value": 3, "cancelled": None},
    ]
    assert backtest(rows, 1, first=day(0), rules=["first_come"], **CANCELLING).rules["first_come"].value == 3


def test_requests_that_a_calendar_refuses_and_names_that_it_cannot_store():
    rows = [{**row, "kind": "a\tb" * 99} for row in requests(12)]
    late = {**rows[-1], "id": "late", "booked": day(13), "value": 10**6}
    odd = {**rows[-1], "id": "x" * 999, "value": 10**5}
    result = backtest([*rows, odd, late], 99, 6, rules=["first_come"], group="kind", **COLUMNS)
    assert result.rules["first_come"].value == pytest.approx(result.prophet) and 10**5 < result.prophet < 10**6
    assert "prophet's value too: 1." in " ".join(result.warnings)
    with pytest.raises(InputError, match="Choose one of first_come, last_year, static, adaptive"):
        backtest(rows, 5, rules=["auto"], **COLUMNS)
