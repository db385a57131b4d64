import numpy as np

from firstk import Calendar, Pools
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
    over = Calendar.open(Pools(now=clock), "double", 2, exceptions={TODAY: 0}, **options)
    assert over.excesses() == {(TODAY, None): 1} and over.last_refit.requests == len(history)


def test_a_stay_may_fill_the_house_and_one_booked_later_is_not_entered(clock):
    today = day_number(TODAY)
    history = Stays.of([today - 9, today + 1], today + 5, 1)
    double = Calendar.open(Pools(now=clock), "double", 1, history=history, ids=["a", "b"], rule="first_come")
    assert [(night.out, night.arrivals) for night in double.show().nights if night.open] == [(1, 1)]


def test_a_cancellation_without_a_date_has_happened_and_a_dated_one_may_not_have(clock):
    today = day_number(TODAY)
    for cancelled, out in ((today + 5, 0), (today + 3, 1)):
        history = Stays.of([today - 9], today + 5, 1, cancelled=cancelled)
        double = Calendar.open(Pools(now=clock), "double", 1, history=history, ids=["a"], rule="first_come")
        assert double.show().nights[5].out == out
