"""Parties, stays and changes, on every ledger."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from firstk import (
    Allocator,
    Arrival,
    ConflictError,
    HoldExpiredError,
    InputError,
    NotFoundError,
    Policy,
    PoolPausedError,
    Pools,
    Quote,
    Release,
    audit,
    audit_export,
)
from firstk.adapters import AsyncAllocator
from firstk.core.answers import reply_from
from firstk.core.requests import as_request, to_mapping
from firstk.policy import Schedule

AB, BC = {"a": 1, "b": 1}, {"b": 1, "c": 1}


@pytest.fixture
def pools(ledger, clock):
    pools = Pools(ledger, now=clock)
    for name, threshold in zip("abc", (10, 20, 30), strict=True):
        pools.open(name, Policy(2, threshold))
    yield pools
    assert [verdict.problem for verdict in audit(ledger) if not verdict.ok] == []


def left(pools):
    return [pools[name].remaining for name in "abc"]


def records(pools):
    return sum(state.seq for state in pools.ledger.states().values())


def test_a_booking_has_all_its_units_or_none(pools):
    cheap = pools.offer("cheap", 49.99, uses={"b": 2, "a": 1})
    assert (cheap.state, cheap.price, cheap.prices, left(pools)) == ("rejected", 50, {"a": 10, "b": 40}, [2, 2, 2])
    assert pools.offer("party", 50, uses={"b": 2, "a": 1}).state == "booked"
    late = pools.offer("late", 999, uses=BC)
    assert (late.reason, late.price, late.prices, left(pools)) == ("sold_out", None, {"b": None, "c": 30}, [1, 0, 2])
    status = pools["b"].status()
    assert (status.arrivals, status.accepted, status.rejected, status.out) == (3, 1, 2, 2)
    assert pools.release("party", "b").state == pools.offer("party", 50, uses={"a": 1, "b": 2}).state == "released"
    assert pools["a"].release("party").repeat and left(pools) == [2, 2, 2]


def test_a_party_pays_for_each_unit_that_it_takes():
    table = {"times": [0], "expected": [0], "units": [1, 2, 3], "paces": [1], "prices": [[[90, 50, 20]]]}
    allocator = Allocator(Policy(3, 20, schedule=Schedule.from_dict({"clock": "count", **table})))
    assert [allocator.quote(units).price for units in (1, 2, 3, 4)] == [20, 70, 160, None]
    assert {Allocator(Policy(3, 33.1)).offer("a", value, quantity=3).reason for value in (99.3, 3 * 33.1)} == {
        "tie_won"
    }


def test_an_id_is_claimed_in_every_pool(pools):
    pools.offer("x", 100, uses=AB)
    for other in ({"uses": BC}, {"pool": "a"}, {"uses": {"a": 2, "b": 1}}, {"uses": AB, "replaces": "y"}):
        with pytest.raises(ConflictError, match="already decided"):
            pools.offer("x", 100, **other)
    assert records(pools) == 2 and pools.offer("x", 100, pool="c").state == "booked"


def test_a_hold_covers_the_whole_booking(pools, clock):
    assert (
        pools.offer("kept", 100, uses=AB, hold=60).state == pools.offer("slow", 100, uses=BC, hold=60).state == "held"
    )
    assert [hold.id for hold in pools.holds("b")] == ["kept", "slow"]
    assert pools.confirm("kept", "b").state == pools.lookup("kept", "a").state == "booked"
    clock.now += 60
    before = records(pools)
    assert (pools.lookup("slow", "b").state, pools.holds("c"), pools.quote(BC).remaining) == (
        "expired",
        [],
        {"b": 1, "c": 2},
    )
    assert records(pools) == before
    assert pools.offer("next", 100, pool="c").remaining == 1 and pools.ledger.state("b").remaining == 1
    again = pools.offer("slow", 100, uses=BC, hold=60)
    assert (again.accepted, again.repeat, again.state) == (True, True, "expired")


def test_an_extension_is_safe_to_retry(pools, clock):
    start = clock.now
    pools.offer("x", 100, uses=AB, hold=60)

    def extend(after, hold):
        clock.now = start + after
        receipt = pools.extend("x", hold, "b")
        return receipt.expires_at.timestamp() - start, receipt.repeat

    assert [extend(50, 600), extend(55, 600), extend(56, 5), extend(350, 600), extend(500, 600)] == [
        (650, False), (650, True), (650, True), (950, False), (950, True),
    ]  # fmt: skip
    assert pools.lookup("x", "a").expires_at.timestamp() == start + 950
    with pytest.raises(HoldExpiredError):
        extend(950, 600)
    assert left(pools) == [2, 2, 2]


def test_a_change_is_one_step(pools):
    pools.offer("old", 100, uses={"a": 1, "b": 2})
    old = {"id": "old", "pool": "a"}
    assert pools.quote(BC, replaces=old).price == 50 and not pools.quote(BC).available
    assert pools.offer("mean", 49, uses=BC, replaces=old).reason == "below_threshold"
    assert (pools.lookup("old", "b").state, left(pools)) == ("booked", [1, 0, 2])
    assert [pools.offer("new", 50, uses=BC, replaces=old).repeat for _ in range(2)] == [False, True]
    with pytest.raises(ConflictError, match='another "replaces"'):
        pools.offer("new", 50, uses=BC, replaces="mean")
    replaced = pools.lookup("old", "a")
    assert (replaced.state, replaced.replaced_by["id"], left(pools)) == ("replaced", "new", [2, 1, 1])
    assert pools.release("old", "a").state == "replaced" and left(pools) == [2, 1, 1]
    for gone, code in (("old", "replaced"), ("mean", "not_accepted"), ("nobody", "unknown_id")):
        with pytest.raises((ConflictError, NotFoundError)) as caught:
            pools["b"].offer("again", 100, replaces=gone)
        assert caught.value.code == code


def test_a_paused_pool_takes_releases_and_stores_no_offer(pools):
    pools.offer("x", 100, uses=AB)
    assert pools["b"].pause().paused and pools["b"].pause().seq == 2
    with pytest.raises(PoolPausedError):
        pools.offer("y", 100, uses=AB)
    assert pools.offer("x", 100, uses=AB).repeat and pools.release("x", "a").state == "released"
    pools["b"].resume()
    assert not pools.offer("y", 100, uses=AB).repeat
    assert pools["c"].resize(0).capacity == 0 and pools.offer("z", 100, pool="c").reason == "sold_out"


def test_a_repricing_and_a_floor_reach_every_process(pools, ledger):
    other = Allocator(None, ledger, "a")
    assert other.offer("first", 15).accepted
    pools.reprice("a", Policy(2, 40, guarantee=0.7))
    assert (other.offer("second", 15).price, other.policy.guarantee, other.status().repriced) == (40, None, True)
    with pytest.raises(ConflictError, match="repriced"):
        Allocator(Policy(2, 10), ledger, "a")
    pools["a"].set_floor(70)
    pools.reprice("a", Policy(2, 5))
    assert other.quote().price == 70 and pools["a"].set_floor(0).floor == 0 and other.quote().price == 5


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        *[({"uses": each}, "invalid_uses") for each in ({}, [], {"a": 0}, {"a": 1.5}, {"a": 10**18}, {"": 1})],
        ({"uses": {str(name): 1 for name in range(129)}}, "invalid_uses"),
        ({"uses": AB, "quantity": 2}, "invalid_uses"),
        ({"uses": {"a": 1, "nowhere": 1}}, "unknown_pool"),
        *[({"pool": "a", "replaces": each}, "invalid_replaces") for each in ({}, [], "x")],
        ({"pool": "a", "action": "extend"}, "invalid_hold"),
        ({"pool": "a", "action": "release", "quantity": 2}, "invalid_quantity"),
        ({"calendar": "nowhere", "start": "2027-07-01"}, "unknown_calendar"),
    ],
)
def test_bad_input_stores_nothing_in_any_pool(fields, code):
    pools = Pools()
    for name in "ab":
        pools.open(name, Policy(2, 0))
    bad, good = pools.apply([{"id": "x", "value": 100, **fields}, {"id": "y", "value": 1, "pool": "b"}])
    assert (bad.code, bad.id, good.seq, records(pools)) == (code, "x", 1, 1)


def test_a_batch_sees_what_an_earlier_request_freed_elsewhere(pools):
    pools.offer("x", 100, uses={"a": 1, "c": 2})
    answers = pools.apply(
        [Arrival("y", 99, pool="c"), Release("x", pool="a"), Arrival("z", 99, pool="c"), Quote(pool="c")]
    )
    assert [each.state for each in answers[:3]] == ["rejected", "released", "booked"] and answers[3].remaining == {
        "c": 1
    }


def test_threads_that_name_pools_in_any_order_sell_exactly_what_there_is(ledger):
    names = ["a", "b", "c"]
    for name in names:
        Allocator(Policy(20, 0), ledger, name)

    def work(turn):
        uses = dict.fromkeys(names[turn % 3 :] + names[: turn % 3], 1)
        return Pools(ledger).offer(str(turn), 1, uses=uses, hold=600 if turn % 2 else None).accepted

    with ThreadPoolExecutor(6) as threads:
        assert sum(threads.map(work, range(60))) == 20
    assert all(verdict.ok for verdict in audit(ledger))


def test_subscribers_hear_a_booking_once_and_each_pool_that_sells_out(pools):
    heard, in_b, sold_out = [], [], []
    pools.on_decision(heard.append)
    pools["b"].on_decision(in_b.append)
    pools.on_sold_out(sold_out.append)
    decision = pools.offer("x", 500, uses={"a": 1, "b": 2, "c": 2})
    assert heard == [decision] and [each.pool for each in (*in_b, *sold_out)] == ["b", "b", "c"]


def test_asyncio_keeps_the_order_of_requests_whose_pools_meet(pools):
    async def main():
        async with AsyncAllocator(pools) as desk:
            requests = [
                Arrival("p", 99, pool="c", quantity=2), Release("p", pool="c"), Arrival("x", 99, uses={"b": 2, "c": 1}),
                Release("x", pool="c"), Arrival("y", 99, pool="b", hold=60),
            ]  # fmt: skip
            answers = await asyncio.gather(*map(desk.ask, requests))
            assert [each.state for each in answers] == ["booked", "released", "booked", "released", "held"]
            assert (await desk.extend("y", 600, pool="b")).status == "extended"
            assert [each.id for each in await desk.holds(pool="b")] == [(await desk.lookup("y", pool="b")).id]
            assert (await desk.quote(uses=AB)).price == 30

    asyncio.run(main())


def test_requests_and_answers_survive_the_wire():
    pools = Pools()
    for name in "ab":
        pools.open(name, Policy(3, 0))
    requests = [
        {"id": "x", "value": 5, "uses": {"a": 2, "b": 1}, "hold": 60, "time": "2027-07-01T09:00:00Z"},
        {"id": "x", "action": "extend", "hold": 600, "pool": "a"},
        {"action": "holds", "pool": "b"},
        {"id": "y", "value": 5, "pool": "b", "replaces": {"id": "x", "pool": "a"}},
        {"id": "x", "action": "lookup", "pool": "b"},
        {"action": "quote", "pool": "a", "quantity": 9},
    ]
    for request, answer in zip(map(as_request, requests), pools.apply(requests), strict=True):
        assert as_request(json.loads(json.dumps(to_mapping(request)))) == request
        assert reply_from(json.loads(json.dumps(answer.to_dict()))) == answer


def test_an_allocator_keeps_to_its_pool():
    with pytest.raises(InputError, match="the request is for 'b'"):
        Allocator(Policy(1, 0), pool="a").offer_many([Arrival("x", 1, uses=AB)])


def test_the_audit_holds_the_parts_of_a_booking_against_each_other(clock):
    def exports(released):
        pools = Pools(now=clock)
        for name in "ab":
            pools.open(name, Policy(2, 10, 0.5), seed="s")
        pools.apply([Arrival("x", 100, uses=AB), *(Arrival(f"tie-{i}", 20, uses=AB) for i in range(3))])
        pools.apply([Release("x", pool="a")] * released)
        return [list(pools[name].export()) for name in "ab" if pools.close_pool(name)]

    (a, b), (_, b_released) = exports(False), exports(True)
    assert all(verdict.ok for each in (a + b, a, b_released) for verdict in audit_export(each))
    assert [verdict.problem.split(": ")[0] for verdict in audit_export(a + b_released)] == ["id 'x'"] * 2


def test_a_floor_and_a_hold_count_each_unit_of_a_party():
    allocator = Allocator(Policy(5, 10))
    allocator.set_floor(15)
    refused, held = allocator.offer("a", 25, quantity=2), allocator.offer("b", 45, quantity=3, hold=600)
    assert (refused.state, refused.price, held.state, held.price) == ("rejected", 30, "held", 45)
    assert allocator.status().held == 3
