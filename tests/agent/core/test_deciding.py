"""The pure decision and the transitions, with prices small enough to add up by hand."""

import pytest

from firstk import ConflictError, InputError, Policy
from firstk.core import transitions
from firstk.core.deciding import Booking, decide, offered
from firstk.core.records import Change, Met, Particulars
from firstk.core.state import Terms
from firstk.policy import Schedule

TABLE = {"times": [0], "expected": [0], "units": [1, 2, 3], "paces": [1], "prices": [[[90, 50, 20]]]}
FALLING = Policy(3, 20, schedule=Schedule.from_dict({"clock": "count", **TABLE}))


def opened(policy, name="a"):
    return transitions.open_pool(Terms(name, policy, "seed"), None, 0.0)


def sold(pool, units):
    return decide({"a": pool}, Booking("x", 1000.0, {"a": units}, units), 0.0)[0]


def test_a_schedule_learns_the_value_of_one_unit_of_the_whole_booking():
    level = {"trend": [0], "precision": [1], "loading": [0]}
    policy = Policy(3, 20, schedule=Schedule.from_dict({"clock": "count", **TABLE, **level}))
    pools = {name: opened(policy, name) for name in "ab"}
    steps = decide(pools, Booking("x", 3.0, {"a": 1, "b": 2}, 3), 0.0)
    assert [step.state.learned[4:] for step in steps] == [(0.0, 1.0)] * 2  # log(3 / 3), with a weight of 1


def test_values_and_ranks_are_not_added_up():
    pools = {"a": opened(Policy(1, 5)), "b": opened(Policy(1, 5, lower_is_better=True), "b")}
    with pytest.raises(InputError, match="lower_is_better"):
        decide(pools, Booking("x", 9.0, {"a": 1, "b": 1}, 2), 0.0)


def test_an_allowance_covers_a_lower_capacity_and_keeps_to_its_limit():
    pool = sold(transitions.allow(opened(Policy(3, 0)), 2, 2, 0.0), 3)
    assert transitions.resize(pool, 1, 0.0).state.remaining == 0
    with pytest.raises(ConflictError, match="3 units are out"):
        transitions.resize(pool, 0, 0.0)
    with pytest.raises(InputError, match="limit of 2"):
        transitions.allow(pool, 3, 2, 0.0)


def test_a_pool_that_is_over_has_room_for_the_units_that_a_booking_keeps_and_no_more():
    over = transitions.resize(sold(opened(FALLING), 3), 1, 0.0, force=True)
    change = Booking("y", 0.0, {"a": 1}, 1, told=Particulars(change=Change(0.0, {"a": Met(2, 0, None)})))
    assert [offered(over, units, change, 0.0).price for units in (1, 2, 3)] == [90, 50 + 90, None]


def test_a_new_schedule_counts_arrivals_and_no_other_record():
    pool = transitions.set_floor(sold(opened(FALLING), 1), 5.0, 0.0)
    assert transitions.reprice(pool, FALLING, 0.0).state.learned[0] == 1
