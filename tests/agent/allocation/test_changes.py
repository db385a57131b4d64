"""Changes that are judged on the difference, records, and forced resizes, on every ledger."""

import json
import logging

import pytest

from firstk import Allocator, ConflictError, InputError, Policy, PoolClosedError, PoolPausedError, Pools, audit
from firstk.core.answers import reply_from
from firstk.core.requests import as_request, to_mapping
from firstk.policy import Schedule

AB = {"a": 1, "b": 1}


@pytest.fixture
def pools(audited):
    for name in "abc":
        audited.open(name, Policy(4, 90))
    return audited


def out(pools):
    return [pools[name].status().out for name in "abc"]


@pytest.mark.parametrize(
    "since",
    [
        lambda pool: pool.reprice(Policy(4, 150, 0.0)),
        lambda pool: pool.set_floor(150),
        lambda pool: pool.pause(),
        lambda pool: pool.resize(0, force=True),
    ],
    ids=["price", "floor", "pause", "over"],
)
def test_giving_back_is_never_refused(pools, since):
    pools["a"].offer("three", 297, quantity=3)
    since(pools["a"])
    assert pools["a"].quote(2, replaces="three").price == 0
    assert pools["a"].offer("two", 198, quantity=2, replaces="three").state == "booked"
    assert pools["a"].offer("free", 0, quantity=2, replaces="two").state == "booked" and out(pools) == [2, 0, 0]


def test_a_change_that_adds_is_judged_on_the_difference(pools):
    pools.offer("old", 198, uses=AB)
    for name, threshold in zip("abc", (500, 150, 170.1), strict=True):
        pools.reprice(name, Policy(4, threshold))
    pools["a"].pause()
    moved = {"uses": {"a": 1, "c": 1}, "replaces": "old"}
    assert pools.quote(**moved).price == 218.1  # 198 + 170.1 - 150
    assert pools.offer("mean", 218.09, **moved).state == "rejected" and out(pools) == [1, 1, 0]
    assert pools.offer("new", 218.1, **moved).state == "booked" and out(pools) == [1, 0, 1]
    with pytest.raises(PoolPausedError):
        pools.offer("more", 9999, uses={"a": 2}, replaces="new")


def test_only_added_units_need_room(pools):
    pools.offer("old", 500, uses=AB)
    pools["a"].resize(0, force=True)
    assert pools.offer("more", 9999, uses={"a": 2}, replaces="old").reason == "sold_out"
    assert pools.offer("longer", 590, uses={**AB, "c": 1}, replaces="old").price == 270
    assert (out(pools), pools["a"].status().excess) == ([1, 1, 1], 1)


def test_units_are_priced_as_the_next_ones_to_go_or_come(pools, clock):
    table = {"times": [0], "expected": [0], "units": [1, 2, 3], "paces": [1], "prices": [[[90, 50, 20]]]}
    pool = pools.open("falling", Policy(3, 20, schedule=Schedule.from_dict({"clock": "count", **table})))
    pools.offer("first", 110, uses={"a": 1, "falling": 1})
    pool.offer("second", 50, hold=60)
    pools.reprice("a", Policy(4, 500))
    assert pools.quote({"a": 1, "falling": 2}, replaces="first").price == 110 + 90
    assert pools.quote(AB, replaces="first").price == 110 + 90 - 50
    clock.now += 60
    assert pools.offer("moved", 999, uses=AB, replaces="first").price == 110 + 90 - 20


def test_units_that_come_back_to_a_pool_that_is_over_first_make_up_for_that(pools):
    table = {"times": [0], "expected": [0], "units": [1, 2, 3], "paces": [1], "prices": [[[90, 50, 20]]]}
    pool = pools.open("falling", Policy(3, 20, schedule=Schedule.from_dict({"clock": "count", **table})))
    pool.offer("three", 160, quantity=3)
    pool.resize(2, force=True)
    assert pools.offer("one", 999, uses={"a": 1, "falling": 1}, replaces="three").prices == {"a": 90, "falling": 50}


def test_where_lower_is_better_giving_back_passes_too():
    pool = Allocator(Policy(3, 10, lower_is_better=True))
    pool.offer("two", 19, quantity=2)
    assert [pool.offer(id, 31, quantity=units, replaces="two").accepted for id, units in (("x", 3), ("y", 1))] == [
        False, True,
    ]  # fmt: skip


def test_every_answer_about_a_replaced_id_names_the_booking_that_stands(pools, ledger):
    pools.offer("1", 100, pool="a", hold=60)
    for old, new, pool in (("1", "2", "b"), ("2", "3", "c"), ("3", "4", "b")):
        pools.offer(new, 100, pool=pool, replaces={"id": old, "pool": pools.lookup(old, "abc"[int(old) - 1]).pool})
    other = Pools(ledger)
    answers = [other.release("1", "a"), other.lookup("1", "a"), other.offer("1", 100, pool="a")]
    assert [(each.state, each.to_dict()["replaced_by"]) for each in answers] == [
        ("replaced", {"id": "4", "pool": "b"})
    ] * 3
    for request in ({"action": "confirm", "id": "1"}, {"id": "5", "value": 100, "replaces": "1"}):
        assert "id '4'" in str(other.apply([{**request, "pool": "a"}])[0])


def test_a_booking_is_released_and_changed_around_a_closed_pool(pools):
    for id in "xy":
        pools.offer(id, 300, uses={**AB, "c": 1})
    pools.close_pool("a")
    assert [pools.release("x", "a").repeat for _ in range(2)] == [False, True]
    assert pools.lookup("x", "a").state == pools.offer("x", 300, uses={**AB, "c": 1}).state == "released"
    assert [pools.offer("z", 200, uses=AB, replaces="y").repeat for _ in range(2)] == [False, True]
    assert pools.lookup("y", "a").replaced_by["id"] == "z" and out(pools) == [2, 1, 0]
    pools.close_pool("b")
    with pytest.raises(PoolClosedError):
        pools.release("z", "b")


@pytest.mark.parametrize(
    "part", [{"quantity": 1}, {"nights": 1}, {"uses": {"a": 2}}, {"value": 100}, {"replaces": "y"}, {"quantity": 2}]
)
@pytest.mark.parametrize("action", ["release", "confirm"])
def test_a_part_of_a_booking_cannot_be_released(action, part):
    pools = Pools()
    for name in "ab":
        pools.open(name, Policy(4, 0))
    offer = {"id": "x", "value": 400, "uses": {"a": 2, "b": 2}, "hold": 60}
    _, refused, whole = pools.apply(
        [offer, {"action": action, "id": "x", "pool": "a", **part}, {**offer, "action": action}]
    )
    assert (refused.code, '"replaces"' in str(refused), whole.repeat) == (f"invalid_{min(part)}", True, False)


def test_an_answer_names_the_fields_that_had_no_effect():
    requests = [
        {"id": "x", "value": 1, "start": "2027-07-01", "nights": 3, "type": "web", "mine": 1},
        {"action": "quote", "value": 5, "hold": 60, "quantity": 1},
        {"action": "holds", "id": "x"},
        {"action": "lookup", "id": "x", "quantity": 3},
        {"action": "quote", "pool": "other", "uses": {"default": 1}},
        {"action": "release", "id": "x", "quantity": 1, "value": 1, "time": 0.5, "uses": {"default": 1}, "pool": []},
    ]
    answers = Allocator(Policy(1, 0)).apply(requests)
    assert [each.to_dict()["ignored"] for each in answers] == [
        ["nights", "start", "type"],
        ["hold", "value"],
        ["id"],
        ["quantity"],
        ["pool"],
        ["pool", "time"],
    ]
    for request, answer in zip(map(as_request, requests), answers, strict=True):
        assert as_request(json.loads(json.dumps(to_mapping(request)))) == request
        assert reply_from(json.loads(json.dumps(answer.to_dict()))) == answer


def test_a_record_passes_price_floor_pause_and_room(pools, ledger, caplog):
    pool = pools["a"]
    pool.offer("sold", 400, quantity=4)
    pool.set_floor(500)
    pool.pause()
    with caplog.at_level(logging.WARNING, "firstk"):
        answers = [pool.record("friend", 0, quantity=2) for _ in range(2)]
    assert [(each.state, each.reason, each.remaining, each.repeat) for each in answers] == [
        ("booked", "recorded", 0, False), ("booked", "recorded", 0, True),
    ]  # fmt: skip
    assert caplog.messages == ["event='over_capacity' pool='a' excess=2 out=6 capacity=4"]
    status = pool.resume()
    assert (status.excess, status.accepted, audit(ledger, "a")[0].excess) == (2, 2, 2)
    pool.offer("one", 0, replaces="friend")
    assert pool.offer("rich", 9999).reason == "sold_out" and pool.status().excess == 1
    assert pool.release("sold").remaining == 3 and pool.offer("later", 500).accepted


def test_a_record_keeps_to_what_was_decided_for_its_id(pools):
    pools.offer_many([{"id": "yes", "value": 100, "pool": "a"}, {"id": "no", "value": 1, "pool": "a"}])
    assert pools.record("yes", 100, pool="a").repeat
    for id, value in (("yes", 101), ("no", 1)):
        with pytest.raises(ConflictError):
            pools.record(id, value, pool="a")
    with pytest.raises(InputError) as caught:
        pools.record("bad", -1, pool="a")
    with pytest.raises(InputError, match="arrivals alone"):
        pools.offer_many([{"action": "record", "id": "smuggled", "value": 0, "pool": "a"}])
    assert caught.value.id == "bad" and out(pools) == [1, 0, 0]


def test_a_record_brings_back_a_booking_once(pools):
    pools.offer("x", 200, uses=AB)
    pools.release("x", "a")
    with pytest.raises(ConflictError, match="released"):
        pools.offer("offered", 200, uses=AB, replaces="x")
    assert pools.record("back", 200, uses=AB, replaces="x").state == "booked"
    with pytest.raises(ConflictError, match="id 'back'"):
        pools.record("twice", 200, uses=AB, replaces="x")
    assert pools.release("x", "b").replaced_by["id"] == "back" and out(pools) == [1, 1, 0]


def test_a_forced_resize_loses_no_booking(pools, caplog):
    pool = pools["a"]
    pool.offer_many((id, 100) for id in "xyz")
    with pytest.raises(ConflictError, match="--force"):
        pool.resize(1)
    with caplog.at_level(logging.WARNING, "firstk"):
        status = pool.resize(1, force=True)
    assert (status.capacity, status.out, status.remaining, status.excess, len(caplog.messages)) == (1, 3, 0, 2, 1)
    assert [(pool.release(id).remaining, pool.offer(f"after {id}", 100).accepted) for id in "xyz"] == [
        (0, False), (0, False), (1, True),
    ]  # fmt: skip
