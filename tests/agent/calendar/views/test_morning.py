import json
from datetime import date

from firstk import Calendar, Pools
from firstk.basics.times import day_number
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing import NightPrice, Prices
from firstk.policy import Policy
from tests.agent.calendar.samples import JULY, TODAY, flat

DAY = 86_400


def test_it_tells_what_is_over_what_moved_and_what_came_in(clock):
    double = Calendar.open(Pools(now=clock), "double", 10)
    double.offer("old", 100, "2027-03-01", quantity=4, time="2027-01-01")
    double.offer("early", 100, "2027-04-01", time="2027-01-01")
    outlook = double.outlook()
    prices = [
        NightPrice(Policy(10, 20, rule="adaptive"), walk_risk=0.2 * (day == 9)) for day in range(len(outlook.nights))
    ]
    double.enact(clock.now, outlook, Prices(prices))
    clock.now += 2 * DAY
    double.record("group", 2200, JULY, 2, quantity=11)
    double.release("old")
    double.offer("later", 150, "2027-04-02", replaces="early")
    found = double.morning()
    assert [(str(each.night), each.excess) for each in found.over] == [(JULY, 1), ("2027-07-02", 1)]
    assert [each.night for each in found.at_risk] == [date(2027, 1, 24)]
    assert [(str(each.night), each.price_before, each.price, each.picked_up, each.cause) for each in found.moved] == [
        (JULY, 20, None, 11, "pickup"), ("2027-07-02", 20, None, 11, "pickup"), ("2027-03-01", 20, 20, -4, "pace"),
    ]  # fmt: skip
    assert json.loads(json.dumps(found.to_dict()))["pickup"] == {
        "since": "2027-01-16", "bookings": 1, "changes": 1, "cancellations": 1, "room_nights": 18, "revenue": 2150,
        "by_night": {"2027-03-01": -4, "2027-04-01": -1, "2027-04-02": 1, JULY: 11, "2027-07-02": 11},
    }  # fmt: skip


def test_a_refits_own_move_shows_for_a_day(clock):
    double = Calendar.open(Pools(now=clock), "double", 10)
    double.offer("a", 100, JULY, time="2027-01-01")
    flat(double, 60, "adaptive")
    assert [(each.price_before, each.price, each.cause) for each in double.morning().moved] == [(0, 60, "refit")]
    clock.now += DAY
    assert double.morning().moved == []


def test_a_sync_goes_stale_even_if_the_same_file_keeps_coming(clock):
    double, export = Calendar.open(Pools(now=clock), "double", 10), Stays.of([day_number(TODAY)], day_number(TODAY), 9)
    assert double.morning().synced_as_of is None
    for stale in (False, False, True):
        double.sync(export, ["a"])
        assert double.morning().sync_stale == stale
        clock.now += DAY
