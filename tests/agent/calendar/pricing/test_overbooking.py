"""Small houses whose shows are binomial, and generated hotels whose walks can be counted."""

import itertools

import attrs
import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.generated_hotels import CITY, RESORT, Hotel
from benchmarks.histories import walks
from firstk.calendar.demand.cancellations import fit_cancellations
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing import Outlook
from firstk.calendar.pricing.losses import Book
from firstk.calendar.pricing.overbooking import plan_overbooking

NOW = 20_000
NIGHTS = NOW + np.arange(3)
NOBODY = Stays.of([], [], [])


def model(chance, days_before=0, cohesion=0.0):
    """Exactly `chance` of the bookings are cancelled, all at the same time before their night."""
    start = np.full(100_000, NOW - 5)
    cancelled = np.where(np.arange(100_000) < chance * 100_000, start - days_before, np.inf)
    unlike = 1 + np.arange(100_000)  # so that they form no block
    stays = Stays.of(start - 10, start, 100.0 * unlike, nights=unlike, cancelled=cancelled, tracked=True)
    learned = fit_cancellations(stays, NOW)
    return attrs.evolve(learned, cohesion=cohesion, swing=0.0)


NO_SHOWS = model(0.1)


def booked(*quantities, start=NOW + 1, **others):
    value = 100.0 * np.array(quantities) * others.get("nights", 1)
    return Stays.of(np.full(len(quantities), start - 10), start, value, quantity=quantities, booked=True, **others)


def plan(
    stays, capacity, overbook=0, walk_cost=0.0, coming=NOBODY, keeping=NO_SHOWS, nights=NIGHTS, days=7, rule="static"
):
    capacities = np.full(len(nights), capacity)
    outlook = Outlook(stays, NOW, nights, capacities, capacity, rule, False, overbook, walk_cost, days)
    return plan_overbooking(outlook, keeping, coming)


def requests(units, start=NOW + 1, time=NOW):
    return Stays.of([time], start, 100.0, weight=units)


def expected_walks(out, capacity, kept=0.9):
    return binom.pmf(np.arange(out + 1), out, kept) @ (np.arange(out + 1) - capacity).clip(0)


@pytest.mark.parametrize("capacity", [10, 50, 200])
@pytest.mark.parametrize("walk_cost", [150, 400, 5_000])
def test_with_demand_to_spare_the_allowance_is_the_newsvendors(capacity, walk_cost):
    gains = [90 * out - walk_cost * expected_walks(out, capacity) for out in range(capacity, capacity + 41)]
    best = int(np.argmax(gains))
    found = plan(booked(*[1] * (capacity // 2)), capacity, 40, walk_cost, requests(100 * capacity))
    assert found.allowance[1] == best
    assert found.walks[1] == pytest.approx(expected_walks(capacity + best, capacity), rel=0.15, abs=0.01)
    assert found.walk_risk[1] == pytest.approx(binom.sf(capacity, capacity + best, 0.9), rel=0.15, abs=0.01)


@pytest.mark.parametrize("walk_cost", [200, 1_000, 20_000])
def test_under_adaptive_prices_it_bars_what_would_not_pay_even_today(walk_cost):
    early, nights = model(0.1, days_before=3), NOW + np.arange(10)
    stays, coming = booked(*[1] * 100, start=NOW + 9), requests(1_000, NOW + 9)
    # A dear request pays 150, and is walked if the others out before it fill the house.
    best = sum(walk_cost * binom.sf(99, others, 0.9) <= 150 for others in range(100, 140))
    found = plan(stays, 100, 40, walk_cost, coming, early, nights, 14, "adaptive")
    assert found.allowance[9] == pytest.approx(best, abs=1)
    assert plan(stays, 100, 40, 0, coming, early, nights, 14, "adaptive").allowance[9] == 40


def test_adaptive_prices_stop_sales_short_of_the_allowance():
    early, nights = model(0.1, days_before=3), NOW + np.arange(10)
    stays, coming = booked(*[1] * 100, start=NOW + 9), requests(1_000, NOW + 9)
    found = plan(stays, 100, 40, 1_000, coming, early, nights, 14, "adaptive")
    # By the night all cancellations are in, so a house at its allowance would walk all of it.
    assert 0 < found.walks[9] < found.allowance[9] / 4


def test_the_allowance_keeps_to_what_the_owner_allows():
    stays, coming = booked(*[1] * 50), requests(1_000)
    assert [plan(stays, 100, most, 400, coming).allowance[1] for most in (0, 3)] == [0, 3]
    assert plan(stays, 100, 10**6, 50, coming).allowance[1] == 10**6
    assert plan(stays, 100, 40, 1e15, coming).allowance[1] == 0
    assert plan(stays, 0, 40, 50, coming).allowance[1] == 0
    assert plan(stays, 100, 40, 50, coming, keeping=model(0)).allowance[1] == 0
    assert plan(NOBODY, 100, 40, 400).walks.tolist() == [0, 0, 0]


@pytest.mark.parametrize("party", [10**3, 10**12])
def test_huge_numbers_of_units_are_counted_in_steps(party):
    stays = booked(*[party] * 22, nights=1 + np.arange(22))
    found = plan(stays, int(20.5 * party), party, 400)
    assert found.walk_risk[1] == pytest.approx(binom.sf(20, 22, 0.9), abs=0.01)
    assert found.walks[1] / party == pytest.approx(expected_walks(22, 20.5), rel=0.1)


def test_shows_and_risk_of_the_bookings_on_hand():
    gone, past, others = booked(5, cancelled=NOW - 1), booked(5, start=NOW - 3), attrs.evolve(booked(5), booked=[False])
    stays = Stays.joined([booked(*[1] * 22), booked(2, start=NOW - 2, nights=3), gone, past, others])
    found = plan(stays, 20)
    assert found.shows == pytest.approx([2, 19.8, 0], abs=0.01)
    assert found.walk_risk == pytest.approx([0, binom.sf(20, 22, 0.9), 0], abs=0.01)
    assert found.walks == pytest.approx([0, expected_walks(22, 20), 0], abs=0.01)


def test_parties_are_lost_whole():
    sizes, chance = (20, 9, 4, 1, 1, 1), 0.3
    starts = NOW - np.arange(6)
    stays = Stays.of(starts - 10, starts, 100.0, quantity=sizes, nights=6)
    book = Book.of(stays, NIGHTS, NO_SHOWS)
    exact = np.zeros(41)
    for fates in itertools.product([0, 1], repeat=6):
        exact[np.dot(fates, sizes)] += chance ** sum(fates) * (1 - chance) ** (6 - sum(fates))
    assert book.losses(np.full(len(book.night), chance), np.full(3, 39.0))[0][0] == pytest.approx(exact, abs=1e-9)


def test_a_block_that_cancels_as_one_is_a_greater_risk():
    stays, together = booked(*[1] * 60), attrs.evolve(NO_SHOWS, cohesion=1.0)
    assert plan(stays, 56).walk_risk[1] == pytest.approx(binom.sf(56, 60, 0.9), abs=0.01)
    assert plan(stays, 56, keeping=together).walk_risk[1] == pytest.approx(0.9, abs=0.01)
    assert plan(stays, 56, keeping=together).walks[1] == pytest.approx(0.9 * 4, abs=0.02)
    assert plan(stays, 60, 20, 400, requests(500), together).allowance[1] == 0
    assert plan(stays, 60, 20, 400, requests(500)).allowance[1] > 3


def test_cancellations_that_can_be_refilled_before_the_next_refit_earn_no_allowance():
    early, nights = model(0.2, days_before=3), NOW + np.arange(10)
    stays, coming = booked(*[1] * 100, start=NOW + 9), requests(1_000, NOW + 9)
    daily, fortnightly = (plan(stays, 100, 40, 400, coming, early, nights, days).allowance[9] for days in (1, 14))
    assert daily > 15
    assert fortnightly == 0


def test_less_is_risked_now_if_guests_will_still_come_later():
    nights, stays, now = NOW + np.arange(10), booked(*[1] * 100, start=NOW + 9), requests(1_000, NOW + 9)
    both = Stays.joined([now, requests(50, NOW + 9, time=NOW + 8)])
    alone, later = (plan(stays, 100, 40, 400, coming, nights=nights, days=1).allowance[9] for coming in (now, both))
    assert 0 < later < alone


@pytest.mark.parametrize("segments", [RESORT, CITY], ids=["resort", "city"])
def test_predicted_walks_are_near_the_real_ones(segments):
    hotel = Hotel(segments, 130, 70, scored=250)
    first = hotel.first_scored
    predicted, real = walks(hotel.stays(cancellations=True), first, first + 240, 70, 30, 150)
    assert real > 50
    assert 0.7 < predicted / real < 1.6


@pytest.mark.parametrize("rule", ["adaptive", "static"])
@pytest.mark.parametrize("risk", [0.01, 0.1])
def test_the_allowance_is_the_most_that_keeps_to_the_walk_risk(rule, risk):
    view = Outlook(booked(*[1] * 50), NOW, NIGHTS, np.full(3, 100), 100, rule, overbook=40, walk_risk=risk)
    most = sum(binom.sf(100, out, 0.9) <= risk for out in range(101, 141))
    found = plan_overbooking(view, NO_SHOWS, requests(10_000))
    assert most - 1 <= found.allowance[1] <= most and found.walk_risk[1] <= risk


def test_with_no_refit_to_come_an_allowance_must_hold_to_the_night():
    early, nights = model(0.2, days_before=3), NOW + np.arange(10)
    stays, coming = booked(*[1] * 100, start=NOW + 9), requests(1_000, NOW + 9)
    assert plan(stays, 100, 40, 400, coming, early, nights, np.inf).allowance[9] == 0
