import json
import shlex
from datetime import date, timedelta

import pytest

from tests.support.commands import firstk, firstk_json

HEADER = "Order #,Order Date,Status,Total Paid\n"


def test_from_a_first_look_to_a_policy(tmp_path):
    (tmp_path / "a 1.csv").write_text(f"{HEADER}1,2027-01-01 10:00,Paid,40\n2,2027-01-01 11:00,Failed,90\n")
    (tmp_path / "a 2.csv").write_text(f"{HEADER}1,2027-01-01 10:00,Paid,40\n3,2027-01-02 09:00,Paid,25\n4,,Paid,Free\n")
    shown = firstk("inspect", "a *.csv", "--save", "o.toml", cwd=tmp_path).stdout
    assert all(each in shown for each in ("booking time", "earlier file", "a 2.csv, line 4", "add up to 65.00"))
    fitted = firstk_json(*shlex.split(shown.splitlines()[-1])[1:], cwd=tmp_path)
    assert (fitted["arrivals"], fitted["skipped"], fitted["columns"]["time"]) == (2, 1, "Order Date")


def test_the_columns_are_shown_even_where_the_log_cannot_be_read(tmp_path):
    (path := tmp_path / "a.csv").write_text("who,cost\nAnn,5\n")
    done = firstk("inspect", path, "--value", "cots", code=2)
    assert "numbers" in done.stdout and 'Did you mean "cost"' in done.stderr
    assert firstk_json("inspect", path)["options"] == {"value": "cost"}


def test_the_suggested_backtest_turns_away_nobody_who_was_housed(tmp_path):
    weeks = [date(2027, 3, 1) + timedelta(7 * week) for week in range(15)]
    rows = [
        f"{day - timedelta(ahead)},{day},{day + timedelta(7)},{total}"
        for day in weeks
        for ahead, total in ((9, 700), (3, 2800))
    ]
    (tmp_path / "a.csv").write_text("\n".join(["booked,arrival,departure,total", *rows]))
    found = firstk_json("inspect", "a.csv", cwd=tmp_path)
    assert (found["figures"]["revenue"], found["capacity"]["capacity"]) == (15 * 3500, 2)
    done = firstk(*shlex.split(found["next"])[1:], "--rule", "first_come", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["rules"]["first_come"]["share"] == pytest.approx(1)
    assert "210 room nights" in done.stderr
