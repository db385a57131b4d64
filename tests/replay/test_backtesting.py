import numpy as np
import pytest

from firstk import Forecast, InputError, fit
from firstk.fitting import RULES
from firstk.replay import backtest, read_log, replay


def log(rounds, overlap=False):
    rows = [
        {
            "round": f"2027-01-{r + 1:02}",
            "time": f"2027-01-{1 if overlap else r + 1:02} {i // 60:02}:{i % 60:02}",
            "value": value,
        }
        for r, values in enumerate(rounds)
        for i, value in enumerate(values)
    ]
    return read_log(rows)


def random_rounds(seed, count=16):
    rng = np.random.default_rng(seed)
    return [rng.integers(1, 30, rng.poisson(25)).tolist() for _ in range(count)]


def test_no_later_round_changes_an_earlier_decision():
    rounds = random_rounds(0)
    altered = [*rounds[:12], rounds[12][:9] + [1000] * 40, *([900] * 3 for _ in range(5))]
    one, other = (backtest(log(each), 4, 3) for each in (rounds, altered))
    shared = sum(map(len, rounds[3:12])) + 9  # and within a round, no later arrival does
    assert set(one.rules) == set(RULES)
    for rule in RULES:
        assert one.replays[rule].per_arrival()[:shared, :7].equals(other.replays[rule].per_arrival()[:shared, :7]), rule


def test_each_round_is_played_with_a_fit_on_the_window_before_it():
    rounds = random_rounds(1)
    result = backtest(log(rounds), 4, 5, rules=["stockout"], seed="s")
    by_hand = [
        replay(
            {"value": rounds[r]},
            fit(Forecast.from_history(rounds[r - 5 : r]), 4, "stockout"),
            seed="s",
            pool=f"2027-01-{r + 1:02}",
        ).value
        for r in range(5, 16)
    ]
    assert result.per_round()["stockout"].to_list() == by_hand and list(result.rules) == ["stockout", "first_come"]
    assert (result.rounds, result.prophet) == (11, sum(sum(sorted(each)[-4:]) for each in rounds[5:]))
    assert result.rules["first_come"].value == sum(sum(each[:4]) for each in rounds[5:])


def test_intervals_cover_the_true_share():
    truth, rng, covered = 0.5 / (5 / 6), np.random.default_rng(0), 0  # the first of five uniforms, over the best
    for _ in range(40):
        source = {"round": np.repeat(np.arange(61), 5), "value": rng.random(305)}
        found = backtest(source, 1, 1, rules=["first_come"]).rules["first_come"]
        covered += found.low <= truth <= found.high
        assert found.high - found.low < 0.3
    assert covered >= 34


def test_overlap_is_warned_of():
    warned = [
        "overlap" in " ".join(backtest(log(random_rounds(2), overlap), 4, 3, rules=["demand"]).warnings)
        for overlap in (False, True)
    ]
    assert warned == [False, True]


def test_scores_and_static_only_leave_rules_out():
    scores = backtest(log(random_rounds(3)), 4, 3, lower_is_better=True)
    assert scores.prophet == 4 * 13 and not {"adaptive", "best_static"} & set(scores.rules)
    assert "adaptive" not in backtest(log(random_rounds(3)), 4, 3, static_only=True).rules
    with pytest.raises(InputError, match="--window"):
        backtest(log(random_rounds(3)), 4, 16)


def test_the_order_of_the_rules_asked_for_changes_nothing():
    rules = ["adaptive", "best_static", "demand"]
    one, other = (backtest(log(random_rounds(4)), 4, 3, rules=each).to_dict() for each in (rules, rules[::-1]))
    assert one == other and one["reason"].startswith("Over 13 rounds out of sample, demand")


def test_equal_treatment_is_priced_only_against_a_fitted_static_rule():
    alone, beside = (backtest(log(random_rounds(4)), 4, 3, rules=["adaptive", *more]) for more in ([], ["demand"]))
    assert alone.equal_treatment_cost is None
    assert beside.equal_treatment_cost == beside.rules["adaptive"].share - beside.rules["demand"].share
