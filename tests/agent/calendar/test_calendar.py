from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from firstk import Calendar, ConflictError, InputError, PoolPausedError, Pools, copy_ledger
from tests.agent.calendar.samples import JULY, TODAY, busy_year, flat


def test_with_no_history_it_is_first_come_and_says_so(pools):
    double = Calendar.open(pools, "double", 1, exceptions={"2027-07-04": 0})
    assert "first come" in double.show().notes[0]
    assert pools.quote(calendar="double", start=JULY, nights=3).price == 0 and pools.names() == []
    assert double.offer("a", 1, JULY, 2).state == "booked" and pools.names() == [f"double/{JULY}", "double/2027-07-02"]
    assert double.offer("b", 9, "2027-07-02", 3).prices == dict(
        zip([f"double/2027-07-0{day}" for day in "234"], [None, 0, None], strict=True)
    )


def test_a_day_of_leaving_is_never_ignored(clock):
    pools = Calendar.open(Pools(now=clock), "double", 1).pools
    asked = ({"until": "2027-07-04"}, {"until": JULY}, {"check_out": "2027-07-04"})
    stay, *bad = pools.apply({"id": "a", "value": 1, "calendar": "double", "start": JULY, **each} for each in asked)
    assert (len(stay.uses), [each.code for each in bad]) == (3, ["invalid_until", "invalid_nights"])


def test_an_id_names_one_booking_in_the_whole_calendar(pools):
    double = Calendar.open(pools, "double", 5)
    double.offer("a", 1, JULY, hold=60)
    double.offer("other", 1, "2027-08-01")
    for start in ("2027-08-01", "2027-09-01"):
        with pytest.raises(ConflictError):
            double.offer("a", 1, start)
    assert len(pools.names()) == 2 and [hold.id for hold in pools.holds(calendar="double")] == ["a"]
    assert double.offer("b", 1, "2027-09-01", replaces="a").state == "booked"
    assert pools.lookup("a", calendar="double").state == "replaced" and double.release("b").state == "released"
    with pytest.raises(InputError, match="is a night of calendar"):
        pools.offer("c", 1, pool=f"double/{JULY}")


def test_racers_open_a_night_once_and_decide_an_id_once(pools, clock):
    Calendar.open(pools, "double", 3)

    def work(turn):
        own = Pools(pools.ledger, now=clock)
        same_night = {"id": str(turn), "value": 1, "calendar": "double", "start": JULY, "nights": 2}
        same_id = {"id": "twin", "value": 1, "calendar": "double", "start": f"2027-08-0{turn + 1}"}
        return own.apply([same_night])[0].accepted, getattr(own.apply([same_id])[0], "code", "booked")

    with ThreadPoolExecutor(8) as threads:
        accepted, twins = zip(*threads.map(work, range(8)), strict=True)
    assert sum(accepted) == 3 and sorted(twins) == ["booked", *["conflict"] * 7]


def test_nights_are_judged_by_the_arrivals_own_time_in_the_calendars_zone(clock):
    double = Calendar.open(Pools(now=clock), "double", 9, timezone="Pacific/Auckland")
    assert double.offer("eve", 1, JULY, time="2027-07-01T23:59").accepted
    assert double.offer("far", 1, TODAY + timedelta(3 * 366)).accepted
    for start, time, code in ((JULY, "2027-07-01T12:00Z", "night_past"), ("2031-01-01", None, "beyond_horizon")):
        with pytest.raises(InputError) as caught:
            double.offer("no", 1, start, time=time)
        assert caught.value.code == code
    clock.now += 365 * 86_400
    assert double.offer("eve", 1, JULY).repeat


def test_the_owners_controls_outlast_refits(pools):
    double = Calendar.open(pools, "double", 2)
    double.set_floor(80, JULY, "2027-07-02")
    double.pause("2027-07-03")
    double.resize(7, "2027-07-04")
    double.configure(capacity=3)
    flat(double, 50, "adaptive")
    nights = double.show(JULY, "2027-07-05").nights
    assert [(each.price, each.capacity) for each in nights] == [(80, 3), (80, 3), (None, 3), (50, 7), (50, 3)]
    with pytest.raises(PoolPausedError):
        double.offer("a", 999, JULY, 3)
    double.resume("2027-07-03")
    double.set_floor(0, JULY)
    assert double.offer("a", 179, JULY, 3).price == 180


def test_history_gives_prices_and_a_copy_has_them(tmp_path, postgres, clock):
    url = postgres.new_database()
    with Pools(tmp_path / "l.db", now=clock) as pools:
        double = Calendar.open(pools, "double", 3, history=busy_year())
        assert [double.offer(str(value), value, JULY).accepted for value in (70, 149)] == [False, True]
        assert Calendar.open(pools, "double", 3, history=busy_year()).last_refit == double.last_refit
        with pytest.raises(ConflictError, match="another capacity"):
            Calendar.open(pools, "double", 4)
        copy_ledger(pools.ledger, url)
        with Pools(url, now=clock) as copied:
            for each in (pools, copied):
                Calendar(each, "double").refit()
            assert Calendar(copied, "double").show() == double.show()


def test_a_new_capacity_leaves_a_night_that_was_resized_as_a_pool(clock):
    double = Calendar.open(Pools(now=clock), "double", 2)
    double.offer("a", 1, JULY, 2)
    double.pools[f"double/{JULY}"].resize(9)
    double.configure(capacity=3)
    assert [night.capacity for night in double.show(JULY, "2027-07-02").nights] == [9, 3]
