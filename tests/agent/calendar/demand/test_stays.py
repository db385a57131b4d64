"""What was known when."""

import numpy as np

from firstk.calendar.demand.stays import Stays


def test_a_date_is_known_from_the_next_midnight_and_a_time_just_after_it():
    stays = Stays.of([8, 8.5, 9, 9.5, 10], 20, [1, 2, 3, 4, 5], cancelled=[10, 9, 10.25, np.inf, 11])
    assert stays.known_at(9.5).value.tolist() == [1, 2]
    assert stays.known_at(10).value.tolist() == [1, 2, 3, 4]
    assert stays.known_at(10.5).cancelled.tolist() == [np.inf, 9, 10.25, np.inf]
