"""What a forecast does not take at face value."""

import numpy as np
import pytest

from firstk.calendar.demand.screening import screen
from firstk.calendar.demand.stays import Stays

TODAY = 20_000


def ordinary(size=1_200, time=None, seed=0, **others):
    """Twenty a day for sixty days."""
    rng = np.random.default_rng(seed)
    time = TODAY - 1 - np.arange(size) // 20 if time is None else np.full(size, time)
    return Stays.of(time, time + rng.integers(0, 200, size), rng.uniform(50, 150, size), **others)


def test_an_ordinary_history_is_taken_as_it_is():
    found = screen(ordinary())
    assert (found.counts, found.notes, set(found.stays.weight)) == ({}, (), {1})


def test_a_free_room_teaches_nothing_and_is_no_suspect():
    found = screen(Stays.joined([ordinary(), Stays.of([TODAY], TODAY + 9, 0.0, own=True, booked=True)]))
    assert (found.counts, found.notes, found.stays.weight[-1]) == ({}, (), 0)


def test_token_rates_are_no_evidence_even_if_they_outnumber_the_rest():
    found = screen(Stays.joined([ordinary(), Stays.of(np.full(3_000, TODAY - 0.5), TODAY + 9, 1.0, own=True)]))
    assert found.counts == {"token_rate": 3_000} and "3,000 requests far below" in found.notes[0]
    assert found.stays.weight.tolist() == [1] * 1_200 + [0] * 3_000


@pytest.mark.parametrize(
    ("days", "booked", "weights"),
    [
        ([0, 0, 1, 2, 5], False, [0, 0, 0, 0, 1]),
        ([0, 1, 2], [False, True, False], [0, 1, 0]),
        ([0, 1, 40], False, [0, 1, 1]),
        ([0, 0, 0], True, [1, 1, 1]),
        (range(12), False, [1] * 12),
    ],
    ids=["asks again", "books", "comes back", "takes three rooms", "a channel"],
)
def test_one_guests_requests_count_once(days, booked, weights):
    stays = Stays.of(TODAY + np.array(days), TODAY + 50, 100.0, ref=7, own=True, booked=booked)
    assert screen(stays).stays.weight.tolist() == weights


def test_a_load_of_old_reservations_counts_for_no_more_than_a_day():
    found = screen(Stays.joined([ordinary(), ordinary(3_000, TODAY, seed=1, own=True, booked=True)]))
    assert found.counts == {"burst": 3_000} and "2024-10-04" in found.notes[0]
    assert 0 < found.stays.weight[1_200:].sum() < 20


def test_one_request_sent_hundreds_of_times_is_no_party_of_hundreds():
    found = screen(Stays.joined([ordinary(), Stays.of(np.full(300, TODAY), TODAY + 9, 100.0)]))
    assert found.stays.weight[1_200:].sum() < 2
