import itertools

from firstk import Allocator
from firstk.adapters import decide_each


def test_the_iterator_takes_nothing_ahead(policy):
    allocator, endless = Allocator(policy), ((str(i), 120) for i in itertools.count())
    answers = decide_each(allocator, endless)
    assert allocator.status().arrivals == 0
    assert [next(answers).remaining for _ in range(2)] == [2, 1] and next(endless) == ("2", 120)
