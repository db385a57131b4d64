"""No made-up gain: what-ifs, and the verdict on a log of sales."""

import pytest

from firstk import Calendar, Policy, Pools
from firstk.replay import backtest, replay
from tests.support.hotels import COLUMNS, HOUSE, day, first_come, requests, units, with_types

OPTIONS = {"first": day(90), "refit_every": 30, "rules": ["adaptive"], **COLUMNS}


def revenue(rows):
    return sum(row["value"] for row in rows if row["start"] >= day(90))


def test_the_range_covers_the_gain_that_the_hidden_requests_would_have_brought():
    rows = requests(130, daily=14, longest=2)
    sold = first_come(rows, 12)
    known = [row for row in rows if row in sold or row["start"] >= day(90)]
    truth, flagged, plain = (
        backtest(each, 12, sold_only=flag, **OPTIONS) for each, flag in [(known, True), (sold, True), (sold, False)]
    )
    found = flagged.estimate
    assert truth.estimate is None and truth.what_if and not flagged.what_if
    assert 0 < found.gain.low <= truth.replays["adaptive"].gain.amount <= found.gain.high
    assert found.earned == revenue(sold) and found.most_lost == revenue(sold) - flagged.rules["adaptive"].value > 0
    assert found.full_nights >= sum(each == 12 for night, each in units(sold).items() if night >= day(92)) > 20
    assert flagged.recommended == "adaptive" and flagged.to_dict()["verdict"].startswith("An estimate: ")
    assert plain.estimate == found and "--sold-only" in " ".join(plain.warnings)


def test_a_house_that_never_fills_has_nothing_to_gain():
    rows = requests(130, daily=3)
    result = backtest(rows, max(units(rows).values()) + 5, **OPTIONS)
    found = result.estimate
    assert (found.full_nights, found.added, found.gain.high) == (0, 0, result.rules["adaptive"].value - revenue(rows))
    assert result.recommended == "first_come" and "too seldom full to gain" in result.reason


def test_no_gain_over_a_first_come_that_replays_worse_than_the_hotel_did():
    """Cheap bookings that are cancelled, with no date, hold the rooms in which the dear ones really slept."""
    kept = [
        {"id": f"k{n}", "start": day(n // 2), "booked": day(n // 2 - 2), "value": 300 + n, "nights": 1, "gone": "no"}
        for n in range(240)
    ]
    gone = [
        {**row, "id": f"g{n}", "booked": day(n // 2 - 9), "value": 50 + n % 9, "gone": "yes"}
        for n, row in enumerate(kept)
    ]
    result = backtest(gone + kept, 2, cancelled="gone=yes", **OPTIONS)
    assert result.rules["adaptive"].value > result.rules["first_come"].value == 0
    assert result.recommended == "first_come" and result.estimate.earned == revenue(kept)
    assert result.estimate.gain.amount <= 0 and result.gain.amount == 0


def test_a_capacity_below_what_was_housed_is_a_what_if():
    rows = requests(16)
    housed = units([row for row in rows if not row["cancelled"]])
    most, options = max(housed.values()), {**COLUMNS, "cancelled": "cancelled"}
    below, at = (backtest(rows, rooms, 8, rules=["adaptive"], **options) for rooms in (most - 3, most))
    told = below.to_dict()["what_if"]
    assert (told["housed"], told["beyond"]) == (most, 3) == (housed[day(0).fromisoformat(told["night"])], 3)
    assert told["nights_over"] == sum(each > most - 3 for each in housed.values())
    assert replay(rows, Policy(most - 3, 80), **options).what_if == below.what_if
    assert at.what_if is None and at.recommended == "first_come" and at.to_dict()["verdict"].startswith("No gain")


@pytest.mark.parametrize(("upgrades", "beyond"), [((), 2), (["twin", "double"], 1), (list(HOUSE), 0)])
def test_a_house_holds_whom_it_can_upgrade(upgrades, beyond):
    row = with_types(requests(1))[0]
    rows = [{**row, "id": n, "room": room} for n, room in enumerate(["twin"] * 5 + ["double"])]
    found = backtest(rows, HOUSE, first=day(0), upgrades=upgrades, rules=["first_come"], type="room", **COLUMNS)
    assert (found.what_if.beyond if found.what_if else 0) == beyond


def test_a_ledger_that_has_its_refusals_is_measured():
    calendar = Calendar.open(Pools(), "c", 4, rule="first_come")
    for row in requests(10):
        calendar.offer(row["id"], row["value"], row["start"], row["nights"], time=row["booked"])
    same, smaller = (backtest(calendar.pools.ledger, rooms, 5, rules=["first_come"]) for rooms in (4, 3))
    assert (same.what_if, same.estimate, smaller.what_if.housed) == (None, None, 4)
