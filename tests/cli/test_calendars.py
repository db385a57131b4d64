import json

from tests.agent.calendar.samples import JULY, TODAY
from tests.support.commands import firstk


def test_the_commands(tmp_path):
    ledger = ("--ledger", tmp_path / "l.db")
    firstk("calendar", "open", "double", *ledger, "-k", 2, "--exception", "2027-07-02..2027-07-03=5", "--as-of", TODAY)
    firstk("calendar", "floor", "double", *ledger, "--price", 40, "--from", JULY)
    stay = {"id": "a", "value": 50, "calendar": "double", "start": JULY, "nights": 2, "time": "2027-01-20"}
    assert json.loads(firstk("run", *ledger, stdin=json.dumps(stay).encode()).stdout)["state"] == "booked"
    assert "is booked" in firstk("lookup", "a", "--calendar", "double", *ledger).stdout
    shown = firstk("calendar", "show", "double", *ledger, "--csv", "--from", JULY, "--to", "2027-07-03").stdout
    assert shown.split() == [
        "night,hurdle,delta,ceiling,max_sold",
        "2027-07-01,40.0,0.0,0,1", "2027-07-02,0.0,0.0,0,4", "2027-07-03,0.0,0.0,0,5",
    ]  # fmt: skip
