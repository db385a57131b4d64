"""Random histories with faults, against a model that shares no code with the product. tests/soak has longer ones."""

import itertools

import pytest

from firstk import Calendar
from firstk.core import changes
from firstk.ledger import is_postgres
from tests.support.simulation.faults import WRITES
from tests.support.simulation.runs import OPERATIONS, simulate

OUTCOMES = {
    *("above_threshold", "tie_won", "tie_lost", "below_threshold", "sold_out", "recorded"),
    *("booked", "held", "released", "expired", "replaced", "rejected"),
    *("conflict", "pool_paused", "capacity_below_out", "not_held", "not_accepted", "unknown_id", "unknown_pool"),
    *("night_past", "pool_archived", "excess", "upgrade", "slept", "archive", "feed_gap", "refit", "refit_superseded"),
}
IN_TRANSACTIONS = {"READ_COMMITTED", "REPEATABLE_READ", "SERIALIZABLE", "REPEATABLE_READ again", "SERIALIZABLE again"}


def check(location, seed, reach):
    """A run that never got to a case would prove nothing about it."""
    run = simulate(location, seed, faults=300, reach=reach)
    assert run.faults.counts.keys() >= set(itertools.product(WRITES, ["before", "in", "after", "overtaken"]))


def test_memory_agrees_with_the_model():
    check(None, 1, OUTCOMES)


def test_a_durable_ledger_agrees_with_the_model(location):
    check(location, 2, OUTCOMES | IN_TRANSACTIONS if is_postgres(location) else OUTCOMES)


def test_it_catches_a_change_that_is_judged_as_a_new_booking(monkeypatch):
    monkeypatch.setattr(changes, "_priced", lambda pools, booking, back, time: back)
    with pytest.raises(AssertionError, match=r"replaces.*and the model has"):
        simulate(None, seed=1, faults=1500)


def test_it_catches_a_ledger_that_stores_a_stay_night_by_night():
    def plant(ledger):
        append = ledger.append
        ledger.append = lambda steps: all(append([step]) for step in steps)

    with pytest.raises(AssertionError, match="and the model has"):
        simulate(None, seed=1, faults=1500, plant=plant)


def test_it_catches_a_refit_that_overwrites_a_later_one(monkeypatch):
    enact = Calendar.enact
    monkeypatch.setattr(Calendar, "enact", lambda self, at, _, prices: enact(self, at, self.outlook(at), prices))
    with pytest.raises(AssertionError, match="has overwritten"):
        simulate(None, seed=1, faults=1500)


@pytest.mark.parametrize(("archived", "symptom"), [(False, ""), (True, "late-.*'accepted'")])
def test_it_catches_an_old_snapshot_that_answers_or_outlives_an_archive(postgres, monkeypatch, archived, symptom):
    if archived:  # so that it comes sooner
        monkeypatch.setitem(OPERATIONS, "close", 8)
        monkeypatch.setitem(OPERATIONS, "archive", 5)

    def plant(ledger):
        is_current = ledger._is_current
        ledger._is_current = lambda session, scope, seen: (
            archived == any(state.summary.archived for state in ledger._states(session, scope.pools).values())
            or is_current(session, scope, seen)
        )

    with pytest.raises(AssertionError, match=f"(REPEATABLE_READ|SERIALIZABLE).*{symptom}.*and the model has"):
        simulate(postgres.new_database(), seed=1, faults=1500, plant=plant)


def test_it_catches_a_host_that_goes_by_its_own_clock(postgres):
    def plant(ledger):
        ledger._ahead, ledger._set_clock = 0.0, lambda db, asked: None

    with pytest.raises(AssertionError, match=r"and the model has|clock"):
        simulate(postgres.new_database(), seed=1, faults=1500, plant=plant)
