from datetime import date

import pytest

from firstk import Calendar, Pools, open_ledger
from firstk.policy import Policy, Schedule
from firstk.policy.tables import Pace, Table
from tests.agent.calendar.samples import JULY, TODAY


def test_a_price_is_what_an_offer_would_meet_on_the_night_itself(clock):
    double = Calendar.open(Pools(now=clock), "double", 1)
    falling = Schedule("date", Table([0, 20 * 3600], [1], [[[100]], [[40]]]), Pace(range(2)))
    double.pause(JULY)
    double.resume(JULY)
    double.pools.reprice(f"double/{JULY}", Policy(1, 100, rule="adaptive", schedule=falling))
    shown = [double.show(JULY, JULY, at=at).nights[0].price for at in ("2027-06-30T23:00", "2027-07-01T20:00")]
    assert shown == [100, 40] and double.offer("a", 0, JULY, time="2027-07-01T20:00").price == 40


def test_a_calendar_played_through_the_past_shows_from_then(clock):
    status = Calendar.open(Pools(now=clock), "double", 3, as_of="2026-03-01").show()
    assert status.nights[0].night == date(2026, 3, 1) and not status.prices_in_future


@pytest.mark.parametrize(("ahead", "as_of"), [(90 * 86_400, None), (0, "2027-04-01"), (90 * 86_400, "2027-01-15")])
def test_prices_dated_in_the_future_are_flagged_and_move_no_view(clock, ahead, as_of):
    pools = Pools(now=clock)
    Calendar.open(Pools(pools.ledger, now=lambda: clock.now + ahead), "double", 3, as_of=as_of)
    double = Calendar(pools, "double")
    assert double.show().nights[0].night == min(double.hurdles()) == TODAY
    assert double.status().prices_in_future and "in the future" in double.status().notes[-1]
    double.refit()
    assert not double.status().prices_in_future


def test_a_hold_that_has_run_out_is_not_sold_to_one_who_only_reads(tmp_path, clock):
    with Pools(tmp_path / "l.db", now=clock) as pools:
        double = Calendar.open(pools, "double", 2, rule="first_come")
        double.offer("a", 1, JULY, quantity=2, hold=10)
        double.resize(1, JULY, force=True)
    clock.now += 11
    with open_ledger(tmp_path / "l.db", read_only=True) as ledger:
        double = Calendar(Pools(ledger, now=clock), "double")
        assert double.show(JULY, JULY).nights[0].remaining == 1 and double.excesses() == {}
