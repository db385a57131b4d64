import json

import numpy as np
import pytest

from firstk import Policy
from tests.support.commands import firstk, firstk_json, from_lines, to_lines
from tests.support.enumeration import gamma

COLUMNS = ("--round", "night", "--value", "rate")


@pytest.fixture
def rounds():
    return np.random.default_rng(0).integers(1, 8, (12, 30)).tolist()


@pytest.fixture
def log(tmp_path, rounds):
    rows = [
        f"n{r}-{i},{r},{value},{'ab'[i % 2]}\n" for r, values in enumerate(rounds) for i, value in enumerate(values)
    ]
    (tmp_path / "log.csv").write_text("id,night,rate,kind\n" + "".join(rows) + "x,1,-5,a\n")
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    "options", [(), ("--rule", "adaptive"), ("--lower-is-better",), ("--group", "kind", "--window", 6)]
)
def test_fit_replay_and_run_agree(tmp_path, log, rounds, options):
    policy = tmp_path / "p.json"
    fitted = firstk_json("fit", log, *COLUMNS, "--capacity", 6, "-o", policy, *options)
    assert fitted["guarantee"] == (None if "adaptive" in options else pytest.approx(gamma(6)))
    assert fitted["expected"].keys() >= {"value", "prophet", "lp", "utilization", "demand", "stockout"}
    played = firstk_json(
        "replay",
        "-",
        *COLUMNS,
        "--policy",
        policy,
        "--seed",
        5,
        "--per-arrival",
        tmp_path / "a.csv",
        stdin=log.read_bytes(),
    )
    best = 72 if "--lower-is-better" in options else sum(sum(sorted(each)[-6:]) for each in rounds)
    assert [played[name] for name in ("rounds", "arrivals", "skipped", "prophet")] == [12, 360, 1, best]
    night = to_lines({"id": f"n3-{i}", "value": value} for i, value in enumerate(rounds[3]))
    live = from_lines(
        firstk("run", "--policy", policy, "--ledger", tmp_path / "l.db", "--pool", 3, "--seed", 5, stdin=night).stdout
    )
    replayed = [
        line.split(",")[5].strip('"')
        for line in (tmp_path / "a.csv").read_text().splitlines()
        if line.startswith('"3"')
    ]
    assert [each["reason"] for each in live] == replayed
    assert firstk_json("replay", tmp_path / "l.db")["value"] == played["per_round"][3]["value"]


def test_fit_explains_itself(tmp_path):
    (tmp_path / "f.json").write_text(json.dumps({"groups": [{"count": 200, "values": [1], "probabilities": [1]}]}))
    said = firstk("fit", "--forecast", tmp_path / "f.json", "--capacity", 10, "--trade-off").stdout
    assert all(
        part in said
        for part in ("exactly 1 by a draw with chance 4.97%", "at least 87.48%", "random order", "stock-out")
    )


def test_backtest(tmp_path, log):
    done = firstk(
        "backtest",
        log,
        *COLUMNS,
        "-k",
        6,
        "--window",
        4,
        "--json",
        "--report",
        tmp_path / "r.html",
        "--per-round",
        tmp_path / "r.csv",
    )
    result = json.loads(done.stdout)
    assert result["rounds"] == 8 == len((tmp_path / "r.csv").read_text().splitlines()) - 1
    assert (
        result["recommended"] in result["rules"] and "line 362" in result["warnings"][0] and "line 362" in done.stderr
    )
    assert f"{result['rules']['demand']['share']:.1%}" in (tmp_path / "r.html").read_text()


def test_bad_input_exits_2_with_one_message_and_changes_nothing(tmp_path, log, policy_file):
    before = log.read_bytes()
    for arguments, cause in [
        (("fit", log, "--value", "price", "-k", 3), 'no column "price"'),
        (("fit", log, "-k", 0), "capacity"),
        (("fit", "-k", 3), "LOG or --forecast"),
        (("fit", log, "-k", 3, "-o", log), "overwritten"),
        (("fit", log, "-k", 3, "--strict"), "line 362"),
        (("replay", tmp_path / "none.csv", "--policy", policy_file), "none.csv"),
        (("replay", log, "--policy", log), "not a policy file"),
        (("replay", log, "--policy", policy_file, "--lower-is-better"), "higher values"),
        (("run", "--policy", policy_file, "--ledger", log), "not a firstk ledger"),
        (("run", "--policy", policy_file, "--ledger", tmp_path / "l.db", "--pool", ""), "pool"),
        (("bound", "-k", 3, "--utilization", 2), "utilization"),
    ]:
        done = firstk(*arguments, code=2)
        assert cause in done.stderr and done.stderr.count("\n") == 1 and not done.stdout
    assert log.read_bytes() == before and not (tmp_path / "l.db").exists()


def test_bound():
    assert firstk_json("bound", "-k", 2)["rules"] == pytest.approx(
        {"utilization": gamma(2), "balanced": gamma(2), "demand": 2 / 3, "adversarial": 0.58588}, abs=1e-5
    )
    said = firstk("bound", "-k", 10, "--utilization", 0.99).stdout
    assert "63.43%" in said and "Raise the threshold" in said and "random order" in said


def test_bound_gives_what_fit_assures_without_a_log(tmp_path):
    rows = "".join(f"{row // 50},{row * 37 % 101 + row / 1000}\n" for row in range(350))
    (tmp_path / "log.csv").write_text("day,value\n" + rows)
    fitting = ("fit", tmp_path / "log.csv", "--round", "day", "--value", "value", "-k", 10, "--confidence", 0.9)
    bound = firstk_json("bound", "-k", 10, "--rounds", 7, "--applicants", 50, "--confidence", 0.9, "--share", 0.9)
    assert firstk_json(*fitting)["assured"] == pytest.approx(bound["assured"]) and bound["rounds_needed"] is None
    first = firstk(*fitting).stdout.splitlines()[2]
    assert first.startswith("From 7 rounds, this keeps at least 7") and "90% confidence; 87.4% if the" in first
    assert "No number of rounds will do for 90%" in firstk("bound", "-k", 10, "--share", 0.9).stdout


def test_paper(tmp_path):
    said = firstk("paper", "--out", tmp_path).stdout
    assert "242 match" in said and "a search, no proof" in said and "MISMATCH" not in said
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"] * 3


def test_paper_fails_on_a_mismatch(monkeypatch):
    from typer.testing import CliRunner

    from firstk.cli import app
    from firstk.theory import appendix_table

    monkeypatch.setitem(appendix_table.PRINTED, 9, (0,) * 11)
    result = CliRunner().invoke(app, ["paper"])
    assert result.exit_code == 1 and "231 match" in result.stdout


def test_a_policy_is_kept_whether_or_not_it_is_evaluated(tmp_path):
    (tmp_path / "f.json").write_text('{"groups": [{"count": 1000000000, "distribution": "expon"}]}')
    arguments = ("fit", "--forecast", tmp_path / "f.json", "--capacity", 10, "-o", tmp_path / "p.json")
    assert "too large" in firstk_json(*arguments, "--rule", "adaptive")["warnings"][0]
    assert Policy.load(tmp_path / "p.json").rule == "adaptive"
    assert firstk_json(*arguments, "--no-evaluate")["expected"] is None


def test_fit_claims_nothing_for_stays(tmp_path):
    (tmp_path / "stays.csv").write_text("in,value,nights\n2027-07-01,300,3\n")
    refused = firstk("fit", tmp_path / "stays.csv", "--round", "in", "--nights", "nights", "-k", 4, code=2)
    assert "calendar open" in refused.stderr
