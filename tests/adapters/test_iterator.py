import asyncio
import itertools

from firstk import Allocator
from firstk.adapters import consume, decide_each


def test_the_iterator_takes_nothing_ahead(policy):
    allocator, endless = Allocator(policy), ((str(i), 120) for i in itertools.count())
    answers = decide_each(allocator, endless)
    assert allocator.status().arrivals == 0
    assert [next(answers).remaining for _ in range(2)] == [2, 1] and next(endless) == ("2", 120)


def test_a_stream_of_others_can_be_kept_from_recording(policy):
    allocator, record = Allocator(policy), {"action": "record", "id": "a", "value": 0, "quantity": 4}

    async def consumed():
        async def source():
            yield record

        return [answer async for answer in consume(allocator, source(), allow_record=False)]

    refused = [*decide_each(allocator, [record], allow_record=False), *asyncio.run(consumed())]
    assert [each.code for each in refused] == ["forbidden"] * 2 and allocator.status().out == 0
    assert next(decide_each(allocator, [record])).reason == "recorded"
