from datetime import date

import pytest

from firstk import Calendar, Pools
from firstk.policy import Policy, Schedule
from firstk.policy.tables import Pace, Table
from tests.agent.calendar.samples import JULY


def test_a_price_is_what_an_offer_would_meet_on_the_night_itself(clock):
    double = Calendar.open(Pools(now=clock), "double", 1)
    falling = Schedule("date", Table([0, 20 * 3600], [1], [[[100]], [[40]]]), Pace(range(2)))
    double.pause(JULY)
    double.resume(JULY)
    double.pools.reprice(f"double/{JULY}", Policy(1, 100, rule="adaptive", schedule=falling))
    shown = [double.show(JULY, JULY, at=at).nights[0].price for at in ("2027-06-30T23:00", "2027-07-01T20:00")]
    assert shown == [100, 40] and double.offer("a", 0, JULY, time="2027-07-01T20:00").price == 40


@pytest.mark.parametrize("as_of", [date(2026, 3, 1), date(2028, 3, 1)])
def test_a_calendar_played_through_another_time_shows_from_then(clock, as_of):
    assert Calendar.open(Pools(now=clock), "double", 3, as_of=as_of).show().nights[0].night == as_of
