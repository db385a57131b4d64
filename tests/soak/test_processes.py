"""A long race of real processes on each durable ledger."""

import pytest

from tests.support.racing import race


@pytest.mark.timeout(1800)
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_workers_that_race_for_stays_and_are_killed_leave_whole_bookings(tmp_path, location):
    kinds = race(location, tmp_path, workers=8, turns=500, kills=300)
    decided = {"above_threshold", "tie_lost", "sold_out", "recorded", "passed_over", "upgrade"}
    assert kinds.keys() >= {*decided, "confirm", "extend", "release", "expire", "replace", "slept", "resize", "excess"}
