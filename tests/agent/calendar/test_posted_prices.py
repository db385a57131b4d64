from math import inf

from firstk import Calendar, Pools
from firstk.basics.times import day_number
from tests.agent.calendar.samples import TODAY, flat


def test_a_calendar_that_hears_no_refusals_knows_what_stood_on_each_day(pools, clock):
    double = Calendar.open(pools, "double", 1, accepted_only=True)
    flat(double, 50, "adaptive")
    double.set_floor(70, "2027-01-21")
    double.offer("sold", 60, "2027-01-20", time="2027-01-16")
    double.offer("refused", 10, "2027-01-22", time="2027-01-16")
    clock.now += 3 * 86_400
    flat(double, 90, "adaptive")
    clock.now += 86_400
    outlook = double.outlook()
    assert (outlook.stood.days - day_number(TODAY)).tolist() == [0, 1, 2, 3] and outlook.stays.value.tolist() == [60]
    from_the_20th = [table[0, 5 - day : 8 - day].tolist() for day, table in enumerate(outlook.stood.prices)]
    assert from_the_20th == [[50, 70, 50], [50, 70, 50], [inf, 70, 50], [inf, 90, 90]]


def test_one_that_hears_them_keeps_none(clock):
    double = Calendar.open(Pools(now=clock), "double", 1)
    clock.now += 3 * 86_400
    assert double.outlook().stood is None
