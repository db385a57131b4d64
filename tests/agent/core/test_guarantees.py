"""What a live pool says of its policy's claims."""

import logging

import pytest

from firstk import Allocator, Policy, audit
from firstk.policy.assurance import Assurance
from firstk.policy.drift import Passing

GROUNDS = Assurance(7, 0.95, ("Rounds are alike.",))
POLICY = Policy(100, 50, guarantee=0.9, assured=0.8, assurance=GROUNDS, passing=Passing(0.2, 0.2, 0.2))


def arrivals(count, every, first=0):
    return [(str(id), 40 if id % every else 60) for id in range(first, first + count)]


@pytest.mark.parametrize("together", [1, 5])
def test_a_stale_forecast_is_logged_once_before_the_pool_sells_out(caplog, together):
    pool, coming = Allocator(POLICY), arrivals(160, 2)
    with caplog.at_level(logging.WARNING, "firstk"):
        for first in range(0, len(coming), together):
            pool.offer(*coming[first]) if together == 1 else pool.offer_many(coming[first : first + together])
        assert (
            len(caplog.messages) == 1 and "event='forecast_stale' pool='default' direction='too_often'" in caplog.text
        )
        status = pool.status()
    assert (status.remaining, status.drift.verdict, status.drift.passed, len(caplog.messages)) == (
        20,
        "too_often",
        80,
        1,
    )


def test_those_who_come_to_a_full_pool_are_not_counted(ledger):
    pool = Allocator(POLICY, ledger)
    pool.offer_many(arrivals(496, 5))
    pool.offer_many(arrivals(400, 1, first=496))
    status = pool.status()
    assert (status.drift.verdict, status.drift.arrivals, status.drift.passed) == ("as_forecast", 496, 100)
    assert (status.assured, status.guarantee, status.assumptions) == (0.8, 0.9, GROUNDS.assumptions)
    assert audit(ledger)[0].ok


@pytest.mark.parametrize(
    ("event", "verdict"),
    [
        (lambda pool: pool.offer("party", 1, quantity=2), "cannot_judge"),
        (lambda pool: pool.offer("change", 60, replaces="0"), "cannot_judge"),
        (lambda pool: pool.record("channel", 60), "cannot_judge"),
        (lambda pool: (pool.set_floor(70), pool.set_floor(0)), "cannot_judge"),
        (lambda pool: pool.reprice(Policy(100, 55)), "cannot_judge"),
        (lambda pool: pool.resize(120), "as_forecast"),
        (lambda pool: pool.release("0"), "as_forecast"),
    ],
)
def test_nothing_is_assured_of_a_pool_that_has_had_what_the_proofs_exclude(event, verdict):
    pool = Allocator(POLICY)
    pool.offer_many(arrivals(100, 5))
    event(pool)
    status = pool.status()
    assert (status.assured, status.guarantee, status.drift.verdict) == (None, None, verdict)
    assert status.assured_text.startswith("No share is assured, since") and audit(pool.ledger)[0].ok
