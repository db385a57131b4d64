"""Random histories of a pool against a simple model, which shares no code with the product."""

import itertools

from hypothesis import settings
from hypothesis import strategies as hs
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from firstk import Allocator, FirstkError, Policy, audit, audit_export

ids = hs.sampled_from("abcdefgh")


class Model:
    def __init__(self):
        self.capacity, self.decided, self.units, self.ends = 2, {}, {}, {}

    def lapse(self, now):
        for id in [id for id, expiry in self.units.items() if expiry is not None and expiry <= now]:
            del self.units[id]
            self.ends[id] = "expired"

    def offer(self, id, value, expiry):
        if id in self.decided:
            return (self.decided[id][1], True) if self.decided[id][0] == value else "conflict"
        accepted = value >= 10 and len(self.units) < self.capacity
        self.decided[id] = (value, accepted, expiry is not None)
        if accepted:
            self.units[id] = expiry
        return accepted, False

    def refusal(self, id):
        return "unknown_id" if id not in self.decided else None if self.decided[id][1] else "not_accepted"

    def release(self, id):
        if id in self.units:
            del self.units[id]
            self.ends[id] = "released"
            return "released", False
        return self.refusal(id) or (self.ends[id], True)

    def confirm(self, id):
        if self.refusal(id) or not self.decided[id][2] or id in self.ends:
            return self.refusal(id) or (self.ends[id] if self.decided[id][2] else "not_held")
        repeat, self.units[id] = self.units[id] is None, None
        return "confirmed", repeat


def outcome(call, *arguments, **options):
    try:
        answer = call(*arguments, **options)
    except FirstkError as error:
        return error.code
    return getattr(answer, "status", getattr(answer, "accepted", None)), getattr(answer, "repeat", None)


def test_pools_agree_with_the_model(ledger, clock):
    names = itertools.count()

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.pool, self.model = f"pool-{next(names)}", Model()
            # Two allocators, so that each often acts on what it knew before the other wrote.
            self.allocators = [Allocator(Policy(2, 10), ledger, self.pool, now=clock) for _ in range(2)]

        @rule(who=hs.booleans(), id=ids, value=hs.sampled_from([5, 10, 20]), hold=hs.sampled_from([None, 10, 30]))
        def offer(self, who, id, value, hold):
            expected = self.model.offer(id, value, hold and clock.now + hold)
            assert outcome(self.allocators[who].offer, id, value, hold=hold) == expected

        @rule(who=hs.booleans(), id=ids, action=hs.sampled_from(["release", "confirm"]))
        def settle(self, who, id, action):
            assert outcome(getattr(self.allocators[who], action), id) == getattr(self.model, action)(id)

        @rule(who=hs.booleans(), seconds=hs.sampled_from([5, 10, 25]), id=ids)
        def wait_and_offer(self, who, seconds, id):
            clock.now += seconds
            self.model.lapse(clock.now)
            self.offer(who, id, 20, None)

        @rule(who=hs.booleans(), capacity=hs.integers(1, 5))
        def resize(self, who, capacity):
            fits = capacity >= len(self.model.units)
            assert (outcome(self.allocators[who].resize, capacity) != "capacity_below_out") == fits
            self.model.capacity = capacity if fits else self.model.capacity

        @rule(who=hs.booleans())
        def reopen(self, who):
            self.allocators[who] = Allocator(Policy(2, 10), ledger, self.pool, now=clock)

        @invariant()
        def counts_agree(self):
            status, model = self.allocators[0].status(), self.model
            held = sum(expiry is not None for expiry in model.units.values())
            assert (status.capacity, status.out, status.held) == (model.capacity, len(model.units), held)
            assert (status.arrivals, status.returned) == (len(model.decided), len(model.ends))

        def teardown(self):
            clock.now += 100
            self.allocators[1].close_pool()
            assert audit(ledger, self.pool)[0].ok and audit_export(self.allocators[0].export())[0].ok

    run_state_machine_as_test(Machine, settings=settings(max_examples=40, stateful_step_count=40))
