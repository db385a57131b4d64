from datetime import date

import attrs
import numpy as np
import pytest

from firstk import Calendar, ConflictError, InputError, Pools
from firstk.calendar.views.hurdles import CLOSED_HURDLE, Hurdle
from tests.agent.calendar.samples import JULY, busy_year, flat

ROOMS, CHAIN = {"standard": 2, "suite": 1}, ["standard", "suite"]


def of_types(*names):
    stays = busy_year()
    places = np.arange(len(stays)) % len(names)
    return attrs.evolve(stays, type=places, given=places, type_names=names)


def test_a_house_shows_each_type_and_the_whole(pools):
    house = Calendar.open(pools, "main", ROOMS, upgrades=CHAIN, exceptions={"2027-07-02": {"suite": 4}})
    flat(house, 10, "adaptive")
    assert [house.offer(id, 50, JULY, type="standard").given for id in "abcd"] == [*["standard"] * 2, "suite", None]
    house.set_floor(30, "2027-07-02", type="standard")
    rows = house.show(JULY, "2027-07-02").nights
    assert [(each.type, each.out, each.capacity, each.price) for each in rows] == [
        ("standard", 2, 2, None), ("suite", 1, 1, None), (None, 3, 3, None),
        ("standard", 0, 2, 30), ("suite", 0, 4, 10), (None, 0, 6, 10),
    ]  # fmt: skip
    full, free = house.hurdles(JULY, "2027-07-02").values()
    assert full == Hurdle(CLOSED_HURDLE, 0, 0, 0, closed=True) and (free.hurdle, free.max_sold) == (10, 6)
    assert [house.sales(JULY, type=each)[0].curve.at(0) for each in (*CHAIN, None)] == [2, 1, 3]
    stays = house.outlook("2027-02-01").stays
    assert sorted(zip(stays.type, stays.given, stays.booked, strict=True)) == [
        (0, 0, 0),
        (0, 0, 1),
        (0, 0, 1),
        (0, 1, 1),
    ]


def test_the_owner_steers_one_type_or_all(clock):
    house = Calendar.open(Pools(now=clock), "main", ROOMS, upgrades=CHAIN, rule="first_come")
    house.offer("a", 1, JULY, type="suite")
    with pytest.raises(ConflictError, match="cannot fall"):
        house.resize(0, JULY, type="suite")
    house.resize(0, JULY, type="suite", force=True)
    house.pause("2027-07-02")
    house.resume("2027-07-02", type="suite")
    house.configure(capacity={"standard": 5})
    rows = house.show(JULY, "2027-07-02").nights
    assert [(each.capacity, each.excess, each.paused) for each in rows] == [
        (5, 0, False), (0, 1, False), (5, 1, False), (5, 0, True), (1, 0, False), (6, 0, False),
    ]  # fmt: skip
    assert house.excesses() == {(date(2027, 7, 1), "suite"): 1} and house.status().capacity == 6
    opened = house.pools.names()
    for bad in (lambda: house.resize(3, "2027-08-01"), lambda: house.pause("2027-08-01", type="attic")):
        with pytest.raises(InputError, match="type"):
            bad()
    assert house.pools.names() == opened


def test_a_history_prices_each_type_and_the_house_opens_again(clock):
    pools, history = Pools(now=clock), of_types("suite", "standard", "standard")
    history = attrs.evolve(
        history, type=history.type.clip(0, 1), given=history.type.clip(0, 1), type_names=("SUITE", "standard")
    )
    history = attrs.evolve(history, value=history.value * np.where(history.type == 0, 3, 1))
    house = Calendar.open(pools, "main", ROOMS, upgrades=CHAIN, history=history)
    standard, suite, _ = house.show(JULY, JULY).nights
    assert 50 < standard.price < 150 < suite.price < 450
    house.resize({"suite": 3}, JULY)
    assert Calendar.open(pools, "main", ROOMS, upgrades=[CHAIN], history=history).last_refit == house.last_refit
    with pytest.raises(ConflictError, match="another chain of upgrades"):
        Calendar.open(pools, "main", ROOMS)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"upgrades": [CHAIN, CHAIN[::-1]]}, "in a circle"),
        ({"upgrades": ["suite", "suite"]}, "in a circle"),
        ({"upgrades": ["standard", "attic"]}, "attic.*has no capacity"),
        ({"upgrades": "standard,suite"}, "must list two"),
        ({"capacity": 3, "upgrades": CHAIN}, "has no capacity"),
        ({"capacity": {"standard": 2, "suite": 0}}, "capacity of room type .suite"),
        ({"capacity": {"a/b": 1}}, "needs a name"),
        ({"capacity": {"w" * 120: 1}}, "too long"),
        ({"exceptions": {JULY: 2}}, "needs its type"),
        ({"history": busy_year()}, "--type"),
        ({"history": of_types("suite", "attic", "")}, r"lacks: .attic. \(1,600\), none \(1,600\)"),
        ({"day_ends": "17:00"}, "from 00:00 to 12:00"),
        ({"walk_risk": 0.05}, "give --overbook too"),
    ],
)
def test_a_bad_house_stores_nothing(settings, cause):
    pools = Pools()
    with pytest.raises(InputError, match=cause):
        Calendar.open(pools, "main", **{"capacity": ROOMS, **settings})
    assert pools.ledger.documents("main") == {}


def test_no_two_calendars_share_the_names_of_their_nights(pools):
    Calendar.open(pools, "main/suite", 1, rule="first_come")
    with pytest.raises(InputError, match="Choose another name"):
        Calendar.open(pools, "main", ROOMS)
    assert (
        Calendar.open(pools, "main", {"standard": 2}, rule="first_come").offer("a", 1, JULY, type="standard").accepted
    )


def test_the_room_that_a_displaced_guest_needs_is_not_left_in_the_house(clock):
    house = Calendar.open(Pools(now=clock), "main", ROOMS, upgrades=CHAIN, rule="first_come")
    house.offer("a", 1, JULY, type="standard", quantity=2)
    house.resize(1, JULY, type="standard", force=True)
    assert [(each.remaining, each.price) for each in house.show(JULY, JULY).nights] == [(0, None), (1, 0), (0, None)]
    assert house.hurdles(JULY, JULY)[date(2027, 7, 1)].closed
