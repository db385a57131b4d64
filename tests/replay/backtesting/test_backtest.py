import re
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from firstk import Forecast, InputError, fit
from firstk.fitting import RULES
from firstk.forecast.history import History
from firstk.replay import Gain, backtest, read_log, replay

START = datetime(2027, 1, 1, tzinfo=UTC)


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


def test_look_ahead_gives_the_figures_of_whole_windows_and_says_so():
    apart, ahead = (
        backtest(log(random_rounds(2), overlap), 4, 3, rules=["demand"], look_ahead=True) for overlap in (False, True)
    )
    assert apart.rules == ahead.rules and (apart.method, ahead.method) == ("window", "look_ahead")
    assert not apart.warnings and "look ahead" in ahead.warnings[0]


def auctions(lots=40, seed=0):
    """One begins every day and lasts about five. Labels are in no order of time, and prices climb from lot to lot."""
    rng = np.random.default_rng(seed)
    rows = [
        {"round": f"lot {lot * 7 % lots}", "time": START + timedelta(lot + day), "id": f"{lot}-{n}", "value": value}
        for lot in range(lots)
        for n, day in enumerate([0, *rng.uniform(0, 5, 24).tolist()])
        for value in [round(rng.lognormal(4 + lot / 20, 0.3), 2)]
    ]
    return sorted(rows, key=lambda row: row["time"])


def test_overlapping_rounds_that_are_not_dates_know_no_future():
    rows, moment = auctions(), START + timedelta(26.5)
    early = [row for row in rows if row["time"] < moment]
    changed = [row if row["time"] < moment else {**row, "value": 10 * row["value"]} for row in rows]

    def decided(source, **options):
        result = backtest(source, 4, 5, **options)
        return {
            rule: each.per_arrival()
            .filter(pl.col("time") < moment)
            .select("id", "threshold", "reason")
            .sort("id")
            .rows()
            for rule, each in result.replays.items()
        }

    whole = decided(rows)
    assert whole.keys() == set(RULES) and len({row[1] for row in whole["auto"]}) > 10
    assert whole == decided(early) == decided(changed)
    assert decided(rows, look_ahead=True, rules=["demand"]) != decided(changed, look_ahead=True, rules=["demand"])


def test_an_overlapping_round_is_fitted_on_the_rounds_that_were_over():
    rows = auctions()
    played = backtest(rows, 4, 3, rules=["demand"]).replays["demand"].per_arrival()
    over = [[row["value"] for row in rows if row["id"].startswith(f"{lot}-")] for lot in (23, 24, 25)]
    assert played.filter(id="30-0")["threshold"][0] == fit(Forecast.from_history(over), 4, "demand").threshold


def test_auto_in_fit_chooses_on_what_was_known():
    """Prices double every week, and nights are booked four weeks ahead: a threshold that is known by then is idle."""
    rng = np.random.default_rng(0)
    rows = [
        {"round": str((START + timedelta(night)).date()), "time": START + timedelta(night - ahead), "value": value}
        for night in range(60)
        for ahead, value in zip([28, *rng.uniform(0, 28, 29)], rng.lognormal(night / 10, 0.3, 30), strict=True)
    ]
    history = read_log(rows).history
    shares = [
        float(
            re.search(r"utilization kept ([\d.]+)%", fit(forecast, 3, "auto", static_only=True, window=2).notes[0])[1]
        )
        for forecast in map(Forecast.from_history, (history, History(history.values, history.starts)))
    ]
    first_come = backtest(rows, 3, 2, rules=["first_come"], look_ahead=True).rules["first_come"].share
    assert shares[0] == pytest.approx(100 * first_come, abs=0.05) and shares[1] > shares[0] + 5


def test_from_to_and_the_default_window():
    rounds = random_rounds(5)
    some = backtest(log(rounds), 4, 3, rules=["demand"], first="2027-01-09", last="2027-01-12")
    assert some.per_round().equals(backtest(log(rounds), 4, 3, rules=["demand"]).per_round()[5:9])
    assert backtest(log(rounds), 4, rules=["demand"]).to_dict().items() >= {"window": 8, "unscored": 8}.items()
    assert backtest(log(rounds), 4, 14, rules=["adaptive"]).recommended == "first_come"
    for options, cause in [
        ({"first": "2028-01-01"}, "run from 2027-01-01 to 2027-01-16"),
        ({"first": "soon"}, "--from must be a date"),
        ({"refit_every": -1}, "--refit-every"),
        ({"overbook": 2, "walk_cost": 9}, "--cancelled"),
        ({"walk_risk": 0.1}, "--overbook"),
        ({"upgrades": ["a", "b"]}, "has no capacity"),
        ({"sold_only": True, "look_ahead": True}, "does not go with"),
    ]:
        with pytest.raises(InputError, match=cause):
            backtest(log(rounds), 4, **options)


def test_the_interval_of_the_gain_covers_the_true_one():
    rng = np.random.default_rng(0)
    gains = [Gain.of(base + rng.normal(2, 3, 100), base) for base in rng.uniform(50, 150, (60, 100))]
    assert sum(gain.low <= 200 <= gain.high for gain in gains) >= 52
    assert np.mean([gain.high - gain.low for gain in gains]) == pytest.approx(2 * 1.96 * 30, rel=0.1)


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
