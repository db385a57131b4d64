import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from firstk import Calendar, ConflictError, InputError, PoolPausedError, Pools, audit, copy_ledger
from firstk.basics.times import day_number
from firstk.calendar import Refitter
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing import NightPrice, Prices
from firstk.calendar.views.hurdles import Hurdle, straight_line
from firstk.policy import Policy
from tests.support.commands import firstk
from tests.support.servers import wait_until

TODAY = date(2027, 1, 15)  # by the `clock` fixture
JULY = "2027-07-01"


def busy_year(today=TODAY):
    """Twelve requests a night, at values from 50 to 150, for the 400 nights before."""
    chance, starts = np.random.default_rng(0), np.repeat(day_number(today) - np.arange(1, 401), 12)
    stays = Stays.of(starts - chance.integers(0, 60, len(starts)), starts, chance.uniform(50, 150, len(starts)))
    return Stays.joined([stays])


def flat(calendar, threshold, rule, allowance=0):
    """A refit that gives every night this price."""
    outlook = calendar.outlook()
    prices = [NightPrice(Policy(units, threshold, rule=rule), allowance) for units in outlook.capacities.tolist()]
    return calendar.enact(calendar.pools.desk.now(), outlook, Prices(prices))


@pytest.fixture
def pools(ledger, clock):
    yield Pools(ledger, now=clock)
    assert [verdict.problem for verdict in audit(ledger) if not verdict.ok] == []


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


@pytest.mark.parametrize(("rule", "price"), [("utilization", 10), ("static", 10), ("adaptive", 20)])
def test_a_static_threshold_stays_once_a_night_has_had_an_arrival(clock, rule, price):
    double = Calendar.open(Pools(now=clock), "double", 5, rule=rule)
    flat(double, 10, rule)
    double.offer("a", 1, JULY)
    double.resize(4, "2027-07-02")
    flat(double, 20, rule)
    assert [night.price for night in double.show(JULY, "2027-07-03").nights] == [price, 20, 20]
    assert double.show("2029-07-01").nights[0].price == 20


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


def test_a_night_over_its_allowance_sells_nothing_more_and_loses_no_booking(pools):
    double = Calendar.open(pools, "double", 1, overbook=2, walk_cost=400)
    flat(double, 0, "adaptive", allowance=2)
    assert [double.offer(id, 1, JULY).accepted for id in "abcd"] == [True, True, True, False]
    flat(double, 0, "adaptive", allowance=0)
    double.release("a")
    assert not double.offer("e", 1, JULY).accepted and not double.offer("f", 1, JULY, replaces="b").accepted
    assert double.show(JULY).nights[0].out == 2
    double.release("b")
    assert double.offer("g", 1, JULY, replaces="c").accepted
    with pytest.raises(InputError, match="above the owner's limit"):
        flat(double, 0, "adaptive", allowance=3)


def test_it_learns_from_its_own_records_as_far_as_they_were_known(pools):
    double = Calendar.open(pools, "double", 1)
    double.offer("kept", 5, JULY, 2, time="2027-01-02T12:00", group="web")
    double.offer("refused", 7, JULY, time="2027-01-03", quantity=3)
    double.release("kept", time="2027-01-05")
    assert len(double.outlook("2027-01-03T23:00").stays) == 1
    stays = double.outlook("2027-01-05T23:00").stays
    assert [each.tolist() for each in (stays.value, stays.nights, stays.quantity, stays.booked, stays.cancelled)] == [
        [5, 7], [2, 1], [1, 3], [True, False], [np.inf, np.inf],
    ]  # fmt: skip
    assert stays.group_names[stays.group[0]] == "web"
    assert double.outlook("2027-01-06").stays.cancelled[0] == day_number(date(2027, 1, 5))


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


def test_the_bookings_of_an_export_keep_their_rooms(clock):
    today = day_number(TODAY)
    ahead = Stays.of(
        [today - 9] * 3, [today - 1, today + 5, today + 5], 1, nights=2, cancelled=[np.inf, np.inf, today - 2]
    )
    history = Stays.joined([busy_year(), ahead])
    options = {"history": history, "ids": list(map(str, range(len(history)))), "rule": "static"}
    nights = Calendar.open(Pools(now=clock), "double", 2, **options).show().nights
    assert [night.out for night in nights[:8]] == [1, 0, 0, 0, 0, 1, 1, 0] and nights[6].rule != "first_come"
    with pytest.raises(InputError, match="more units booked"):
        Calendar.open(Pools(now=clock), "double", 2, exceptions={TODAY: 0}, **options)


def test_a_refit_killed_in_its_commit_leaves_the_old_prices_whole(location):
    today = datetime.now(UTC).date()
    script = """
import os, sys
from firstk import Calendar, Pools
pools = Pools(sys.argv[1])
commit = pools.ledger._commit
pools.ledger._commit = lambda *given: (commit(*given), os.kill(os.getpid(), 9))
Calendar(pools, "double").refit()
"""
    with Pools(location) as pools:
        double = Calendar.open(pools, "double", 3, history=busy_year(today))
        flat(double, 1, "adaptive")
        double.offer("a", 5, today + timedelta(90), 3)
        assert subprocess.run([sys.executable, "-c", script, location]).returncode == -9
        assert {night.price for night in double.show().nights} == {1}


def test_hosts_refit_on_a_schedule_one_at_a_time(tmp_path, caplog):
    caplog.set_level("INFO", "firstk")
    path, today = tmp_path / "l.db", datetime.now(UTC).date()
    with Pools(path, now=lambda: 1e9) as long_ago:
        Calendar.open(long_ago, "double", 3, history=busy_year(today))
    with Pools(path) as one, Pools(path) as other, Refitter(one, path), Refitter(other, path):
        double = Calendar(one, "double")
        assert double.show().prices_age_seconds > 1e8
        wait_until(lambda: "refitted" in caplog.text)
    with Pools(path) as pools:
        status = Calendar(pools, "double").show()
        assert status.prices_age_seconds < 300 and status.nights[100].price > 50 and caplog.text.count("refitted") == 1


def test_a_straight_line_is_found_exactly():
    assert straight_line([50, 52, 54, 56, 56, 56], 6, 3) == Hurdle(50, 2, 3, 6)
    assert straight_line([80, 80], 2, 3) == Hurdle(80, 0, 0, 2)


def test_the_commands(tmp_path):
    ledger = ("--ledger", tmp_path / "l.db")
    firstk("calendar", "open", "double", *ledger, "-k", 2, "--exception", "2027-07-02..2027-07-03=5", "--as-of", TODAY)
    firstk("calendar", "floor", "double", *ledger, "--price", 40, "--from", JULY)
    stay = {"id": "a", "value": 50, "calendar": "double", "start": JULY, "nights": 2, "time": "2027-01-20"}
    assert json.loads(firstk("run", *ledger, stdin=json.dumps(stay).encode()).stdout)["state"] == "booked"
    assert "is booked" in firstk("lookup", "a", "--calendar", "double", *ledger).stdout
    shown = firstk("calendar", "show", "double", *ledger, "--csv", "--from", JULY, "--to", "2027-07-03").stdout
    assert shown.split() == [
        "night,hurdle,delta,ceiling,max_sold",
        "2027-07-01,40.0,0.0,0,1", "2027-07-02,0.0,0.0,0,4", "2027-07-03,0.0,0.0,0,5",
    ]  # fmt: skip
