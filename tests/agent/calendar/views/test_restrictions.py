import csv
import io
import itertools
import random
from datetime import date, timedelta

import numpy as np
import pytest

from firstk import Calendar, InputError, PoolPausedError, Pools
from firstk.basics.times import day_number
from firstk.calendar.demand.stays import Stays
from firstk.calendar.views.restrictions import Rate

NOW = "2027-03-01T12:00"
JULY = [date(2027, 7, 1) + timedelta(days) for days in range(10)]


def calendar(capacity=5, **more):
    return Calendar.open(Pools(), "h", capacity, rule="first_come", as_of=NOW, **more)


def flat(rate=100, nights=JULY, **more):
    return [Rate(night, rate, **more) for night in nights]


def with_floors(*floors):
    house = calendar()
    for night, floor in zip(JULY, floors, strict=False):
        house.set_floor(floor, night)
    return house


@pytest.mark.parametrize("seed", range(4))
def test_a_pattern_says_what_a_live_calendar_would_take(seed):
    rng, house = random.Random(seed), calendar({"twin": 1, "suite": 4}, upgrades=["twin", "suite"])
    for type, night in itertools.product(("twin", "suite"), JULY):
        house.set_floor(rng.choice([0, 60, 100, 190]), night, type=type)
    for night in rng.sample(JULY, 3):
        house.record(str(night), 1, night, type="twin", time=NOW)
    house.pause(rng.choice(JULY), type=rng.choice(["twin", "suite"]))
    rates = {(type, night): rng.choice([80, 100, 120]) for type in ("twin", "suite") for night in JULY}
    rows = house.restrictions(
        [Rate(night, rate, type) for (type, night), rate in rates.items()], longest=4, at=NOW
    ).rows
    stopped = {(row.type, row.date) for row in rows if row.stop_sell or not row.availability}
    for row, nights in itertools.product(rows, range(1, 5)):
        stay = [(row.type, row.date + timedelta(days)) for days in range(nights)]
        taken = all(each in rates for each in stay) and is_taken(house, row, nights, sum(map(rates.get, stay)))
        assert (row.pattern[nights - 1] == "Y") == taken
        assert not (taken and (stopped.intersection(stay) or row.closed_to_arrival))
    for night in house.show(JULY[0], JULY[-1], NOW).nights:
        if night.type is None:
            assert sum(row.availability for row in rows if row.date == night.night) <= night.remaining


def is_taken(house, row, nights, value):
    id = f"{row.type} {row.date} {nights}"
    try:
        accepted = house.offer(id, value, row.date, nights, type=row.type, time=NOW).accepted
    except PoolPausedError:
        return False
    return accepted and bool(house.release(id, time=NOW))


def test_the_guests_of_a_type_that_is_over_keep_the_rooms_above():
    house = calendar({"std": 2, "sup": 1, "suite": 4}, upgrades=["std", "sup", "suite"])
    house.record("two", 100, JULY[0], type="std", quantity=2, time=NOW)
    house.resize(1, JULY[0], type="std", force=True)
    rows = house.restrictions([Rate(JULY[0], 100, type) for type in ("STD", "sup", "Suite")], longest=1, at=NOW).rows
    assert [(row.type, row.availability, row.pattern) for row in rows] == [
        ("STD", 0, "N"),
        ("sup", 2, "Y"),
        ("Suite", 2, "Y"),
    ]


def test_the_booking_limit_is_what_a_live_calendar_would_sell_at_that_rate():
    rng, today = np.random.default_rng(0), day_number(date(2027, 3, 1))
    starts = rng.integers(today - 120, today, 3_000)
    history = Stays.of(starts - rng.uniform(1, 30, 3_000), starts, rng.uniform(50, 200, 3_000))
    house, night = Calendar.open(Pools(), "h", 15, history=history, as_of=NOW), date(2027, 3, 28)
    rate = house.show(night, night, NOW).nights[0].price + 25
    rows = house.restrictions(
        [Rate(night, rate, plan="a"), Rate(night, 0, plan="b"), Rate(night, 999, plan="c")], at=NOW
    ).rows
    sold = sum(house.offer(str(number), rate, night, time=NOW).accepted for number in range(15))
    assert [row.booking_limit for row in rows] == [sold, 0, 15] and 2 < sold < 15


def test_a_dear_night_is_sold_only_within_longer_stays():
    rows = with_floors(0, 0, 250, 0, 9_000).restrictions(flat(), longest=4, at=NOW).rows
    assert [row.pattern for row in rows[:6]] == ["YYYY", "YNYN", "NNNN", "YNNN", "NNNN", "YYYY"]
    assert [row.stop_sell for row in rows[:6]] == [False, False, False, False, True, False]
    assert [row.closed_to_arrival for row in rows[:6]] == [False, False, True, False, True, False]
    assert [row.min_stay_through for row in rows[:4]] == [1, 1, 3, 1] and rows[4].availability == 5


@pytest.mark.parametrize(("usual_nights", "least"), [(1, 1), (2, 4)])
def test_the_minimum_stay_loses_least_for_the_lengths_that_guests_ask_for(usual_nights, least):
    """One night gains 20, two lose 130, three lose 30, and four gain 70."""
    house = with_floors(80, 250)
    for week in range(1, 30):
        house.offer(str(week), 100, JULY[0] + timedelta(7 * week + 7), usual_nights, time="2027-02-01")
        house.offer(f"{week}b", 100, JULY[0] + timedelta(7 * week + 7), usual_nights, time="2027-02-01")
    found = house.restrictions(flat(), longest=4, at=NOW)
    assert (found.rows[0].pattern, found.rows[0].min_stay_arrival) == ("YNNY", least)
    assert "loses least" in found.notes[-1] and "1 of them lose" in found.notes[-1]
    assert house.restrictions(flat(), longest=4, at="2027-01-15").rows[0].min_stay_arrival == 4  # none had asked yet


def test_missing_and_past_dates_are_named_and_closed():
    rates = [*flat(nights=JULY[:2] + JULY[4:]), Rate(date(2027, 2, 1), 100)]
    found = calendar().restrictions(rates, longest=3, at="2027-07-01T09:00")
    assert [row.pattern for row in found.rows] == ["YYN", "YNN", *["YYY"] * 4, "YYN", "YNN", "NNN"]
    assert "2027-07-03 to 2027-07-04" in found.notes[0] and "1 rates are for nights that are past" in found.notes[1]


def test_plans_share_their_rooms_and_their_names_stay_text():
    found = with_floors(90).restrictions(flat(100, JULY[:1], plan="=BAR") + flat(80, JULY[:1], plan="a,b"), at=NOW)
    rows = [(row["plan"], row["availability"], row["stop_sell"]) for row in csv.DictReader(io.StringIO(found.to_csv()))]
    assert rows == [("'=BAR", "5", "false"), ("a,b", "5", "true")]


@pytest.mark.parametrize(
    ("capacity", "rates", "message"),
    [
        (5, [], "no rates"),
        (5, flat(-1), "not negative"),
        (5, flat(1) + flat(2), "two rates for 2027-07-01: 1 and 2"),
        (5, flat(type="a") + flat(type="b"), "no room types"),
        ({"a": 1, "b": 1}, flat(), "no column for them"),
        ({"a": 1, "b": 1}, flat(type="c"), r"'c' \(10\).*--type-map"),
    ],
)
def test_rates_that_do_not_fit_the_calendar(capacity, rates, message):
    with pytest.raises(InputError, match=message):
        calendar(capacity).restrictions(rates, at=NOW)
