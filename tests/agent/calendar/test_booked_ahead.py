import numpy as np
import pytest

from firstk import Calendar, InputError, Pools
from firstk.basics.times import day_number
from firstk.calendar.demand.stays import Stays
from tests.agent.calendar.samples import TODAY, busy_year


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


def test_a_stay_may_fill_the_house_and_one_booked_later_is_not_entered(clock):
    today = day_number(TODAY)
    history = Stays.of([today - 9, today + 1], today + 5, 1)
    double = Calendar.open(Pools(now=clock), "double", 1, history=history, ids=["a", "b"], rule="first_come")
    assert [(night.out, night.arrivals) for night in double.show().nights if night.open] == [(1, 1)]
