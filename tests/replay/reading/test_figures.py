import math
from datetime import date

import numpy as np
import pytest

from firstk.calendar.demand.stays import Stays
from firstk.replay.reading.figures import figures, housed


def test_the_figures_are_of_the_stays_that_were_kept():
    stays = Stays.of(
        [0, 0, 0, 0], [10, 11, 11, 12], [200, 600, 999, 100], nights=[2, 3, 9, 1], quantity=[1, 2, 5, 1],
        cancelled=[math.inf, math.inf, 5, math.inf], tracked=True,
    )  # fmt: skip
    assert figures(stays).to_dict() == {
        "stays": 4, "cancelled": 0.25, "room_nights": 9, "revenue": 900, "rate": 100, "length": 2,
        "fullest_night": date(1970, 1, 12).isoformat(), "fullest": 3,
    }  # fmt: skip
    assert "4 stays, 1 cancelled (25.0%)" in str(figures(stays)) and "none" in str(figures(stays.take(np.array([2]))))


def nights_of(rooms, **more):
    return Stays.of(np.zeros(len(rooms)), np.arange(len(rooms)), 100, quantity=rooms, **more)


@pytest.mark.parametrize("mean", [3, 12, 150])
def test_demand_alone_shows_the_most_that_were_housed_and_a_wall_shows_itself(mean):
    for seed in range(20):
        asked = 1 + np.random.default_rng(seed).poisson(mean, 365)
        assert housed(nights_of(asked)).capacity == asked.max()
    wall = 10 + mean
    sold = np.minimum(asked + 9, wall)
    sold[:3] = wall + 2
    found = housed(nights_of(sold))
    assert (found.capacity, found.most, found.full_nights) == (wall, wall + 2, (sold >= wall).sum())


def test_each_type_has_its_own():
    found = housed(nights_of([4, 2, 3], nights=3, type=[0, 1, 0], type_names=("a", "b")))
    assert (found.capacity, {name: each.capacity for name, each in found.by_type.items()}) == (9, {"a": 7, "b": 2})
    assert found.types_add_up and not housed(nights_of([4, 4], type=[0, 1], type_names=("a", "b"))).types_add_up


def test_a_wall_that_no_shows_blur_is_found_below_a_stray_peak():
    rng = np.random.default_rng(0)
    sold = np.minimum(rng.integers(120, 260, 200), 200) - rng.permutation(200) % 5
    sold[0] = 240
    assert 198 <= housed(nights_of(sold)).capacity <= 200
