"""Replays of ledgers with recorded bookings, an excess, changes and alternatives."""

import pytest

from firstk import Calendar, Policy, Pools
from firstk.replay import replay, write_report
from tests.support.hotels import day


def totals(result):
    return result.value, result.first_come, result.prophet


def test_everyone_has_a_recorded_booking(tmp_path):
    pools = Pools()
    pool = pools.open("p", Policy(2, 10))
    pool.offer_many([("low", 5), ("mid", 20)])
    pool.record("friend", 0)
    pool.offer("high", 50)
    assert totals(replay(pools.ledger)) == (20, 5, 50) and not replay(pools.ledger).log.warnings
    other = replay(pools.ledger, Policy(2, 30))
    assert totals(other) == (50, 5, 50) and other.per_arrival()["reason"].to_list()[2:] == [
        "recorded",
        "above_threshold",
    ]
    write_report(other, tmp_path / "r.html")
    assert "guarantee" not in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("cause", ["record", "resize"])
def test_an_excess_is_no_gain(cause):
    pools = Pools()
    pool = pools.open("p", Policy(2, 10))
    pool.offer_many([("low", 5), ("a", 20), ("b", 30), ("c", 40)])
    extra = 7 if cause == "record" else 0
    pool.record("channel", extra) if extra else pool.resize(1, force=True)
    result = replay(pools.ledger)
    assert totals(result) == (50 + extra, 25 + extra, 70 + extra) and "by 1 unit" in result.log.warnings[0]


def test_another_policy_judges_a_change_on_the_difference():
    pools = Pools()
    pool = pools.open("p", Policy(4, 0))
    pool.offer("three", 300, quantity=3)
    pool.offer("two", 100, quantity=2, replaces="three")
    pool.offer("more", 195, quantity=3, replaces="two")
    pool.offer("one", 92)
    assert [replay(pools.ledger, Policy(4, price)).value for price in (90, 96, 101)] == [287, 0, 0]
    assert replay(pools.ledger, Policy(4, 96)).per_arrival()["accepted"].to_list() == [True, True, False, False]


def test_alternatives_are_open_to_first_come_and_the_prophet():
    pools = Pools()
    for name in "ab":
        pools.open(name, Policy(1, 10))
    either = [{"a": 1}, {"b": 1}]
    pools.offer("cheap", 5, any_of=either)
    pools.offer("either", 20, any_of=either)
    pools.offer("only", 30, pool="a")
    result = replay(pools.ledger)
    assert (totals(result), result.arrivals) == ((20, 25, 50), 3)


def test_a_stay_that_is_changed_or_cut_short_counts_once():
    calendar = Calendar.open(Pools(), "c", 1, rule="first_come")
    calendar.offer("short", 200, day(1), 2, time=day(0))
    calendar.offer("longer", 330, day(1), 3, time=day(2), replaces="short")
    calendar.offer("leaves", 400, day(5), 4, time=day(3))
    calendar.release("leaves", time=day(6))
    calendar.offer("next", 70, day(7), time=day(7))
    assert totals(replay(calendar.pools.ledger)) == (330 + 100 + 70,) * 3
