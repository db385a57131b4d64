import functools
import itertools
import math

import numpy as np
import pytest

from benchmarks.networks import draw_paths, hub_and_spokes, lp_prices, lp_revenue, revenue_through_pools
from firstk import InputError, Policy
from firstk.fitting import fit_network
from firstk.fitting.network.layout import Layout
from firstk.fitting.network.relaxation import relax
from firstk.fitting.network.selling import Paths, improve
from firstk.forecast import Network, Product


def tiny(seed, pools, periods=7):
    rng, names = np.random.default_rng(seed), "ABC"[:pools]
    products = [
        Product(
            {
                name: rng.choice([1, 1, 2, 3])
                for name in rng.choice(list(names), rng.integers(pools) + 1, replace=False)
            },
            rng.integers(0, 100),
            chances * (rng.random(periods) < 0.8),
        )
        for chances in rng.dirichlet([0.6] * 6, periods).T
    ]
    return Network({name: rng.integers(2, 6) for name in names}, periods, products)


def threshold(policy, period, left):
    return policy.schedule.step(None, left, 0.0, 0.0, float(period), None)[0]


def enumerated(network, policies=None):
    """The expected revenue from a period and the units left: of the policies, or else of the best decisions."""

    full = tuple(network.pools.values())

    @functools.cache
    def to_come(period=0, left=full):
        if period == network.periods:
            return 0.0
        total = refused = to_come(period + 1, left)
        for product, chance in zip(network.products, network.probabilities[period], strict=True):
            after = tuple(units - product.uses.get(name, 0) for name, units in zip(network.pools, left, strict=True))
            if min(after) >= 0:
                gain = product.value + to_come(period + 1, after) - refused
                if policies is None:
                    total += chance * max(gain, 0)
                    continue
                taken = zip(policies.values(), after, left, strict=True)
                price = sum(threshold(each, period, x + 1) for each, low, high in taken for x in range(low, high))
                total += chance * gain * (product.value >= price)
        return total

    return to_come


@pytest.mark.parametrize("seed", range(12))
def test_one_pool_is_the_exact_dynamic_program(seed):
    network = tiny(seed, pools=1)
    plan, best = fit_network(network), enumerated(network)
    assert plan.exact and plan.bound == plan.value.mean == pytest.approx(best(), rel=1e-12)
    assert enumerated(network, plan.policies)() == pytest.approx(best(), rel=1e-12)
    for period in range(network.periods):
        for left in range(1, network.pools["A"] + 1):
            worth = best(period + 1, (left,)) - best(period + 1, (left - 1,))
            assert threshold(plan.policies["A"], period, left) == pytest.approx(worth, abs=1e-10)


def test_the_bound_lies_between_the_optimum_and_the_lp_and_the_policies_come_close():
    shares = []
    for seed in range(20):
        network = tiny(seed, pools=2 + seed % 2)
        plan, best = fit_network(network), enumerated(network)()
        earned = enumerated(network, plan.policies)()
        assert best - 1e-9 <= plan.bound <= lp_prices(network, network.pools, 0)[0] + 1e-9
        assert earned == pytest.approx(plan.value.mean, abs=plan.value.high - plan.value.low + 1e-9)
        shares.append(earned / best)
    assert min(shares) > 0.95 and np.mean(shares) > 0.99


def test_real_pools_earn_what_enumeration_expects_over_every_path():
    products = [
        Product({"A": 1}, 30, [0.6, 0.5, 0.3, 0.1]),
        Product({"A": 2, "B": 1}, 100, [0.1, 0.2, 0.3, 0.4]),
        Product({"A": 1, "B": 1}, 70, [0.3, 0.3, 0.4, 0.5]),
    ]
    network = Network({"A": 3, "B": 2}, 4, products)
    policies = fit_network(network).policies
    earned = sum(
        network.probabilities[range(4), path].prod() * revenue_through_pools(network, policies, path)
        for path in itertools.product(range(3), repeat=4)
    )
    assert earned == pytest.approx(enumerated(network, policies)())


def test_pools_that_are_only_used_together_are_as_one():
    """Their states are as far from independent as can be, which the rounds of improvement assume."""
    fares = [(40, np.linspace(0.7, 0.1, 30)), (100, np.linspace(0, 0.4, 30)), (65, 0.2)]
    network = Network(dict.fromkeys("ABC", 8), 30, [Product(dict.fromkeys("ABC", 1), *fare) for fare in fares])
    plan, best = fit_network(network), enumerated(network)()
    assert plan.bound == pytest.approx(best) and enumerated(network, plan.policies)() > 0.999 * best


def test_the_prices_beat_the_relaxations_own_and_the_lps():
    network = hub_and_spokes(3, 80, 1.4, 6)
    layout = Layout(network)
    relaxed, fresh = relax(layout)[0], Paths(layout, seed=7)
    ours = fresh.revenue(improve(layout, relaxed))
    gains = ours - fresh.revenue(relaxed)
    assert gains.mean() > 3 * gains.std() / math.sqrt(len(gains))
    assert ours.mean() * layout.scale > 1.05 * np.mean([lp_revenue(network, path) for path in draw_paths(network, 40)])


def test_a_long_table_keeps_fewer_steps_and_its_sharp_turns():
    cheap, dear = np.full(400, 0.02), np.zeros(400)
    dear[202] = 0.9
    network = Network({"A": 1, "B": 2}, 400, [Product({"A": 1, "B": 1}, 10, cheap), Product({"A": 1}, 100, dear)])
    policies = fit_network(network).policies
    assert len(policies["A"].schedule.times) <= 250
    assert threshold(policies["A"], 201, 1) > 89 and threshold(policies["A"], 202, 1) < 10


def test_pools_that_are_empty_unused_or_never_run_out():
    pools = {"scarce": 1, "none": 0, "unused": 3, "ample": 10**12}
    products = [Product({"scarce": 1, "ample": 5}, 8, 0.5), Product({"ample": 1}, 2, 0.25)]
    plan = fit_network(Network(pools, 2, [*products, Product({"none": 1, "ample": 1}, 99, 0.25)]))
    assert plan.exact and plan.bound == pytest.approx(8 * 0.75 + 2 * 0.25 * 2)
    assert {name: (each.capacity, each.threshold) for name, each in plan.policies.items()} == {
        name: (units, pytest.approx(4 * (name == "scarce"))) for name, units in pools.items()
    }
    assert fit_network(Network(pools, 2, [Product({"none": 1}, 99, 0.25)])).bound == 0


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_the_currency_does_not_matter(scale):
    network = tiny(1, pools=3)
    scaled = [Product(each.uses, each.value * scale, each.probabilities) for each in network.products]
    plan, other = fit_network(network), fit_network(Network(network.pools, network.periods, scaled))
    assert (other.bound, other.value.low) == (plan.bound * scale, plan.value.low * scale)
    assert other.policies["A"].threshold / scale == pytest.approx(plan.policies["A"].threshold, abs=0.01)


def test_tables_that_would_be_too_large_are_refused():
    with pytest.raises(InputError, match=r"come to 2,000,000,000,000,000,000, .* the limit is 10,000,000"):
        fit_network(Network({"A": 10**14}, 20_000, [Product({"A": 10**13}, 1, 0.5)]))


def test_any_pool_gets_a_file_of_its_own_inside_the_folder(tmp_path):
    names = [
        "AMS-LHR",
        "../up",
        "/root",
        "a/b",
        "a\\b",
        "a b",
        ".",
        "..",
        "-rf",
        "Nul",
        "x",
        "X",
        "東" * 128,
        "y" * 128,
    ]
    plan = fit_network(Network({name: 1 + n for n, name in enumerate(names)}, 3, [Product({"..": 5}, 1, 0.5)]))
    files = plan.save(tmp_path / "out")
    assert {name: Policy.load(path) for name, path in files.items()} == plan.policies
    assert sorted(tmp_path.rglob("*.json")) == sorted((tmp_path / "out").iterdir()) == sorted(files.values())
    assert len({path.name.lower() for path in files.values()} - {"nul.json"}) == len(names)
    assert files["AMS-LHR"].name == "AMS-LHR.json"
