"""Bookings that take one of several sets of pools, on every ledger."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from firstk import Allocator, ConflictError, Policy, PoolPausedError, Pools, Recording, audit, audit_export
from firstk.core.answers import reply_from
from firstk.core.requests import as_request, to_mapping
from firstk.ledger import MemoryLedger

CABINS = [{"economy": 1}, {"premium": 1}, {"business": 1}]


def opened(pools):
    for name, threshold in (("economy", 50), ("premium", 50), ("business", 40)):
        pools.open(name, Policy(1, threshold), seed="s")
    return pools


@pytest.fixture
def pools(audited):
    return opened(audited)


def test_the_cheapest_with_room_is_judged_and_the_first_among_equals(pools):
    assert pools.quote(any_of=CABINS).uses == {"business": 1}
    answers = [pools.offer(str(turn), value, any_of=CABINS) for turn, value in enumerate([39, 45, 45, 50, 50, 999])]
    assert [(each.reason, *each.uses, each.price) for each in answers] == [
        ("below_threshold", "business", 40), ("above_threshold", "business", 40), ("below_threshold", "economy", 50),
        ("tie_won", "economy", 50), ("tie_won", "premium", 50), ("sold_out", "economy", None),
    ]  # fmt: skip
    assert [(each.arrivals, each.accepted) for each in pools.statuses()] == [(3, 1), (1, 1), (2, 1)]


def test_no_retry_takes_a_second_alternative_and_any_pool_names_the_booking(pools, ledger, clock):
    first, other = pools.offer("x", 99, any_of=CABINS, hold=60), Pools(ledger, now=clock)
    assert other.offer("x", 99, any_of=CABINS).to_dict() == {**first.to_dict(), "repeat": True}
    for wanted in ({"any_of": CABINS[:2]}, {"pool": "economy"}, {"pool": "business"}):
        with pytest.raises(ConflictError):
            other.offer("x", 99, **wanted)
    assert other.confirm("x", "economy").pool == other.lookup("x", "premium").pool == "business"
    (receipt,) = other.apply([{"action": "release", "id": "x", "any_of": CABINS}])
    assert receipt.state == pools.offer("x", 99, any_of=CABINS).state == "released"
    assert [each.remaining for each in pools.statuses()] == [1, 1, 1]


def test_racing_retries_take_one_unit(pools, ledger, clock):
    with ThreadPoolExecutor(6) as threads:
        answers = list(threads.map(lambda _: Pools(ledger, now=clock).offer("x", 99, any_of=CABINS), range(6)))
    assert sum(not each.repeat for each in answers) == sum(each.out for each in pools.statuses()) == 1


def test_alternatives_may_share_pools(pools):
    pools["economy"].resize(3)
    either = [{"economy": 3}, {"economy": 1, "business": 2}, {"economy": 2, "business": 1}]
    assert pools.offer("x", 140, any_of=either).uses == either[2]


def test_a_paused_or_closed_alternative_is_passed_by(pools):
    pools.close_pool("business")
    pools["economy"].pause()
    assert pools.offer("x", 99, any_of=CABINS).uses == {"premium": 1}
    with pytest.raises(PoolPausedError):
        pools.offer("y", 99, any_of=CABINS)
    assert pools.record("y", 0, any_of=CABINS).uses == {"economy": 1}
    assert pools.record("z", 0, any_of=CABINS).uses == {"economy": 1} and pools["economy"].status().excess == 1


def test_a_change_that_could_keep_its_units_passes_with_the_cheapest(pools):
    pools.offer("x", 50, pool="premium")
    pools.reprice("economy", Policy(1, 50, 0.0))
    same = pools.offer("same", 1, any_of=CABINS[1::-1], replaces="x")
    down = pools.offer("down", 0, any_of=CABINS[:2], replaces="same")
    assert (same.uses, down.uses, down.state, pools["premium"].remaining) == (CABINS[1], CABINS[0], "booked", 1)
    pools["premium"].set_floor(70)
    assert pools.offer("up", 19, any_of=CABINS[1:2], replaces={"id": "down", "pool": "economy"}).price == 70 - 50


def test_a_change_within_what_it_has_passes_though_a_pool_is_closed(pools):
    either = [{"business": 1, "economy": 2}, {"business": 1, "premium": 1}]
    pools.offer("x", 99, any_of=either)
    pools.close_pool("business")
    assert pools.offer("y", 1, any_of=either, replaces="x").uses == either[1]
    assert pools.offer("z", 99, any_of=[either[0], {"economy": 1}], replaces="y").uses == {"economy": 1}


def test_subscribers_hear_it_once(pools):
    heard, in_economy = [], []
    pools.on_decision(heard.append)
    pools["economy"].on_decision(in_economy.append)
    assert [pools.offer("x", 99, any_of=CABINS)] == heard and not in_economy


@pytest.mark.parametrize(
    "fields",
    [
        *[{"any_of": each} for each in ([], {"economy": 1}, "economy", [{}], [{"economy": 0}], [["economy"]])],
        {"any_of": [{"economy": 1}] * 17},
        {"any_of": [{f"{each}-{pool}": 1 for pool in range(65)} for each in range(2)]},
        *[{"any_of": CABINS, **more} for more in ({"quantity": 2}, {"uses": CABINS[0]}, {"calendar": "h"})],
    ],
)
def test_bad_alternatives_store_nothing(fields):
    pools = opened(Pools())
    (error,) = pools.apply([{"id": "x", "value": 99, **fields}])
    assert error.code == "invalid_any_of" and not any(each.seq for each in pools.statuses())


def test_an_allocator_keeps_alternatives_to_its_pool():
    (error,) = Allocator(Policy(1, 0), pool="economy").apply([{"id": "x", "value": 1, "any_of": CABINS}])
    assert error.code == "invalid_pool"


def test_they_survive_the_wire():
    requests = [Recording("x", 0, any_of=CABINS), as_request({"action": "quote", "any_of": CABINS})]
    for request, answer in zip(requests, opened(Pools()).apply(requests), strict=True):
        assert as_request(json.loads(json.dumps(to_mapping(request)))) == request
        assert reply_from(json.loads(json.dumps(answer.to_dict()))) == answer


def forged(pools, lie, request):
    """The problems that audits find once a request was decided on a false view of one pool."""
    view = opened(Pools(MemoryLedger(), now=pools.desk.now))
    for each, changes in ((pools, lie[0]), (view, lie[1])):
        changes(each)
    before = {name: state.seq for name, state in view.ledger.states().items()}
    view.apply([request])
    for name, seq in before.items():
        if added := list(view.ledger.records(name, seq)):
            stored = pools.ledger._pools[name]
            for record in added:
                pools.ledger._store(name, record)
            stored.state = view.ledger.state(name)
    return " ".join(each.problem or "" for each in audit(pools.ledger))


def test_the_audit_recomputes_the_choice_and_the_difference(clock):
    def changed(floor):
        return lambda pools: (pools.offer("old", 50, pool="premium"), pools["premium"].set_floor(floor))

    floors = (lambda pools: pools["business"].set_floor(1)), (lambda pools: pools["business"].set_floor(60))
    offer = {"id": "x", "value": 99, "any_of": CABINS}
    assert "had the price 40.0 for it, and not 60.0" in forged(opened(Pools(now=clock)), floors, offer)
    change = {"id": "new", "value": 1, "pool": "economy", "replaces": {"id": "old", "pool": "premium"}}
    assert "had the price 50.0 for it" in forged(opened(Pools(now=clock)), (changed(1), changed(500)), change)


def test_the_audit_misses_no_claim_and_takes_absent_pools_as_stated(clock):
    def exports(wanted):
        pools = opened(Pools(now=clock))
        pools.apply([{"id": "x", "value": 99, "any_of": wanted}])
        return {name: list(pools[pools.close_pool(name).pool].export()) for name in pools.names()}

    whole, without = exports(CABINS), exports(CABINS[1:])
    assert all(audit_export(records)[0].ok for records in whole.values())
    assert "not claimed" in audit_export(whole["business"] + without["economy"])[0].problem
    assert "another story" in audit_export(whole["economy"] + without["business"])[0].problem
