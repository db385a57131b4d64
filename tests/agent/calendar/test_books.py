from datetime import date, datetime

import numpy as np
import pytest

from firstk import Calendar, Pools, archive
from firstk.basics.times import day_number, day_of, wall_days
from tests.agent.calendar.samples import JULY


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


def test_books_that_are_kept_read_as_fresh_ones_do(pools, clock, tmp_path):
    double = Calendar.open(pools, "double", 2, rule="first_come")

    def read(calendar):
        stays = calendar.outlook("2027-03-01").stays
        return list(zip(stays.value.tolist(), np.isfinite(stays.cancelled).tolist(), strict=True))

    double.offer("a", 1, "2027-01-16", 2)
    assert read(double) == [(1, False)]
    clock.now += 60
    double.offer("b", 2, "2027-01-17")
    double.offer("c", 3, JULY)
    double.release("a")
    assert read(double) == read(Calendar(pools, "double")) == [(1, True), (2, False), (3, False)]
    clock.now += 9 * 86_400
    archive(pools, tmp_path / "old.jsonl", before="2027-01-20")
    double.offer("a", 4, JULY)
    assert read(double) == [(1, True), (2, False), (3, False), (4, False)]


def learned(calendar, as_of="2027-12-01"):
    """Each request's day of booking, first night, nights and value, and whether it was cancelled."""
    stays = calendar.outlook(as_of).stays
    days = [[f"{day_of(day):%m-%d}" for day in column] for column in (stays.time, stays.start)]
    return list(zip(*days, stays.nights.tolist(), stays.value.tolist(), np.isfinite(stays.cancelled), strict=True))


def test_a_booking_and_its_changes_are_one_request(pools):
    double = Calendar.open(pools, "double", 1, rule="first_come", exceptions={"2027-09-01": 0})
    double.offer("a", 100, JULY, time="2027-01-02")
    double.offer("b", 250, "2027-08-01", 2, replaces="a", time="2027-02-02")
    assert not double.offer("c", 999, "2027-09-01", replaces="b", time="2027-03-02").accepted
    double.release("b", time="2027-04-02")
    double.record("d", 260, "2027-08-01", 2, replaces="b", time="2027-05-02")
    assert [learned(double, f"2027-0{month}-09") for month in (1, 3, 4, 5)] == [
        [("01-02", "07-01", 1, 100, False)],
        [("01-02", "08-01", 2, 250, False)],
        [("01-02", "08-01", 2, 250, True)],
        [("01-02", "08-01", 2, 260, False)],
    ]


def test_a_move_to_another_calendar_is_a_cancellation_in_this_one(clock):
    pools = Pools(now=clock)
    double, suite = (Calendar.open(pools, name, 1, rule="first_come") for name in ("double", "suite"))
    double.offer("a", 100, JULY)
    suite.offer("b", 200, JULY, replaces={"id": "a", "calendar": "double"})
    assert learned(double) + learned(suite) == [("01-15", "07-01", 1, 100, True), ("01-15", "07-01", 1, 200, False)]


def test_nights_slept_in_another_calendar_stay_that_ones(clock):
    pools = Pools(now=clock)
    double, suite = (Calendar.open(pools, name, 1, rule="first_come") for name in ("double", "suite"))
    double.offer("a", 300, JULY, 3)
    suite.offer("b", 500, "2027-07-02", 2, replaces={"id": "a", "calendar": "double"}, time="2027-07-02T10:00")
    assert learned(double) + learned(suite) == [("01-15", "07-01", 1, 100, False), ("07-02", "07-02", 2, 500, False)]


@pytest.mark.parametrize(
    ("change", "nights", "value"),
    [(None, 2, 200), ((220, JULY, 2), 2, 220), ((600, JULY, 6), 6, 600), ((450, "2027-07-03", 3), 5, 750)],
)
def test_a_stay_that_is_cut_short_or_made_longer_is_one_kept_stay(clock, change, nights, value):
    double = Calendar.open(Pools(now=clock), "double", 1, rule="first_come")
    double.offer("a", 400, JULY, 4)
    if change is None:
        double.release("a", time="2027-07-03T10:00")
    else:
        double.offer("b", *change, replaces="a", time="2027-07-03T10:00")
    assert learned(double) == [("01-15", "07-01", nights, value, False)]
    sold = [night.curve.at(0) for night in double.sales(JULY, "2027-07-07")]
    assert sold == [night.out for night in double.show(JULY, "2027-07-07").nights] == [1] * nights + [0] * (7 - nights)


def test_a_hold_that_was_never_confirmed_is_no_request(pools, clock):
    double = Calendar.open(pools, "double", 9, rule="first_come")
    for value, id in enumerate(("lapses", "given up", "kept", "cancelled")):
        double.offer(id, value, JULY, hold=60)
    for id in ("kept", "cancelled"):
        pools.confirm(id, calendar="double")
    for id in ("given up", "cancelled"):
        double.release(id)
    clock.now += 60
    assert [each[3:] for each in learned(double, None)] == [(2, False), (3, True)]


def test_a_recorded_booking_is_demand_at_its_own_time_and_a_walk_in_on_its_night(clock):
    double = Calendar.open(Pools(now=clock), "double", 1, rule="first_come", day_ends="05:00")
    double.record("ota", 90, JULY, time="2026-11-03", ref="x")
    assert double.offer("walk-in", 80, "2027-01-14", time="2027-01-15T00:30").accepted
    assert learned(double) == [("11-03", "07-01", 1, 90, False), ("01-14", "01-14", 1, 80, False)]


def test_one_guests_requests_share_a_ref(clock):
    double = Calendar.open(Pools(now=clock), "double", 0, rule="first_come")
    for id, ref in enumerate(("ann", "ann", "bob", None)):
        double.offer(id, 1, JULY, ref=ref)
    ann, again, bob, none = double.outlook("2027-02-01").stays.ref
    assert ann == again and len({ann, bob, 0}) == 3 and none == 0


@pytest.mark.parametrize("zone", ["America/Santiago", "Asia/Kathmandu"])
def test_times_are_those_of_the_wall_clock_around_a_skipped_midnight(clock, zone):
    double = Calendar.open(Pools(now=clock), "double", 0, rule="first_come", timezone=zone)
    times = ["2026-09-03T23:15", "2026-09-05", "2026-09-05T23:59", "2026-09-06", "2026-09-06T09:00", "2026-09-09"]
    for time in times:
        double.offer(time, 1, JULY, time=time)
    assert double.outlook().stays.time.tolist() == [wall_days(datetime.fromisoformat(time)) for time in times]
