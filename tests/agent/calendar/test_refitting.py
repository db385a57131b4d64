import subprocess
import sys
from datetime import UTC, datetime, timedelta

import attrs
import numpy as np
import pytest

from firstk import Calendar, ConflictError, InputError, Policy, Pools
from firstk.calendar.pricing import NightPrice, Prices
from tests.agent.calendar.samples import JULY, TODAY, busy_year, flat


@pytest.mark.parametrize(("rule", "price"), [("utilization", 10), ("static", 10), ("adaptive", 20)])
def test_a_static_threshold_stays_once_a_night_has_had_an_arrival(clock, rule, price):
    double = Calendar.open(Pools(now=clock), "double", 5, rule=rule)
    flat(double, 10, rule)
    double.offer("a", 1, JULY)
    double.resize(4, "2027-07-02")
    flat(double, 20, rule)
    assert [night.price for night in double.show(JULY, "2027-07-03").nights] == [price, 20, 20]
    assert double.show("2029-07-01").nights[0].price == 20
    double.configure(rule="first_come")
    assert double.offer("b", 1, JULY).accepted


def test_an_allowance_counts_on_the_threshold_that_is_fixed_for_its_night(clock):
    """A guest at 20 does not pay for a walk that costs 150, and one at 200 does."""
    year = busy_year()
    chance = np.random.default_rng(1).random((2, len(year)))
    gone = np.where(chance[0] < 0.2, year.start, np.inf)
    history = attrs.evolve(year, value=np.where(chance[1] < 0.6, 20.0, 200.0), cancelled=gone, tracked=gone > 0)
    allowances = []
    for threshold in (0, 100):
        double = Calendar.open(
            Pools(now=clock), "double", 2, rule="static", history=history, overbook=9, walk_cost=150, refit_every=0
        )
        flat(double, threshold, "static")
        double.offer("first", 200, TODAY + timedelta(70))
        double.refit()
        allowances.append(double.show(TODAY + timedelta(70)).nights[0].allowance)
    assert allowances[0] <= 1 < 3 <= allowances[1]


def test_a_night_over_its_allowance_sells_nothing_more_and_loses_no_booking(pools):
    double = Calendar.open(pools, "double", 1, overbook=2, walk_cost=400)
    flat(double, 0, "adaptive", allowance=2)
    assert [double.offer(id, 1, JULY).accepted for id in "abcd"] == [True, True, True, False]
    flat(double, 0, "adaptive", allowance=0)
    double.release("a")
    assert not double.offer("e", 1, JULY).accepted
    assert double.show(JULY).nights[0].out == 2
    double.release("b")
    assert double.offer("g", 1, JULY, replaces="c").accepted
    with pytest.raises(InputError, match="above the owner's limit"):
        flat(double, 0, "adaptive", allowance=3)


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


def test_the_last_open_night_is_repriced_however_far_ahead(clock):
    double, far = Calendar.open(Pools(now=clock), "double", 2), TODAY + timedelta(500)
    double.offer("a", 1, far)
    flat(double, 30, "adaptive")
    assert double.offer("b", 1, far).price == 30


def test_a_booking_made_while_a_refit_waits_for_its_lock_is_kept(pools, clock, monkeypatch):
    double, other = Calendar.open(pools, "double", 3), Calendar(Pools(pools.ledger, now=clock), "double")
    double.offer("a", 1, JULY)
    before_its_commit(monkeypatch, pools, lambda: other.offer("b", 1, JULY))
    flat(double, 30, "adaptive")
    assert [(each.out, each.price) for each in other.show(JULY, JULY).nights] == [(2, 30)]


@pytest.mark.parametrize("change", [{"rule": "first_come"}, {"history": busy_year().take(np.arange(9))}, {}])
def test_a_refit_commits_only_if_what_it_started_from_still_stands(pools, clock, change):
    double = Calendar.open(pools, "double", 3, rule="static")
    started, outlook = clock.now, double.outlook()
    clock.now += 1
    newer = double.configure(**change)
    with pytest.raises(ConflictError) as caught:
        double.enact(started, outlook, Prices([NightPrice(Policy(3, 99))] * len(outlook.nights)))
    assert caught.value.code == "refit_superseded" and double.last_refit == newer
    assert double.offer("a", 1, JULY).accepted


def before_its_commit(monkeypatch, pools, interruption):
    update = pools.desk.update

    def interrupted(*given):
        monkeypatch.setattr(pools.desk, "update", update)
        interruption()
        return update(*given)

    monkeypatch.setattr(pools.desk, "update", interrupted)


def test_a_refit_that_is_overtaken_starts_again_unless_it_knows_less(clock, monkeypatch):
    double = Calendar.open(Pools(now=clock), "double", 3)
    before_its_commit(monkeypatch, double.pools, lambda: double.configure(rule="first_come"))
    double.refit()
    assert double.show(JULY, JULY).nights[0].rule == "first_come"
    clock.now += 1
    before_its_commit(monkeypatch, double.pools, double.refit)
    with pytest.raises(ConflictError, match="was dropped"):
        double.refit("2027-01-01")


def test_a_night_that_opens_while_a_refit_commits_gets_its_prices(pools, clock, monkeypatch):
    double, other = Calendar.open(pools, "double", 3), Calendar(Pools(pools.ledger, now=clock), "double")
    before_its_commit(monkeypatch, pools, lambda: other.offer("a", 1, JULY))
    flat(double, 30, "adaptive")
    assert other.offer("b", 1, JULY).price == 30


def test_allowances_count_on_the_real_interval_and_fall_when_refits_stop(clock):
    double = Calendar.open(Pools(now=clock), "double", 1, overbook=2, walk_risk=0.05, refit_every=3)
    assert (double.outlook().days_to_next_refit, double.outlook().walk_risk) == (3, 0.05)
    flat(double, 0, "adaptive", allowance=2)
    double.offer("a", 1, JULY)
    clock.now += 3.5 * 86_400
    assert [each.remaining for each in double.show(JULY, "2027-07-02").nights] == [2, 3]
    clock.now += 86_400
    status = double.show(JULY, "2027-07-02")
    assert [each.remaining for each in status.nights] == [0, 1] and not double.offer("b", 1, JULY).accepted
    assert status.prices_stale and "no night is overbooked" in status.notes[-1]
    assert double.refit(every_days=0).every == 0 and double.outlook().days_to_next_refit == np.inf
