"""Prices for a calendar's nights."""

import json

import attrs
import numpy as np
import pytest
import scipy.stats

from firstk import InputError, Policy
from firstk.calendar.demand.smooth import Between
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing import NIGHT_RULES, Outlook, foresee, price_nights
from firstk.calendar.pricing.curves import COARSE, Curves, value_places
from firstk.calendar.pricing.schedules import adaptive_policies
from firstk.calendar.pricing.worth import Supply, Worth

TODAY = 20_000
DAY = 86_400.0

pytestmark = pytest.mark.filterwarnings("error")


def history(requests=40, rates=lambda rng, size: rng.uniform(50, 150, size), nights=1, cancels=0.0, days=200):
    """Leads are even over 0 to 29 days. Who cancels does so at an even chance until the stay."""
    rng = np.random.default_rng(0)
    start = np.repeat(np.arange(TODAY - days, TODAY + 30), rng.poisson(requests, days + 30))
    lead, size = rng.integers(30, size=len(start)), len(start)
    cancelled = np.where(rng.random(size) < cancels, start - rng.integers(lead + 1), np.inf)
    values = rates(rng, size) * nights
    stays = Stays.of(start - lead, start, values, nights=nights, cancelled=cancelled, tracked=True)
    return Stays.joined([stays]).known_at(TODAY)


def outlook(stays, capacity=20, rule="adaptive", nights=80, **options):
    return Outlook(stays, TODAY, TODAY + np.arange(nights), np.full(nights, capacity), capacity, rule, **options)


def price(night, left, days_ahead):
    policy = night.policy
    return (
        policy.schedule.step(None, left, 1.0, -days_ahead * DAY, None, 0.0)[0] if policy.schedule else policy.threshold
    )


def typical(prices):
    return np.median([night.policy.threshold for night in prices.nights[40:60]])


@pytest.mark.parametrize(("requests", "left"), [(3, 1), (12, 10), (40, 5), (40, 20), (40, 45), (400, 150)])
def test_a_unit_is_worth_what_it_would_fetch_for_a_prophet(requests, left, monkeypatch):
    curves = even_curves(requests)
    # The mean of the left-th highest value is the integral of the chance that so many lie above.
    grid = np.linspace(0, 150, 3001)
    exact = np.trapezoid(scipy.stats.poisson.sf(left - 1, requests * ((150 - grid) / 100).clip(max=1)), grid)
    with monkeypatch.context() as prophet:
        prophet.setattr("firstk.calendar.pricing.worth._NO_FORESIGHT", 0)
        assert worth_of(curves, left) == pytest.approx(exact, abs=3)
    # The best online policy, one sliver of time after another: the price must be near its own.
    worth = np.zeros(left)
    for _ in range(4000):
        excess = np.where(worth < 50, 100 - worth, (150 - worth) ** 2 / 200)
        worth += requests / 4000 * np.diff(excess, prepend=0.0)
    assert worth_of(curves, left) == pytest.approx(worth[-1], abs=7)


def test_prices_follow_time_and_units_left_with_no_refit():
    nights = price_nights(outlook(history())).nights[70:]
    # With n requests to come, the u-th highest of values even from 50 to 150 is about 150 - 100 u / n.
    for days_ahead, left, to_come in [(70, 20, 40), (40, 5, 40), (14, 10, 19.3), (7, 3, 10)]:
        assert price(nights[0], left, days_ahead) == pytest.approx(150 - 100 * left / to_come, rel=0.1)
    assert price(nights[0], 20, 1) < 1 and price(nights[0], 1, -2) == 0


@pytest.mark.parametrize("nights", [3, 14])
def test_the_nights_of_long_stays_share_their_value(nights):
    # Ten stays start each day and there is room for half, so the last one in pays about the median rate.
    prices = price_nights(outlook(history(10, nights=nights), 5 * nights, nights=140)).nights
    assert np.mean([night.policy.threshold for night in prices[60:102]]) == pytest.approx(100, rel=0.07)


def test_units_that_are_booked_or_closed_are_not_for_sale():
    booked = Stays.of([TODAY - 1], TODAY + 50, 1500, quantity=15, own=True, booked=True)
    view = outlook(Stays.joined([history(), booked]))
    view.capacities[52] = 0
    prices = price_nights(view).nights
    assert prices[50].policy.threshold > 125 > prices[51].policy.threshold
    assert (prices[50].shows, prices[52].policy.capacity) == (15, 0)


def test_prices_allow_for_cancellations_and_for_walks():
    stays = history(80, cancels=0.5)
    plain = price_nights(outlook(stays))
    # Half of 80 are kept, and the 20th of those pays 100. Late cancellations can only raise that.
    assert 97 < typical(plain) < 125 and not any(night.allowance for night in plain.nights)
    cheap, dear = (price_nights(outlook(stays, overbook=10, walk_cost=cost)) for cost in (150, 1500))
    assert typical(cheap) < typical(plain) and 0 < max(night.allowance for night in cheap.nights) <= 10
    full = [price(each.nights[5], max(1, each.nights[5].allowance - 3), 0) for each in (cheap, dear)]
    assert full[0] <= 150 < full[1]


def test_last_year_is_the_dual_of_the_textbook_lp():
    # Two rooms. The first night is wanted at 90, 70 and 40, the second at 30, and both together at 100.
    # So the stay is refused only if it pays less than 70, and the first night's last room is worth 70 to 90.
    start, gone = TODAY - 364 + np.array([5, 5, 5, 6, 5, 5, 5]), [np.inf] * 6 + [TODAY - 361]
    time = TODAY - 364 + np.array([0, 1, 2, 3, 4, -1, 0])
    stays = Stays.of(time, start, [90, 70, 40, 30, 100, 500, 500], nights=[1, 1, 1, 1, 2, 1, 1], cancelled=gone)
    prices = [night.policy.threshold for night in price_nights(outlook(Stays.joined([stays]), 2, "last_year")).nights]
    assert 70 - 1e-6 <= prices.pop(5) <= 90 and not any(prices)


def test_the_papers_rules_meet_their_targets_on_the_forecast():
    view = outlook(history())
    shared = foresee(view)
    found = {rule: typical(price_nights(attrs.evolve(view, rule=rule), shared)) for rule in NIGHT_RULES}
    assert found["demand"] == pytest.approx(100, rel=0.05)  # 20 of 40 pass
    assert 85 < found["utilization"] <= found["demand"] and found["static"] == found["best_static"]

    def earned(threshold):
        return scipy.stats.poisson.sf(np.arange(20), 40 * (150 - threshold) / 100).sum() * (threshold + 150) / 2

    assert earned(found["static"]) > 0.99 * max(map(earned, range(50, 150)))
    assert price_nights(attrs.evolve(view, rule="demand"), shared).nights[0].policy.guarantee is None


@pytest.mark.parametrize("rule", ["adaptive", "static", "utilization"])
def test_the_best_fare_is_never_shut_out(rule):
    stays = history(rates=lambda rng, size: rng.choice([79.9, 120.1], size))
    for night in price_nights(outlook(stays, 3, rule)).nights[30:]:
        assert 79.9 < night.policy.threshold <= 120.1 and night.policy.tie_probability > 0


@pytest.mark.parametrize(("capacity", "party"), [(1, 1), (20, 1), (400, 20), (200_000, 10_000)])
def test_a_nights_prices_are_small_and_read_back_equal(capacity, party):
    stays = history()
    view = outlook(attrs.evolve(stays, quantity=stays.quantity * party, value=stays.value * party), capacity)
    prices = price_nights(view)
    stored = [json.dumps(night.policy.to_brief()) for night in prices.nights]
    assert [Policy.from_dict(json.loads(each)) for each in stored] == [night.policy for night in prices.nights]
    assert max(map(len, stored)) < 600 and typical(prices) > 50
    assert price_nights(view, foresee(view)) == prices


@pytest.mark.parametrize("rule", ["adaptive", "utilization", "static", "last_year"])
def test_with_no_history_it_is_first_come_and_says_so(rule):
    prices = price_nights(outlook(Stays.of([], [], []), rule=rule))
    assert {night.policy for night in prices.nights} == {Policy(20, 0.0, rule=rule)}
    assert "first come" in prices.notes[0]


def test_an_unknown_rule_is_named():
    with pytest.raises(InputError, match="no rule 'auto'"):
        price_nights(outlook(history(1), rule="auto"))


@pytest.mark.parametrize("seed", range(24))
def test_any_odd_history_gives_valid_policies(seed):
    rng = np.random.default_rng(seed)
    size, span, reach = rng.choice([1, 2, 5, 60]), rng.choice([1, 10, 400]), rng.choice([1, 30, 900])
    time = np.sort(TODAY - rng.choice([1, 1, 4000]) - span * rng.random(size)).round(rng.choice([0, 3]))
    start = time.astype(int) + rng.integers(-1, reach, size)
    own = rng.random(size) < rng.choice([0, 0.5, 1])
    stays = Stays.of(
        time,
        start,
        rng.choice([1e-9, 100, 1e14]) * rng.lognormal(0, rng.choice([0, 3]), size) * (rng.random(size) < 0.8),
        nights=rng.integers(1, rng.choice([2, 8, 366]), size),
        quantity=rng.integers(1, rng.choice([2, 50, 10**6]), size),
        cancelled=np.where(rng.random(size) < rng.choice([0, 0.5, 1]), time + 1, np.inf),
        own=own,
        booked=own & (rng.random(size) < 0.5),
        tracked=True,
    ).known_at(TODAY)
    options = {"sold_only": seed % 5 == 0, "overbook": 3 * (seed % 3 == 0), "walk_cost": 50.0 * (seed % 2)}
    view = outlook(stays, int(rng.choice([0, 1, 30, 10**15])), nights=int(rng.choice([1, 40])), **options)
    shared = foresee(view)
    for rule in ("adaptive", "static", "utilization", "last_year", "first_come"):
        for night in price_nights(attrs.evolve(view, rule=rule), shared).nights:
            assert Policy.from_dict(json.loads(json.dumps(night.policy.to_brief()))) == night.policy
            assert 0 <= night.allowance <= view.overbook and np.isfinite([night.demand or 0, night.shows]).all()


def test_one_absurd_value_moves_no_price_far():
    stays = history(requests=6, days=60)
    slipped = attrs.evolve(stays, value=np.where(np.arange(len(stays)) == len(stays) - 100, 1e9, stays.value))
    plain, moved = (price_nights(outlook(each, 2, "static")).nights for each in (stays, slipped))
    assert max(night.policy.threshold for night in moved) < 2 * max(night.policy.threshold for night in plain)


def test_last_year_counts_the_rooms_that_are_sold():
    before = Stays.of(np.full(3, TODAY - 364), TODAY - 359, [90, 70, 40])
    sold = Stays.of([TODAY - 1], TODAY + 5, 10, own=True, booked=True)
    assert price_nights(outlook(Stays.joined([before, sold]), 2, "last_year")).nights[5].policy.threshold >= 70 - 1e-6


def even_curves(requests, doubt=0.0):
    """One night's requests, with values even from 50 to 150."""
    values = np.linspace(50, 150, 2000)
    each = np.full(len(values), requests / len(values))
    cells = Between(0, value_places(values / 100, COARSE), (1, COARSE))
    return Curves.of(cells, values, each, each, np.full(1, 100.0), np.array([[doubt], [0]]))


def worth_of(curves, left):
    rooms = np.full((1, 1), float(left))
    return Worth(curves, Supply(rooms, rooms), rooms).now().item()


def test_no_unit_is_worth_less_than_nothing_where_rounding_swaps_two_bins(monkeypatch):
    curves = even_curves(40)
    curves.values[0, 11] = curves.values[0, 10] * (1 + 1e-15)
    monkeypatch.setattr(Worth, "_chances", lambda *_: np.eye(COARSE)[None, None, None, 10])
    assert worth_of(curves, 5) == 0


def test_an_unsure_forecast_gives_a_price_to_a_night_that_may_fill():
    # 400 requests never fill 500 rooms, unless their number is a gamma variable with a deviation of 30%.
    grid = np.linspace(0, 150, 301)
    means, shape = 400 * ((150 - grid) / 100).clip(1e-9, 1), 1 / 0.3**2
    exact = np.trapezoid(scipy.stats.nbinom.sf(499, shape, shape / (shape + means)), grid)
    sure, unsure = (worth_of(even_curves(400, doubt), 500) for doubt in (0, 0.3**2))
    assert (sure, unsure) == pytest.approx((0, exact), abs=3.5)


def test_prices_count_on_an_allowance_that_later_refits_may_add():
    # 20 units are left now, and 30 may be. The 30th highest of 100 values is about 120.
    limit, hours = np.array([[20.0]]), np.array([[-24], [24]])
    (policy,) = adaptive_policies(even_curves(100), Supply(limit, limit + 10), limit, 0 * limit, hours, [0])
    assert policy.threshold == pytest.approx(120, abs=2)


def thresholds(view):
    return np.array([night.policy.threshold for night in price_nights(view).nights])


def test_a_few_requests_set_no_price():
    few = Stays.of(TODAY - 1 - np.arange(3), TODAY + 9, [90, 5_000, 110])
    prices = price_nights(outlook(few, 1))
    assert prices.first_come and "too little" in prices.notes[0] and not thresholds(outlook(few, 1)).any()
    assert not price_nights(outlook(history(2, days=20), 1)).first_come


def test_a_static_price_for_stays_earns_about_what_the_best_one_in_hindsight_does():
    def requests(first, days, seed):
        """Early requests pay less, and one full night keeps out all of a later stay."""
        rng = np.random.default_rng(seed)
        start = np.repeat(np.arange(first, first + days), rng.poisson(12, days))
        lead, nights = rng.integers(30, size=len(start)), rng.integers(1, 8, len(start))
        rates = rng.lognormal(4.6 - lead / 100, 0.3)
        return Stays.joined([Stays.of(start - lead, start, rates * nights, nights=nights)])

    def earned(threshold):
        out, total = np.zeros(2010), 0.0
        for start, nights, value in zip(future.start, future.nights, future.value, strict=True):
            if value >= threshold * nights and out[start : start + nights].max() < 15:
                out[start : start + nights] += 1
                total += value
        return total

    future, past = requests(0, 2000, 1), requests(TODAY - 400, 430, 2).known_at(TODAY)
    found = np.mean([each.policy.threshold for each in price_nights(outlook(past, 15, "static")).nights[40:60]])
    assert earned(found) > 0.985 * max(map(earned, range(70, 130, 5)))


def test_one_more_booking_or_a_flood_of_worthless_requests_barely_moves_a_price():
    stays = history(nights=2)
    before = thresholds(outlook(stays, 40))
    for time, start in [(TODAY - 1, TODAY + 3), (TODAY - 50, TODAY - 30)]:
        more = Stays.joined([stays, Stays.of([time], start, 220.0, nights=2)])
        assert abs(thresholds(outlook(more, 40)) - before)[30:].max() < 0.02 * before.mean()
    flood = Stays.joined([stays, Stays.of(np.full(300, TODAY - 0.5), TODAY + np.arange(300) % 70, 1.0, own=True)])
    assert thresholds(outlook(flood, 40)) == pytest.approx(before)
    assert price_nights(outlook(flood, 40)).set_aside == {"token_rate": 300}


def test_a_price_goes_only_as_far_as_the_fullest_nights_went():
    # Every night for over a year had just 40 requests. By chance alone, 42 rooms would be full on two nights in five.
    rng, start = np.random.default_rng(0), np.repeat(np.arange(TODAY - 380, TODAY + 30), 40)
    stays = Stays.joined([Stays.of(start - rng.integers(30, size=len(start)), start, rng.uniform(50, 150, len(start)))])
    view = outlook(stays.known_at(TODAY))
    shared = foresee(view)
    roomy, tight = (typical(price_nights(outlook(view.stays, rooms), shared)) for rooms in (42, 20))
    assert roomy == 0 and tight == pytest.approx(100, rel=0.07)
