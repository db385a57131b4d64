import json

import attrs
import numpy as np
import pytest
import scipy.stats as st

from benchmarks.emsr import by_windows
from benchmarks.generated_logs import KINDS
from firstk import Allocator, Discrete, Forecast, Group, InputError, Observed, Poisson, Policy, evaluate, fit, simulate
from firstk.fitting.playing.rounds import Prophet
from firstk.fitting.playing.trials import Chronology
from firstk.forecast.history import History
from firstk.replay import Log, backtest, read_log, replay
from tests.support import enumeration


def log_of(history):
    return Log("generated", history, [str(r) for r in range(len(history))])


@pytest.mark.parametrize("seed", range(8))
def test_iid_with_known_n_is_the_optimal_online_policy(seed):
    rng = np.random.default_rng(seed)
    applicant, n = enumeration.random_applicant(rng), int(rng.integers(2, 6))
    k, forecast = int(rng.integers(1, n + 1)), Forecast([Group(Discrete(list(applicant), list(applicant.values())), n)])
    policy, optimal = fit(forecast, k, "adaptive"), enumeration.optimal_online(applicant, n, k)
    live = sum(
        p * sum(d.value for d in Allocator(policy).offer_many(enumerate(values)) if d.accepted)
        for values, p in enumeration.outcomes([applicant] * n)
    )
    assert live == pytest.approx(optimal, rel=1e-9) == evaluate(policy, forecast).value
    assert policy.guarantee is None and "different thresholds" in policy.notes[0]


def test_one_unit_of_uniform_values_follows_mosers_recursion():
    value, forecast = 0, Forecast([Group(st.uniform(), 30)])
    for _ in range(30):
        value = (1 + value**2) / 2
    assert evaluate(fit(forecast, 1, "adaptive"), forecast).value == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("count", [40, 4000, Poisson(60), Observed([5, 40, 200])], ids=str)
@pytest.mark.parametrize(
    "values",
    [st.lognorm(1), st.pareto(1.3), Discrete([1, 1.1, 3], [0.7, 0.29, 0.01])],
    ids=["lognormal", "pareto", "ties"],
)
def test_never_below_best_static(values, count):
    forecast, k = Forecast([Group(values, count)]), 60 if count == 4000 else 6
    adaptive, static = (evaluate(fit(forecast, k, rule), forecast) for rule in ("adaptive", "best_static"))
    assert static.value <= adaptive.value <= adaptive.prophet and adaptive.note is None


def test_simulation_agrees_with_its_exact_value():
    forecast = Forecast([Group(st.expon(), Poisson(12))])
    policy = fit(forecast, 3, "adaptive")
    exact, run = evaluate(policy, forecast), simulate(policy, forecast, confidence=0.999)
    assert exact.value in run.value and exact.stockout in run.stockout and exact.utilization in run.utilization


@pytest.mark.parametrize("timed", [False, True])
def test_large_capacity_fits_in_a_modest_file(tmp_path, timed):
    rng = np.random.default_rng(0)
    forecast = Forecast([Group(st.lognorm(0.6), 100_000)])
    rounds = [rng.lognormal(0, 0.6, 100_000) for _ in range(3)]
    source = Forecast.from_history(rounds, times=[rng.random(100_000) for _ in rounds]) if timed else forecast
    policy = fit(source, 10_000, "adaptive")
    policy.save(tmp_path / "p.json")
    assert (tmp_path / "p.json").stat().st_size < 1_000_000 and Policy.load(tmp_path / "p.json") == policy
    assert simulate(policy, forecast, 3).share.mean > evaluate(fit(forecast, 10_000, "best_static"), forecast).share


@pytest.mark.parametrize("name", KINDS)
def test_loses_less_than_emsr_b_on_generated_logs(name):
    kind = KINDS[name]
    history = kind.history(scored=120, seed=5)
    prophet = Prophet(history.window(kind.window, len(history)), kind.capacity)
    scored = list(range(kind.window, len(history)))
    theirs = 1 - by_windows(Chronology(history), scored, kind.capacity, kind.window) / prophet.value.sum()
    ours = 1 - backtest(log_of(history), kind.capacity, kind.window, rules=["adaptive"]).rules["adaptive"].share
    # With few arrivals, or proxy bids, a policy fitted on hundreds of rounds does not halve the loss either.
    assert ours < theirs * (1.0 if name in ("few arrivals", "proxy bids") else 0.65)


def threshold_after(policy, arrivals, time):
    allocator = Allocator(attrs.evolve(policy, capacity=10**6))
    allocator.offer_many((str(i), value, when) for i, (when, value) in enumerate(arrivals))
    allocator.resize(allocator.status().out + 3)
    allocator.offer("probe", 1.0, time)
    return list(allocator.export())[-1]["threshold"]


def test_it_learns_that_a_round_is_busy_or_dear():
    policy = fit(Forecast.from_history(KINDS["falling values"].history(60, 0)), 8, "adaptive")

    def after(count, scale):
        return threshold_after(policy, [(t, scale * np.exp(4 - t)) for t in np.linspace(0, 0.4, count)], 0.41)

    assert after(50, 1) > 1.2 * after(8, 1) and after(20, 2) > 1.5 * after(20, 1)


def test_recent_rounds_weigh_more_where_values_drift():
    rng = np.random.default_rng(0)
    rounds = [rng.lognormal(r / 10, 0.2, 40) for r in range(28)]
    assert fit(Forecast.from_history(rounds), 10, "adaptive").threshold > np.median(rounds[-6])


@pytest.mark.parametrize(
    "rounds",
    [
        [[5.0]],
        [[0.0] * 9] * 9,
        [[7.0] * 30] * 12,
        [[], [1.0], [], [2.0, 0.0]] * 4,
        [[1e-200, 1e200, 3] * 9] * 9,
        [[1, 2, 3]] * 9,
    ],
    ids=["one arrival", "zeros", "all tied", "empty rounds", "extremes", "climbing"],
)
@pytest.mark.parametrize("times", [None, "spread", "same"])
@pytest.mark.filterwarnings("error")
def test_degenerate_histories_give_a_usable_policy(rounds, times):
    clocks = times and [[place * (times == "spread") for place in range(len(each))] for each in rounds]
    forecast = Forecast.from_history(rounds, times=clocks)
    policy = Policy.from_dict(json.loads(json.dumps(fit(forecast, 2, "adaptive").to_dict())))
    assert evaluate(policy, forecast).share > 0.6


def test_clocks_of_a_live_pool(clock):
    history = KINDS["steady"].history(0, 0)
    numeric = fit(Forecast.from_history(history), 5, "adaptive")
    with pytest.raises(InputError, match="time"):
        Allocator(numeric).offer("a", 1.0)
    dated = fit(
        Forecast.from_history(attrs.evolve(history, times=(history.times - 1) * 86400, clock="date")), 5, "adaptive"
    )
    with pytest.raises(InputError, match="origin"):
        Allocator(dated)
    assert not Allocator(dated, pool="2027-07-01").offer("a", 1.0, "2027-06-30T01:00").accepted
    assert Allocator(dated, pool="2027-07-01").offer("a", 1.0, "2027-07-01T01:00").accepted
    assert not Allocator(dated, origin=clock.now + 80_000, now=clock).offer("a", 1.0).accepted
    assert Allocator(dated, origin=clock.now - 1, now=clock).offer("a", 1.0).accepted


def test_a_policy_fitted_on_dates_holds_its_price_through_the_last_day():
    history = KINDS["seasonal"].history(0, 0)
    late = attrs.evolve(history, times=np.minimum(history.times + 30, 0) * 86400, clock="date")
    policy = fit(Forecast.from_history(late), 2, "adaptive")
    assert not Allocator(policy, pool="2027-07-01").offer("a", 1.0, "2027-07-01T09:00").accepted


def test_auto_takes_adaptive_only_beyond_noise():
    seasonal = Forecast.from_history(KINDS["seasonal"].history(30, 0))
    chosen = fit(seasonal, 20, "auto")
    assert chosen.rule == "adaptive" and "beyond noise" in chosen.notes[0]
    assert fit(seasonal, 20, "auto", static_only=True).schedule is None
    rng = np.random.default_rng(0)
    roomy = Forecast.from_history(History.of([rng.random(5) for _ in range(30)]))
    assert fit(roomy, 5, "auto").rule == "utilization"
    assert "too few rounds" in fit(Forecast.from_history([[1, 2, 3]] * 3), 1, "auto").notes[0]


@pytest.mark.parametrize(("count", "k"), [(400, 380), (400, 399), (1000, 900), (340, 299)])
@pytest.mark.parametrize("values", [st.uniform(), st.expon()], ids=["uniform", "exponential"])
def test_never_below_best_static_with_room_for_nearly_all(values, count, k):
    forecast = Forecast([Group(values, count)])
    adaptive, static = (fit(forecast, k, rule) for rule in ("adaptive", "best_static"))
    assert evaluate(Policy.from_dict(adaptive.to_dict()), forecast).value > evaluate(static, forecast).value


def test_a_time_of_day_is_the_same_live_and_in_a_log():
    rows = [
        {"round": r, "time": f"{hour}:30:00", "value": 10 + (hour * r) % 7} for r in range(9) for hour in range(8, 20)
    ]
    policy = fit(Forecast.from_history(read_log(rows).history), 3, "adaptive")
    live = Allocator(policy).offer_many((str(i), row["value"], row["time"]) for i, row in enumerate(rows[-12:]))
    assert [each.accepted for each in live] == replay(rows[-12:], policy).per_arrival()["accepted"].to_list()


def test_a_policy_for_dates_warns_of_numeric_times():
    history = attrs.evolve(KINDS["steady"].history(0, 0), clock="date")
    policy = fit(Forecast.from_history(history), 5, "adaptive")
    assert "fitted on dates" in replay({"time": [1, 2], "value": [3, 4]}, policy).log.warnings[0]


@pytest.mark.parametrize("timed", [False, True])
def test_climbing_rounds_may_be_empty_or_worthless(timed):
    rounds = [[], [0, 0], *([1, 2, 3, 50 + r, 60 + r] for r in range(12)), []]
    times = [np.arange(len(each)) for each in rounds] if timed else None
    allocator = Allocator(fit(Forecast.from_history(rounds, times=times), 2, "adaptive"))
    answers = allocator.offer_many((str(i), value, i) for i, value in enumerate([1, 2, 3, 58, 68]))
    assert [each.accepted for each in answers] == [False, False, False, True, True]


def test_a_round_too_long_to_play_is_refused_at_once():
    policy = fit(Forecast([Group([1.0, 2.0], count=5)]), 2, "adaptive")
    with pytest.raises(InputError, match="too large"):
        evaluate(policy, Forecast([Group([1.0, 2.0], count=[3] * 1000 + [10**9])]))
