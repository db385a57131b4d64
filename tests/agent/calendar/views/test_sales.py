from datetime import date, timedelta

import numpy as np
import pytest

from firstk import Calendar, Pools, archive
from firstk.basics.times import day_number
from firstk.calendar.demand.stays import Stays

NIGHT = date(2027, 1, 30)


@pytest.fixture
def calendar(clock):
    """Of four rooms on NIGHT, "early" has two, and a third was booked and cancelled. "low" met a floor."""
    then = day_number(NIGHT) - 364
    history = Stays.of([then - days for days in (40, 20, 5)], then, 100, cancelled=[then - 2, np.inf, np.inf])
    calendar = Calendar.open(Pools(now=clock), "double", 4, history=history, rule="first_come")
    calendar.offer("early", 600, NIGHT, nights=2, quantity=2, time="2027-01-01T09:00")
    calendar.offer("gone", 90, NIGHT, time="2027-01-10T09:00")
    calendar.release("gone", time="2027-01-12T09:00")
    calendar.set_floor(120, NIGHT)
    clock.now += 60
    calendar.offer("low", 100, NIGHT)
    return calendar


def test_a_nights_sales_outlast_its_records(calendar, clock, tmp_path):
    (night,) = calendar.sales(NIGHT)
    assert [night.curve.at(days) for days in (30, 29, 20, 18, 0)] == [0, 2, 3, 2, 2]
    assert [night.earlier.at(days) for days in (41, 40, 20, 5, 2)] == [0, 1, 2, 3, 2]
    assert sum(move.money for move in night.moves) == 300 and night.demand.at(0) == 3
    assert [move.rate for move in night.moves if move.asked] == [150, 90, 100]
    calendar.offer("late", 130, NIGHT)
    (again,), (next_year,) = calendar.sales(NIGHT), calendar.sales(NIGHT + timedelta(364))
    assert again.curve.at(0) == 3 and next_year.earlier == again.curve
    clock.now += 30 * 86_400
    archive(calendar.pools, tmp_path / "old.jsonl", before="2027-02-05")
    (archived,) = calendar.sales(NIGHT)
    assert archived.curve == again.curve and sum(move.money for move in archived.moves) == 430


def test_a_nights_timeline(calendar):
    found = calendar.timeline(NIGHT)
    assert [(int(ahead), price) for ahead, price in found.prices] == [(28, 0), (19, 0), (14, 120), (14, 120)]
    assert [each.id for each in found.bookings] == ["early", "gone", "gone", "low"]
    assert [each.kind for each in found.changes] == ["open", "floor"]
