import json
import math

import numpy as np
import pytest
import scipy.stats as st

from firstk import Discrete, Forecast, Group, InputError, Observed, Poisson, fit

TOML = """# Café
[[groups]]
count = 40
distribution = "lognorm"
params = { s = 0.5, scale = 100 }

[[groups]]
count = { poisson = 5 }
values = [80, 120]
probabilities = [0.7, 0.3]

[[groups]]
count = { observed = [1, 4] }
samples = [90, 150, 150]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_is_the_forecast_that_it_states(tmp_path, encoding, newline):
    (tmp_path / "f.toml").write_bytes(TOML.replace("\n", newline).encode(encoding))
    stated = [
        Group(st.lognorm(0.5, scale=100), 40),
        Group(Discrete([80, 120], [0.7, 0.3]), Poisson(5)),
        Group([90, 150, 150], Observed([1, 4])),
    ]
    assert fit(Forecast.load(tmp_path / "f.toml"), 9) == fit(Forecast(stated), 9)


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"count": 1, "values": [1, 2], "probabilities": [0.5, 0.4]}, "sum to 0.9"),
        ({"count": 1, "values": [1, -2], "probabilities": [0.5, 0.5]}, "number 2 is -2"),
        ({"count": 1, "values": [1], "probabilities": None}, "probabilities"),
        ({"count": 1, "samples": [True]}, "number 1 is True"),
        ({"count": 1, "samples": []}, "at least one"),
        ({"count": 1.5, "samples": [1]}, "whole number"),
        ({"count": {"binomial": 3}, "samples": [1]}, "poisson"),
        ({"samples": [1]}, "count"),
        ({"count": 3, "distribution": "expon", "params": {"scale": [1, 2, 3]}}, "already make 3"),
        ({"count": 1, "sample": [1]}, "'sample'"),
        ({"count": 1, "distribution": "describe", "params": {}}, "not a distribution"),
        ({"count": 1, "distribution": "lognorm", "params": {"sigma": 1}}, "s, loc, scale"),
        ({"count": 1, "distribution": "lognorm", "params": {"s": -1}}, "does not take"),
    ],
)
def test_a_bad_group_is_named(tmp_path, group, message):
    (tmp_path / "f.json").write_text(json.dumps({"groups": [{"count": 1, "samples": [1]}, group]}))
    with pytest.raises(InputError, match=rf"f\.json: group 2: .*{message}"):
        Forecast.load(tmp_path / "f.json")


@pytest.mark.parametrize(("key", "advice"), [("joint_count", "joint_counts"), ("lower_is_better", "--lower-is-better")])
def test_a_key_that_would_have_no_effect_is_refused(key, advice):
    document = {"title": "a note", "groups": [{"count": 2, "samples": [1]}]}
    assert Forecast.from_dict(document).expected_count == 2
    with pytest.raises(InputError, match=advice):
        Forecast.from_dict({**document, key: True})


def test_history_keeps_its_counts_and_groups():
    rounds = [[1, 2, 9], [], np.array([8.0])]
    assert Forecast.from_history(rounds).groups[0].count == Observed([3, 0, 1])
    cheap, dear = Forecast.from_history(rounds, groups=["aab", "", "b"]).groups
    assert (cheap.count, dear.count, dear.distribution.values.tolist()) == (
        Observed([2, 0, 0]),
        Observed([1, 0, 1]),
        [8, 9],
    )
    with pytest.raises(InputError, match=r"round 2.*number 1 is nan"):
        Forecast.from_history([[1], [math.nan]])


def test_types_with_a_score():
    ages = Discrete.from_types(
        {("old", True): 0.1, ("old", False): 0.2, ("young", True): 0.7}, lambda t: 2 if t[0] == "old" else 1
    )
    assert ages.probabilities == pytest.approx([0.7, 0.3])
