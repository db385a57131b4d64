import asyncio
import contextlib
import threading

import pytest

from firstk import Allocator, Arrival, ConflictError, LedgerError, Policy, Pools
from firstk.adapters import AsyncAllocator, consume
from firstk.ledger import MemoryLedger


class GatedLedger(MemoryLedger):
    """Counts commits, and holds those of the default pool until the gate opens."""

    def __init__(self):
        super().__init__()
        self.gate, self.entered, self.commits = threading.Event(), threading.Event(), []

    def append(self, steps):
        if steps[0].terms.pool == "default":
            self.entered.set()
            assert self.gate.wait(60)
        self.commits.append(len(steps))
        return super().append(steps)


@pytest.fixture
def gated():
    return Allocator(Policy(5, 0), GatedLedger())


def test_waiting_offers_share_a_commit_and_other_pools_go_on(gated):
    async def main():
        pools = Pools(gated.ledger)
        pools.open("other", gated.policy)
        async with AsyncAllocator(pools) as allocator:
            lone = asyncio.create_task(allocator.offer("lone", 1))
            await asyncio.to_thread(gated.ledger.entered.wait)
            crowd = asyncio.gather(*(allocator.offer(str(i), 1) for i in range(100)))
            assert (await allocator.offer("x", 1, pool="other", hold=60)).accepted and not lone.done()
            gated.ledger.gate.set()
            assert [decision.seq for decision in (await lone, *await crowd)] == list(range(1, 102))
            assert (await allocator.confirm("x", pool="other")).status == "confirmed"
            assert (await allocator.release("lone")).remaining == 1
            with pytest.raises(ConflictError):
                await allocator.offer("lone", 2)

    asyncio.run(main())
    assert gated.ledger.commits[:2] == [1, 100]


def test_alternatives_keep_their_order_with_the_pools_that_they_name(gated):
    async def main():
        pools = Pools(gated.ledger)
        pools.open("other", gated.policy)
        async with AsyncAllocator(pools) as allocator:
            first = asyncio.create_task(allocator.offer("a", 1))
            await asyncio.to_thread(gated.ledger.entered.wait)
            later = asyncio.gather(
                allocator.record("b", 0, quantity=4), allocator.offer("c", 1, any_of=[{"default": 1}, {"other": 1}])
            )
            gated.ledger.gate.set()
            return await first, *await later

    _, recorded, chosen = asyncio.run(main())
    assert (recorded.remaining, chosen.uses) == (0, {"other": 1})


def test_what_was_taken_is_decided_at_shutdown_and_no_more(gated):
    async def main():
        allocator = AsyncAllocator(gated, max_batch=2, max_waiting=7)
        callers = [asyncio.create_task(allocator.offer(str(i), 1)) for i in range(20)]
        await asyncio.to_thread(gated.ledger.entered.wait)
        for caller in callers:
            caller.cancel()
        asyncio.get_running_loop().call_later(0.01, gated.ledger.gate.set)

    asyncio.run(main())
    assert gated.status().arrivals == 7


def test_a_queue_is_answered_in_order_and_joined(policy):
    async def main():
        queue, answers = asyncio.Queue(4), []

        async def produce():
            for i in range(50):
                await queue.put((str(i), -1 if i == 3 else 120))
            await queue.join()
            assert len(answers) == 50
            await queue.put(None)
            await queue.join()

        producer = asyncio.create_task(produce())
        async for answer in consume(Allocator(policy), queue):
            answers.append(answer)
        await producer
        return answers

    answers = asyncio.run(main())
    assert [each.id for each in answers] == list(map(str, range(50))) and answers[3].code == "invalid_value"


@pytest.mark.parametrize("kind", ["queue", "iterable"])
def test_cancellation_loses_nothing_that_was_taken(gated, kind):
    async def main():
        queue = asyncio.Queue()
        for i in range(100):
            queue.put_nowait((str(i), 1))

        async def iterable():
            while True:
                yield await queue.get()
                queue.task_done()

        async def drain():
            async with contextlib.aclosing(
                consume(gated, queue if kind == "queue" else iterable(), max_batch=10)
            ) as answers:
                return [answer async for answer in answers]

        consumer = asyncio.create_task(drain())
        await asyncio.to_thread(gated.ledger.entered.wait)
        consumer.cancel()
        await asyncio.sleep(0)
        gated.ledger.gate.set()
        with pytest.raises(asyncio.CancelledError):
            await consumer
        return queue.qsize()

    left = asyncio.run(main())
    assert 80 <= left < 100 and gated.status().arrivals == 100 - left


def test_a_failing_source_is_answered_first(policy):
    async def source():
        yield ("a", 120)
        raise OSError("upstream")

    async def main():
        answers = consume(Allocator(policy), source())
        assert (await anext(answers)).accepted
        with pytest.raises(OSError, match="upstream"):
            await anext(answers)

    asyncio.run(main())


def test_a_cancelled_future_stops_nothing(policy):
    async def main():
        async with AsyncAllocator(Allocator(policy)) as allocator:
            allocator.submit(Arrival("a", 120)).cancel()
            return await asyncio.wait_for(allocator.offer("b", 120), 30)

    assert asyncio.run(main()).seq == 2


def test_stopping_names_what_the_ledger_failed(policy):
    async def main():
        allocator, queue = Allocator(policy), asyncio.Queue()
        allocator.close()
        for id in "ab":
            queue.put_nowait((id, 1))
        answers = consume(allocator, queue)
        await anext(answers)
        with pytest.raises(LedgerError, match=r"not decided: \['b'\]"):
            await answers.aclose()

    asyncio.run(main())
