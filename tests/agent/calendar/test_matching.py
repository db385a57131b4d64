import numpy as np

from firstk.calendar.demand.stays import Stays
from firstk.calendar.matching import matched


def test_each_twin_is_used_once_and_a_ref_finds_a_booking_that_changed():
    late = [np.inf, np.inf, 5, np.inf, np.inf, np.inf]
    values, refs = [50, 50, 50, 70, 50, 50.01], [0, 0, 0, 7, 8, 0]
    stays = Stays.of([1.5, 1, 1, 1, 2, 2], [9, 9, 9, 20, 9, 9], values, ref=refs, cancelled=late)
    others = Stays.of([1, 1, 1, 3, 2], 9, 50, ref=[0, 0, 7, 8, 0], cancelled=[4, np.inf, np.inf, np.inf, np.inf])
    assert matched(stays, others).tolist() == [1, -1, 0, 2, 4, -1]
