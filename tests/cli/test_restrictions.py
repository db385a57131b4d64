from firstk import Calendar, Pools
from tests.support.commands import firstk, firstk_json


def test_from_a_file_of_rates_to_restrictions_without_a_write(tmp_path):
    with Pools(ledger := tmp_path / "h.db") as pools:
        Calendar.open(pools, "h", 3, rule="first_come", as_of="2027-03-01").set_floor(150, "2027-07-01")
    (rates := tmp_path / "rates.csv").write_text("Datum;Preis\n01.07.2027;99,50\n02.07.2027;99,50\n04.07.2027;80\n")
    before = ledger.read_bytes()
    command = (
        "calendar",
        "restrictions",
        "h",
        "--ledger",
        ledger,
        "--rates",
        rates,
        "--at",
        "2027-03-01",
        "--longest",
        2,
    )
    done = firstk(*command)
    assert done.stdout.splitlines()[1] == "2027-07-01,,,99.5,3,false,false,2,2,NY,2" and "2027-07-03" in done.stderr
    assert [row["pattern"] for row in firstk_json(*command)["restrictions"]] == ["NY", "YN", "YN"]
    assert ledger.read_bytes() == before
