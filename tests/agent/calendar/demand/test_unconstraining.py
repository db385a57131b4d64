"""Histories are cut by selling generated requests first come, so what was turned away is known."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.generated_hotels import CITY, FOUR, INN, PARTIES, RESORT, Desk, Hotel
from benchmarks.histories import units
from firstk.calendar.demand.bounds import Stood
from firstk.calendar.demand.closures import find_closures
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.unconstraining import cut_off_warning, unconstrain

NIGHT = 20_000
SEASIDE = Hotel(RESORT[:4], 70, 50, season=0.5, rate_season=0.5, scored=0)
END = SEASIDE.first_scored


@pytest.fixture(scope="module")
def seaside():
    stays = SEASIDE.stays()
    return stays, Desk(stays).sell(SEASIDE.capacity)


def nightly_rate(stays):
    return stays.value @ stays.weight / units(stays)


@pytest.mark.parametrize(
    ("hotel", "cancellations"),
    [
        (SEASIDE, False),
        (SEASIDE, True),
        (Hotel(CITY, 110, 80, season=0.4, scored=0), True),
        (Hotel(INN, 10, 8, season=0.5, scored=0), False),
        (Hotel(PARTIES, 60, 50, season=0.5, scored=0), False),
    ],
    ids=["seaside", "cancellations", "blocks", "inn", "parties"],
)
def test_what_was_turned_away_is_estimated_and_an_uncut_log_is_left_alone(hotel, cancellations):
    stays = hotel.stays(cancellations=cancellations)
    sold = Desk(stays).sell(hotel.capacity)
    hidden, found = stays.take(~sold), unconstrain(stays.take(sold), hotel.capacity, END)
    assert found.requests == pytest.approx(len(hidden), rel=0.25)
    assert found.requests / 2 < found.low < found.requests < found.high < found.requests * 2
    assert units(found.added) == pytest.approx(units(hidden), rel=0.35)
    assert nightly_rate(found.added) == pytest.approx(nightly_rate(hidden), rel=0.12)
    assert "--sold-only" in cut_off_warning(stays.take(sold), hotel.capacity)

    assert cut_off_warning(stays, hotel.capacity) is None
    uncut = unconstrain(stays, hotel.capacity, END)
    assert uncut.stays is stays
    assert "not cut off" in uncut.note


def test_the_top_of_a_high_season_is_not_taken_for_a_limit(seaside):
    stays, _ = seaside
    desk = Desk(stays)
    desk.sell(10_000)
    assert [cut_off_warning(stays, int(desk.out.max() * share)) for share in (0.88, 0.95, 1, 1.1)] == [None] * 4


@pytest.mark.parametrize("capacity", [1, 2])
def test_a_house_of_one_or_two_rooms(capacity):
    rng = np.random.default_rng(0)
    start = np.repeat(NIGHT + np.arange(700), rng.poisson(0.3 * capacity**2, 700))
    stays = Stays.joined([Stays.of(start - rng.integers(0, 40, len(start)), start, 100.0)])
    sold = Desk(stays).sell(capacity)
    assert cut_off_warning(stays, capacity) is None
    assert cut_off_warning(stays.take(sold), capacity)
    assert unconstrain(stays.take(sold), capacity, NIGHT + 700).requests == pytest.approx((~sold).sum(), rel=0.3)


def test_the_range_mostly_holds_the_truth():
    inside = 0
    for seed in range(10):
        stays = Hotel(INN, 12, 8, season=0.5, scored=0).stays(seed)
        sold = Desk(stays).sell(8)
        found = unconstrain(stays.take(sold), 8, END)
        inside += found.low < (~sold).sum() < found.high
    assert inside >= 8


def test_the_result_keeps_every_row_and_says_what_it_added(seaside):
    stays, sold = seaside
    history = attrs.evolve(stays.take(sold), group_names=("d", "c", "b", "a"))
    found = unconstrain(history, 50, END)
    real = found.stays.take(found.stays.weight == 1)
    assert np.array_equal(real.value, history.value)
    assert np.array_equal(real.group, history.group)
    assert found.stays.group_names == found.added.group_names == history.group_names
    assert found.stays.weight.sum() == pytest.approx(len(history) + found.requests)
    assert (np.diff(found.stays.time) >= 0).all()
    assert not (found.added.own | found.added.booked | found.added.tracked).any()
    assert f"full on {len(found.closed)} of" in found.note
    assert f"estimated {round(found.requests, -2):,.0f} requests" in found.note
    assert np.array_equal(unconstrain(history, 50, END).added.value, found.added.value)


def test_a_stay_is_hidden_if_any_of_its_nights_was_closed():
    # One three-night request a day for each first night. A wedding takes each fourth week's Saturday at 20 days.
    start, ahead = np.mgrid[NIGHT : NIGHT + 280, 0:30].reshape(2, -1)
    saturdays = np.arange(NIGHT + 20, NIGHT + 280, 28)
    guests = Stays.of(start - ahead + 0.5, start, 300.0, nights=3)
    stays = Stays.joined([guests, Stays.of(saturdays - 20 + 0.001, saturdays, 12_000.0, quantity=120)])
    sold = Desk(stays).sell(150)
    found = unconstrain(stays.take(sold), 150, NIGHT + 280)
    assert found.closed.tolist() == saturdays.tolist()
    assert found.requests == pytest.approx((~sold).sum(), rel=0.15)
    hit = {*saturdays, *(saturdays - 1), *(saturdays - 2)}
    assert set(found.added.start[found.added.quantity == 1]) == set(stays.start[~sold]) == hit


def test_a_cancellation_reopens_a_night_from_the_next_midnight():
    stays = Stays.of(NIGHT - np.array([9, 8, 2]), NIGHT, 100.0, cancelled=[np.inf, NIGHT - 6, np.inf])
    room = find_closures(stays, 2).room(1, 12)[0]
    assert room[[11, 10, 7, 6, 5, 4, 3, 1, 0]].tolist() == [2, 2, 0, 0, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(("least", "most"), [(46, 46), (53, 53), (47, 52)])
def test_the_true_ceiling_may_be_a_little_off_or_vary(seaside, least, most):
    stays, _ = seaside
    desk = Desk(stays)
    sold = desk.sell(np.random.default_rng(0).integers(least, most + 1, len(desk.out)))
    closures = find_closures(stays.take(sold), 50)
    assert (closures.ceiling, closures.top) == (pytest.approx(least, abs=most > least), most)
    assert unconstrain(stays.take(sold), 50, END).requests == pytest.approx((~sold).sum(), rel=0.25)


def test_units_that_are_sold_again_on_the_day_of_their_cancellation():
    stays = SEASIDE.stays(cancellations=True)
    at_once = attrs.evolve(stays, time=stays.time + 0.5, cancelled=stays.cancelled + 0.25)
    sold = Desk(at_once).sell(40)
    assert find_closures(stays.take(sold), 40).ceiling == 40
    assert unconstrain(stays.take(sold), 40, END).requests == pytest.approx((~sold).sum(), rel=0.25)


def test_cancellations_without_their_dates_do_not_hide_the_cut():
    stays = SEASIDE.stays(cancellations=True)
    history = stays.take(Desk(stays).sell(40))
    history = attrs.evolve(history, cancelled=np.where(np.isfinite(history.cancelled), history.start, np.inf))
    assert find_closures(history, 40).top == 40


def test_own_rows_are_complete_and_nothing_is_added_beside_them(seaside):
    stays, sold = seaside
    own = stays.start >= END - 100
    mixed = attrs.evolve(stays, own=own).take(own | sold)
    found = unconstrain(mixed, 50, END)
    assert found.added.start.max() < END - 100
    assert found.requests == pytest.approx((~sold & ~own).sum(), rel=0.25)

    taken_over = stays.time >= END - 100
    found = unconstrain(attrs.evolve(stays, own=taken_over).take(taken_over | sold), 50, END)
    assert found.added.time.max() < END - 100

    only_own = attrs.evolve(stays.take(sold), own=np.ones(sold.sum(), bool))
    assert (unconstrain(only_own, 50, END).note, cut_off_warning(only_own, 50)) == ("", None)


def test_only_requests_that_would_have_come_by_now_are_added(seaside):
    stays, sold = seaside
    now = END - 60
    found = unconstrain(stays.take(sold).known_at(now), 50, now)
    assert found.added.time.max() < now
    assert found.requests == pytest.approx((~sold & (stays.time < now)).sum(), rel=0.25)


def test_a_history_that_was_cut_for_a_while_only(seaside):
    stays, sold = seaside
    logged = sold | (stays.start >= END - 200)
    found = unconstrain(stays.take(logged), 50, END)
    assert found.requests == pytest.approx((~logged).sum(), rel=0.3)


def test_a_house_that_never_filled_and_a_mistyped_year(seaside):
    stays, sold = seaside
    assert (
        unconstrain(stays, 1_000, END).note
        == "No demand was added: no night of the history reached the capacity of 1,000."
    )
    history = stays.take(sold)
    mistyped = Stays.joined([history, Stays.of([END - 1.0], 2_000_000, 100.0, group_names=("late",))])
    assert unconstrain(mistyped, 50, END).requests == unconstrain(history, 50, END).requests


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 30),
            st.sampled_from([-0.5, 0, 0.25, 1, 5, 40, 700]),
            st.sampled_from([1, 1, 2, 9]),
            st.sampled_from([1, 1, 3]),
            st.sampled_from([0, 80, 1e9]),
            st.sampled_from([np.inf, np.inf, 0, 2]),
            st.booleans(),
        ),
        min_size=1,
        max_size=25,
    ),
    st.integers(1, 5),
    st.sampled_from([5.5, 40, np.inf]),
)
@pytest.mark.filterwarnings("error")
def test_scraps_of_history_give_finite_answers(rows, capacity, now):
    start, ahead, nights, quantity, value, waited, own = np.array(rows, float).T
    time = NIGHT + start - ahead
    stays = Stays.of(time, NIGHT + start, value, nights=nights, quantity=quantity, cancelled=time + waited, own=own)
    found = unconstrain(Stays.joined([stays]).known_at(NIGHT + now), capacity, NIGHT + now)
    assert 0 <= found.low <= found.requests <= found.high < 1e5
    assert np.isfinite(found.stays.value).all()
    assert (found.stays.weight > 0).all()


def test_what_a_price_refused_is_estimated_from_what_passed_it(seaside):
    stays, _ = seaside
    began, days = END - 200, np.arange(END - 200, END)
    by_night = np.array([np.median(rates_of(stays)[abs(stays.start - night) < 5]) for night in range(began, END + 4)])
    prices = by_night[np.minimum(days[:, None] + np.arange(400) - began, len(by_night) - 1)]
    own = stays.time >= began
    asked = [
        prices[int(t) - began, s - int(t) :][:n].sum()
        for t, s, n in zip(*(each[own] for each in (stays.time, stays.start, stays.nights)), strict=True)
    ]
    seen = ~own
    seen[own] = stays.value[own] >= asked
    heard = attrs.evolve(stays, own=own, booked=own).take(seen)
    found = unconstrain(heard, 50, END, sold_only=False, stood=Stood(days, prices[:, None]))
    assert found.requests == pytest.approx((~seen).sum(), rel=0.25)
    assert nightly_rate(found.added) == pytest.approx(nightly_rate(stays.take(~seen)), rel=0.12)
    assert found.added.time.min() >= began and "only of the requests that it accepts" in found.note


def test_each_type_of_a_house_closes_by_itself():
    hotel = attrs.evolve(SEASIDE, types=FOUR[::3], capacity=115)
    stays, rooms = hotel.stays(), hotel.capacities
    sold = np.zeros(len(stays), bool)
    for kind, limit in enumerate(rooms.values()):
        sold[stays.type == kind] = Desk(stays.take(stays.type == kind)).sell(limit)
    found = unconstrain(stays.take(sold), rooms, END, choices=((0, 1), (1,)))
    assert np.bincount(found.added.type, found.added.weight) == pytest.approx(np.bincount(stays.type[~sold]), rel=0.3)
    assert "units of " in cut_off_warning(stays.take(sold), rooms) and cut_off_warning(stays, rooms) is None
