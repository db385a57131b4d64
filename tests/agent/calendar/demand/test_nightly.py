"""The forecast for a calendar's nights, on logs whose true demand is known."""

import attrs
import numpy as np
import pytest

from firstk.calendar.demand.blocks import in_blocks
from firstk.calendar.demand.nightly import forecast_nights
from firstk.calendar.demand.stays import Stays

TODAY = 20_000
NIGHTS = np.arange(TODAY, TODAY + 120)


def log(days=500, requests=lambda night: 20, rate=lambda night: 100, seed=0):
    """Leads are even over 0 to 59 days, and rates within a fifth of the night's."""
    rng, nights = np.random.default_rng(seed), np.arange(TODAY - days, TODAY + 120)
    start = np.repeat(nights, rng.poisson(requests(nights), len(nights)))
    time = start - rng.integers(60, size=len(start))
    return Stays.of(time, start, rate(start) * rng.uniform(0.8, 1.2, len(start))).known_at(TODAY)


def expected(stays, first, last):
    """Requests a night and their mean value, from `first` up to `last` days ahead."""
    coming = forecast_nights(stays, TODAY, NIGHTS).coming
    some = coming.take((coming.start >= TODAY + first) & (coming.start < TODAY + last))
    return some.weight.sum() / (last - first), np.average(some.value, weights=some.weight)


@pytest.mark.parametrize("days", [10, 90, 500])
def test_an_open_night_is_partial_evidence_and_no_short_round(days):
    assert expected(log(days), 60, 120) == pytest.approx((20, 100), rel=0.12)
    assert expected(log(days), 0, 30)[0] == pytest.approx(20 * 15.5 / 60, rel=0.12)


def test_last_years_season_comes_back_at_this_years_level():
    def rate(night):
        return 100 * np.exp(0.5 * np.sin(2 * np.pi * (night - TODAY) / 365.25) + 0.15 * (night - TODAY) / 365)

    assert expected(log(rate=rate), 80, 110)[1] == pytest.approx(rate(np.arange(80, 110) + TODAY).mean(), rel=0.04)


def test_weekdays_are_told_apart():
    stays = log(requests=lambda night: np.where(night % 7 == TODAY % 7, 40, 10))
    assert (expected(stays, 70, 71)[0], expected(stays, 73, 74)[0]) == pytest.approx((40, 10), rel=0.2)


def test_a_nights_early_requests_tell_of_its_later_ones():
    events = np.random.default_rng(1).random(1000) < 0.1
    events[(TODAY + np.arange(20, 41)) % 1000] = np.arange(20, 41) == 30
    stays = log(rate=lambda night: np.where(events[night % 1000], 160, 100))
    assert expected(stays, 30, 31)[1] > 130 > 115 > expected(stays, 25, 26)[1]


def test_months_that_nobody_logged_are_not_months_without_demand():
    stays = log()
    stays = attrs.evolve(stays, own=stays.time >= TODAY - 10)
    assert expected(stays.take(stays.own | (stays.start < TODAY - 150)), 60, 120)[0] == pytest.approx(20, rel=0.15)


def test_a_history_that_ended_years_ago_still_gives_its_seasons():
    stays = log(rate=lambda night: 100 + 50 * np.sin(2 * np.pi * (night - TODAY) / 365.25))
    old = attrs.evolve(stays, time=stays.time - 3290, start=stays.start - 3290)
    assert expected(old, 80, 100) == pytest.approx((20, 150), rel=0.1)
    assert "old" in forecast_nights(old, TODAY, NIGHTS).notes[0]


def test_only_a_short_history_is_called_short():
    assert "less than a year" in forecast_nights(log(90), TODAY, NIGHTS).notes[0]
    assert forecast_nights(log(), TODAY, NIGHTS).notes == ()


def test_weights_count():
    stays = log()
    assert expected(attrs.evolve(stays, weight=stays.weight * 2.5), 60, 120)[0] == pytest.approx(50, rel=0.1)


def test_like_requests_of_one_day_are_one_block():
    merged = in_blocks(Stays.of([1, 1.5, 1, 2], 9, [50, 100, 60, 50], quantity=[1, 2, 1, 1]))
    assert sorted(zip(merged.value, merged.quantity, strict=True)) == [(50, 1), (60, 1), (150, 3)]


def test_parties_are_as_many_and_as_large_as_they_were():
    stays = log(200)
    sizes = np.where(np.arange(len(stays)) % 4, 1, 5)
    coming = forecast_nights(attrs.evolve(stays, quantity=sizes, value=stays.value * sizes), TODAY, NIGHTS).coming
    far = coming.take(coming.start >= TODAY + 60)
    assert (far.weight.sum() / 60, far.weight @ far.quantity / 60) == pytest.approx((20, 40), rel=0.1)
