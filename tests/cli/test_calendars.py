import json
from datetime import date, timedelta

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
        "night,hurdle,delta,ceiling,max_sold,closed",
        "2027-07-01,40.0,0.0,0,1,0", "2027-07-02,0.0,0.0,0,4,0", "2027-07-03,0.0,0.0,0,5,0",
    ]  # fmt: skip


def test_a_house_from_its_export_to_its_hurdles(tmp_path):
    ledger, file, night = ("--ledger", tmp_path / "l.db"), tmp_path / "export.csv", date.today() + timedelta(30)
    rows = [f"r{n},{night - timedelta(40)},{night},1,100,{'=top' if n == 5 else 'std'}" for n in range(6)]
    file.write_text("\n".join(["ref no,made,from,stay,paid,room", *rows]))
    columns = (
        "--id",
        "ref no",
        "--time",
        "made",
        "--round",
        "from",
        "--nights",
        "stay",
        "--value",
        "paid",
        "--type",
        "room",
    )
    opening = ("calendar", "open", "main", *ledger, "--history", file, *columns, "--rule", "first_come")
    assert "(5)" in firstk(*opening, "-k", "=top=2", code=2).stderr and not (tmp_path / "l.db").exists()
    firstk(*opening, "-k", "std=4,=top=1", "--exception", f"=top:{night}=2", "--day-ends", "5:00")
    file.write_text(file.read_text().replace(",100,", ",,", 1))  # a free stay takes its room too
    done = firstk("calendar", "sync", "main", file, *ledger, "--json")
    assert json.loads(done.stdout)["new"] == 6 and "over capacity" in done.stderr
    assert firstk("calendar", "show", "main", *ledger, "--csv", "--from", night, "--to", night).stdout.split() == [
        "night,type,hurdle,delta,ceiling,max_sold,closed",
        f"{night},std,999999999.0,0.0,0,0,1", f"{night},'=top,0.0,0.0,0,1,0", f"{night},(house),0.0,0.0,0,1,0",
    ]  # fmt: skip
    file.write_text(file.read_text().replace(",1,", ",2,"))
    stopped = firstk("calendar", "sync", "main", file, *ledger, code=2)
    assert "6 changed" in stopped.stdout and "--force" in stopped.stderr
