"""Room types that are priced together."""

import attrs
import numpy as np
import pytest
from scipy.optimize import linprog

from firstk.calendar.demand.cancellations import fit_cancellations
from firstk.calendar.demand.nightly import NightlyForecast, forecast_nights
from firstk.calendar.demand.smooth import Between
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.upgrades import Upgrades
from firstk.calendar.pricing import NIGHT_RULES, Outlook, Stood, foresee, price_nights
from firstk.calendar.pricing.curves import COARSE, Curves, value_places
from firstk.calendar.pricing.market import Market
from firstk.calendar.pricing.placing import placed
from firstk.calendar.pricing.worth import Supply, Worth

TODAY = 20_000
NAMES = ("standard", "deluxe", "suite")
CHAIN = ((0, 1, 2), (1, 2), (2,))

pytestmark = pytest.mark.filterwarnings("error")


def house(stays, rooms, choices=CHAIN, rule="adaptive", nights=40, **options):
    capacities, names = np.repeat(rooms, nights).reshape(len(rooms), -1), stays.type_names
    return Outlook(
        stays, TODAY, TODAY + np.arange(nights), capacities, rooms, rule, types=names, choices=choices, **options
    )


def history(requests=(20, 4, 1), days=120, longest=1, cancels=0.0, season=lambda night: 1):
    """Each type pays half as much again as the lowest. Leads are even over 0 to 19 days."""
    rng, nights = np.random.default_rng(0), np.arange(TODAY - days, TODAY + 20)
    counts = rng.poisson(np.outer(requests, season(nights) * np.ones(len(nights))))
    kind, night = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(nights))
    start, length = nights[night], rng.integers(1, longest + 1, len(kind))
    value = rng.uniform(50, 150, len(kind)) * length * (1 + kind / 2)
    stays = Stays.of(
        start - rng.integers(20, size=len(kind)), start, value, nights=length, type=kind, type_names=NAMES,
        cancelled=np.where(rng.random(len(kind)) < cancels, start, np.inf), tracked=True,
    )  # fmt: skip
    return Stays.joined([stays]).known_at(TODAY)


@pytest.mark.parametrize(
    ("requests", "rooms"),
    [((60, 5, 2), (30, 10, 10)), ((20, 5, 14), (30, 10, 5)), ((200, 3, 2), (150, 7, 7)), ((30, 20, 2), (40, 5, 8))],
)
def test_a_room_is_worth_what_a_prophet_who_may_upgrade_would_lose_without_it(requests, rooms):
    rng, rooms = np.random.default_rng(0), np.array(rooms)

    def best(values, rooms):
        """From the top type down, the dearest that fit into it and those above."""
        taken = []
        for kind in (2, 1, 0):
            taken = sorted([*taken, *values[kind]], reverse=True)[: rooms[kind:].sum()]
        return sum(taken)

    draws = [[rng.uniform(50, 150, rng.poisson(mean)) for mean in requests] for _ in range(400)]
    lost = [np.mean([best(each, rooms) - best(each, rooms - less) for each in draws]) for less in np.eye(3, dtype=int)]
    values, units = np.tile(np.linspace(50, 150, 500), 3), np.repeat(requests, 500) / 500
    cells = Between(np.repeat(np.arange(3), 500), value_places(values / 100, COARSE), (3, COARSE))
    curves, left = Curves.of(cells, values, units, units, np.full(1, 100.0), np.zeros((4, 1))), rooms[:, None] * 1.0
    assert Worth(curves, Supply(left, left, Upgrades.of(3, CHAIN)), left).now()[:, 0] == pytest.approx(lost, abs=6)


def test_empty_suites_make_a_standard_room_cheaper_and_its_guests_make_them_dearer():
    def prices(choices):
        nights = price_nights(house(history(days=420), (8, 3, 4), choices)).nights
        return np.reshape([each.policy.threshold for each in nights], (3, -1))[:, 25:].mean(axis=1)

    # Alone, 8 of 20 pay 110 or more, and the suites stay empty. Together, 15 of the 25 pay 96 or more.
    alone = prices(())
    assert alone[0] == pytest.approx(110, rel=0.1) and alone[2] < 10
    assert prices(CHAIN) == pytest.approx([96] * 3, rel=0.15)


@pytest.mark.parametrize("choices", [CHAIN, ((0, 2), (1, 2), (2,)), ((0, 1, 2), (1,), (2,)), ()])
def test_last_year_has_the_duals_of_the_lp_with_a_variable_for_each_stay_and_type(choices):
    rng, rooms = np.random.default_rng(0), (2, 2, 3)
    start, length, kind = rng.integers(5, size=60), rng.integers(1, 4, 60), rng.choice(3, 60, p=[0.7, 0.25, 0.05])
    value = length * rng.uniform(50, 150, 60)
    stays = Stays.of(np.full(60, TODAY - 364), TODAY - 364 + start, value, nights=length, type=kind, type_names=NAMES)
    prices = [each.policy.threshold for each in price_nights(house(stays, rooms, choices, "last_year", 7)).nights]
    options = [(stay, given) for stay in range(60) for given in (choices[kind[stay]] if choices else [kind[stay]])]
    matrix, surplus = np.zeros((21 + 60, len(options))), np.zeros(60)
    for column, (stay, given) in enumerate(options):
        nights = given * 7 + start[stay] + np.arange(length[stay])
        matrix[[*nights, 21 + stay], column] = 1
        surplus[stay] = max(surplus[stay], value[stay] - np.take(prices, nights).sum())
    best = -linprog([-value[stay] for stay, _ in options], matrix, [*np.repeat(rooms, 7), *[1] * 60]).fun
    assert np.repeat(rooms, 7) @ prices + surplus.sum() == pytest.approx(best)


def test_with_many_types_last_year_has_the_duals_of_the_lp_that_moves_guests_night_by_night():
    rng, rooms, names = np.random.default_rng(0), (2, 1, 3, 1, 2, 1, 2), tuple("abcdefg")
    start, length, kind = rng.integers(5, size=60), rng.integers(1, 4, 60), rng.binomial(6, 0.3, 60)
    value, choices = length * rng.uniform(50, 150, 60), tuple(tuple(range(low, 7)) for low in range(7))
    stays = Stays.of(np.full(60, TODAY - 364), TODAY - 364 + start, value, nights=length, type=kind, type_names=names)
    found = price_nights(house(stays, rooms, choices, "last_year", 7)).nights
    prices = np.reshape([each.policy.threshold for each in found], (7, 7))
    # On each night, those who asked for a type or a better one must fit into those types.
    there = (np.arange(7)[:, None] >= start) & (np.arange(7)[:, None] < start + length)
    matrix = np.vstack([there & (kind >= low) for low in range(7)])
    best = -linprog(-value, matrix, np.repeat(np.cumsum(rooms[::-1])[::-1], 7), bounds=(0, 1)).fun
    cheapest = np.minimum.accumulate(prices[::-1])[::-1]
    surplus = np.maximum(value - (cheapest[kind].T * there).sum(axis=0), 0)
    assert rooms @ prices.sum(axis=1) + surplus.sum() == pytest.approx(best)


def test_a_small_type_has_the_season_of_the_house_and_rates_of_its_own():
    stays = history((12, 2, 0.3), 420, season=lambda night: 1 + 0.6 * np.sin(2 * np.pi * (night - TODAY) / 365))
    coming = forecast_nights(stays, TODAY, TODAY + np.arange(300)).coming
    high, low = (coming.take((coming.type == 2) & (abs(coming.start - TODAY - middle) < 25)) for middle in (91, 274))
    assert (high.weight.sum() / 49, low.weight.sum() / 49) == pytest.approx((0.47, 0.13), rel=0.3)
    assert np.average(high.value, weights=high.weight) == pytest.approx(200, rel=0.1)


def test_one_full_night_moves_a_whole_stay_up():
    coming = Stays.of([TODAY] * 3, [TODAY, TODAY, TODAY + 1], 100.0, nights=[1, 2, 2], type_names=NAMES)
    left = np.array([[1, 0, 1], [1, 1, 0], [1, 1, 1.0]])
    assert placed(house(coming, (1, 1, 1), nights=3), coming, left).given.tolist() == [0, 1, 2]


def test_a_guest_is_walked_only_if_no_room_of_that_type_or_above_is_free():
    def walks(kind):
        three = Stays.of([TODAY - 1] * 3, TODAY, [90, 100, 110], type=kind, type_names=NAMES, own=True, booked=True)
        return sum(each.walks for each in price_nights(house(three, (2, 0, 2), nights=2)).nights)

    assert (walks(0), walks(2)) == pytest.approx((0, 1), abs=0.01)


def test_the_types_share_what_the_owner_allows():
    view = house(history((30, 12, 12), cancels=0.4), (10, 5, 5), overbook=4, walk_cost=120.0)
    allowances = np.reshape([each.allowance for each in price_nights(view).nights], (3, -1))
    assert allowances[:, 30].tolist() == [2, 1, 1] and allowances.sum(axis=0).max() == 4


@pytest.mark.parametrize(
    ("rooms", "choices"),
    [((6, 0, 2, 1), ((0, 1, 2, 3), (1, 3), (2, 3), (3,))), ((1, 9, 1, 1), ((0, 2), (1, 2), (2,), (3,)))],
    ids=["chains that meet again", "two below one"],
)
def test_every_rule_prices_any_house_with_every_option(rooms, choices):
    stays = history(longest=4, cancels=0.2, days=60)
    own = stays.time > TODAY - 20
    stays = attrs.evolve(stays, type_names=(*NAMES, "unasked"), own=own, booked=own & (stays.value > 250))
    stood = Stood(TODAY - np.arange(19, 0, -1), np.full((19, 4, 30), 80.0))
    view = house(stays, rooms, choices, sold_only=True, overbook=3, walk_risk=0.1, stood=stood)
    shared, wanted = foresee(view), np.arange(40) % 3 == 0
    for rule in ("adaptive", "static", *NIGHT_RULES[:1], "last_year", "first_come"):
        whole, some = (price_nights(attrs.evolve(view, rule=rule), shared, each).nights for each in (None, wanted))
        assert [each.policy.capacity for each in whole[::40]] == list(rooms)
        assert some == [each if mark else None for each, mark in zip(whole, np.tile(wanted, 4), strict=True)]


@pytest.mark.parametrize(("requests", "credited"), [(10, 80 + 4**0.5 * 20), (50, 80 + 4**0.85 * 20)])
def test_only_the_nights_of_a_busy_house_are_credited_with_more_of_a_stay(requests, credited):
    coming = Stays.of([TODAY], TODAY + 1, 400.0, nights=4, weight=requests, type_names=NAMES)
    forecast = NightlyForecast(coming, np.zeros(6), np.zeros(6), np.zeros((3, 6)), True, ())
    market = Market(
        house(coming, (5, 5, 5), nights=6), forecast, fit_cancellations(coming, TODAY), np.full((3, 6), 5.0)
    )
    curves = market.curves(np.full((3, 6), 80.0), apart=True)
    assert np.diff(curves.units[0, 0, 2], prepend=0) @ curves.values[2] == pytest.approx(requests * credited)
